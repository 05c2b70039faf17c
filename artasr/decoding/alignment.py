"""Forced alignment of a known transcript."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from artasr.decoding.hypothesis import Hypothesis, read_path
from artasr.errors import InputError
from artasr.graphs import Lexicon, Topology
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.state_graph import StateGraph
from artasr.kernels import viterbi


def check_alignable(
    words: Sequence[str], frames: int, frame_seconds: float, lexicon: Lexicon, topology: Topology
) -> None:
    """Raise an error that says why these words cannot be aligned with so many frames, if they cannot."""
    lexicon.check(words)
    choices = [lexicon[word] for word in words] or [[(SILENCE,)]]
    needed = sum(min(map(topology.fewest_frames, pronunciations)) for pronunciations in choices)
    if frames < needed:
        raise InputError(
            f"the audio is too short for its transcript: {frames * frame_seconds:.2f} s, where {len(words)} "
            f"word(s) need at least {needed * frame_seconds:.2f} s; check that the two belong together"
        )


def align(graph: StateGraph, scores: Tensor, times: np.ndarray, log_transitions: Tensor) -> Hypothesis:
    """The best path of (T, P) scores through a transcript's graph. Nothing is pruned."""
    best, states = viterbi(scores[None], graph.without_junctions().weighted(log_transitions))
    if not best.isfinite():
        raise InputError("the model gives the transcript no probability; check that it belongs to the audio")
    return Hypothesis(*read_path(graph, states[0].cpu().numpy(), times), float(best), 0.0, float(best))
