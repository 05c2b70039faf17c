"""Training criteria: the objective that each model maximises when it learns by gradient."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.graphs.phone_graph import PhoneGraph
from artasr.kernels import viterbi

NO_TARGET = -1

# Gives the graphs in which a discriminative criterion counts its phone n-grams. Others never call it.
Competitors = Callable[[], Iterable[PhoneGraph]]


class StateAlignment(NamedTuple):
    """A first pass's forced alignment of one utterance."""

    phones: tuple[str, ...]  # in the order in which they were spoken
    states: Tensor  # (frames,) context-independent states, numbered through all the phones of `inventory`
    inventory: tuple[str, ...]
    durations: tuple[int, ...] = ()  # the frames in each of `phones`


class Criterion(NamedTuple):
    """A training objective, in two parts so that a batch's labels can be compiled once for every epoch.

    Attributes:
        compile: turns a batch's labels into what `log_probabilities` takes.
        log_probabilities: maps (batch, frames, dimensions) features, compiled labels and (batch,) lengths to each
            utterance's objective. Higher is better, and an utterance that cannot be aligned has -inf.
        needs_alignments: whether a label is a `StateAlignment`, rather than a transcript's phone graph.
    """

    compile: Callable[[Sequence[Any]], Any]
    log_probabilities: Callable[[Tensor, Any, Tensor], Tensor]
    needs_alignments: bool = False


def no_labels(transcripts: Sequence[Any]) -> None:
    """The `compile` of a criterion that reads no transcripts."""


def viterbi_pdfs(scores: Tensor, graph: Graph, lengths: Tensor) -> Tensor:
    """Find the pdf of each frame on the best path, (batch, frames). Padding has NO_TARGET."""
    states = viterbi(scores, graph, lengths).states
    return torch.where(states < 0, NO_TARGET, graph.pdfs.to(states.device).gather(1, states.clamp_min(0)))


def target_log_probability(log_posteriors: Tensor, targets: Tensor) -> Tensor:
    """Sum each utterance's (batch, frames, classes) log posteriors of its (batch, frames) targets.

    This is the negative cross-entropy. Frames marked NO_TARGET are left out.
    """
    return (log_posteriors.gather(2, targets.clamp_min(0)[..., None])[..., 0] * (targets != NO_TARGET)).sum(1)
