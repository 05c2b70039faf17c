"""What a back end returns."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from artasr.graphs import Graph


class Posteriors(NamedTuple):
    """The log total over paths, and its derivatives, which are posterior expectations.

    All have the dtype of the scores. An utterance with no path has a total of -inf and zeros elsewhere.
    A part that was not asked for has no elements.
    """

    total: Tensor  # (B,)
    pdfs: Tensor  # shaped as the scores: the probability that a path uses each
    arcs: Tensor  # (B, A) expected number of times that each arc is taken
    initial: Tensor  # (B, S) probability of starting in each state
    final: Tensor  # (B, S) probability of ending in each state

    @classmethod
    def zeros(cls, scores: Tensor, graph: Graph, with_pdfs: bool, with_weights: bool) -> Posteriors:
        """Allocate the result. `with_weights` asks for `arcs`, `initial` and `final`."""
        batch, frames, *columns = scores.shape
        arcs, states = (graph.num_arcs, graph.num_states) if with_weights else (0, 0)
        return cls(
            total=scores.new_zeros(batch),
            pdfs=scores.new_zeros(batch, frames if with_pdfs else 0, *columns),
            arcs=scores.new_zeros(batch, arcs),
            initial=scores.new_zeros(batch, states),
            final=scores.new_zeros(batch, states),
        )


class BestPath(NamedTuple):
    """The best path of each utterance."""

    best: Tensor  # (B,) its score; -inf if there is no path
    states: Tensor  # (B, T) its states; -1 past the utterance's end, or throughout if there is no path

    @classmethod
    def empty(cls, scores: Tensor) -> BestPath:
        """Allocate the result, set to no path."""
        batch, frames = scores.shape[:2]
        return cls(
            best=scores.new_full((batch,), -torch.inf),
            states=scores.new_full((batch, frames), -1, dtype=torch.int64),
        )


class BestSegments(NamedTuple):
    """The best segmentation of each utterance."""

    best: Tensor  # (B,) as in BestPath
    states: Tensor  # (B, T) as in BestPath
    starts: Tensor  # (B, T) whether a segment begins at the frame, since a state may follow itself

    @classmethod
    def empty(cls, scores: Tensor) -> BestSegments:
        return cls(*BestPath.empty(scores), scores.new_zeros(scores.shape[:2], dtype=torch.bool))
