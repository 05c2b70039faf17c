"""Forced alignment of a known transcript."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.evidence import Evidence, weigh_environments
from artasr.decoding.hypothesis import Hypothesis, read_path
from artasr.errors import InputError
from artasr.graphs import Graph, Lexicon, Topology
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.state_graph import StateGraph
from artasr.graphs.tokens import Token
from artasr.kernels import forward, segmental_forward, segmental_viterbi, viterbi


def check_room(
    tokens: Sequence[Token], frames: int, frame_seconds: float, lexicon: Lexicon, topology: Topology
) -> None:
    """Raise an error that says why the tokens cannot be aligned with so many frames, if they cannot."""
    words = [word for token in tokens for reading in token for word in reading]
    lexicon.check(word.label for word in words if not word.pronunciations)
    fewest = {
        word: min(map(topology.fewest_frames, word.pronunciations or lexicon[word.label]))
        for word in set(words)
    }
    needed = sum(min(sum(fewest[word] for word in reading) for reading in token) for token in tokens)
    needed = needed or topology.fewest_frames([SILENCE])
    if frames < needed:
        raise InputError(
            f"the audio is too short for its transcript: {frames * frame_seconds:.2f} s, where {len(tokens)} "
            f"word(s) need at least {needed * frame_seconds:.2f} s; check that the two belong together"
        )


def best_alignment(
    graph: StateGraph, evidence: Sequence[Evidence], times: np.ndarray, transition_weight: float = 1
) -> Hypothesis:
    """Align a transcript's graph in each of an utterance's environments, and weigh the results."""
    paths = [align(graph, environment, times, transition_weight) for environment in evidence]
    if not any(paths):
        raise InputError("the model gives the transcript no probability; check that it belongs to the audio")
    return weigh_environments(evidence, [[path] if path else [] for path in paths])[0]


def align(
    graph: StateGraph, evidence: Evidence, times: np.ndarray, transition_weight: float = 1
) -> Hypothesis | None:
    """Return the Viterbi path through a transcript's graph, or None if there is none. Nothing is pruned."""
    scores, arcs = kernel_inputs(graph, evidence, transition_weight)
    best, states = (viterbi if scores.dim() == 3 else segmental_viterbi)(scores, arcs)[:2]
    if not best.isfinite():
        return None
    return Hypothesis(*read_path(graph, states[0].cpu().numpy(), times), float(best), 0.0, float(best))


def with_all_paths(
    best: Hypothesis, graph: StateGraph, evidence: Evidence, transition_weight: float
) -> Hypothesis:
    """Replace the hypothesis's Viterbi acoustic score by the forward score, summed over its words' graph."""
    scores, arcs = kernel_inputs(graph, evidence, transition_weight)
    total = float((forward if scores.dim() == 3 else segmental_forward)(scores, arcs))
    return replace(best, acoustic_score=total, score=best.score + total - best.acoustic_score)


def kernel_inputs(graph: StateGraph, evidence: Evidence, transition_weight: float) -> tuple[Tensor, Graph]:
    """Make a batch of one for the kernels. Transitions go on the arcs, and a segment's duration into its score."""
    arcs, log_transitions = graph.without_junctions(), transition_weight * evidence.log_transitions
    if isinstance(evidence.scores, Tensor):
        return evidence.scores[None], arcs.weighted(log_transitions)
    return torch.cat(list(evidence.scores.chunks(log_transitions)))[None], arcs.graph
