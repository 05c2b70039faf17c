"""Graphs of HMM states that remember which phone and which learned transition each part came from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from artasr.graphs.graph import Graph
from artasr.graphs.phone_graph import PhoneGraph

NO_TRANSITION = -1  # has a log probability of 0


@dataclass(frozen=True, eq=False)
class StateGraph:
    """A phone graph expanded to HMM states. The emitting states come first, and the junctions after them."""

    phone_graph: PhoneGraph
    pdfs: np.ndarray  # (states,)
    nodes: np.ndarray  # (states,) the node of the phone graph that each state belongs to
    start: int  # a junction
    final: np.ndarray  # (states + junctions,) finite for junctions only
    sources: np.ndarray  # (arcs,)
    targets: np.ndarray  # (arcs,)
    weights: np.ndarray  # (arcs,) from the lexicon and the language model
    transitions: np.ndarray  # (arcs,) the topology's transition that the arc takes, or NO_TRANSITION
    words: np.ndarray  # (arcs,) the word that is named on entering a phone by this arc

    def without_junctions(self) -> TransitionGraph:
        """Join each arc into a junction with each arc out of it. States keep their numbers."""
        count = len(self.pdfs)
        direct = np.flatnonzero((self.sources < count) & (self.targets < count))
        into, out_of = np.flatnonzero(self.targets >= count), np.flatnonzero(self.sources >= count)
        first, second = join(self.targets[into], self.sources[out_of])
        first, second = into[first], out_of[second]

        initial, final = np.full(count, -np.inf), np.full(count, -np.inf)
        opening = out_of[self.sources[out_of] == self.start]
        initial[self.targets[opening]] = self.weights[opening]
        closing = into[self.final[self.targets[into]] > -np.inf]
        final[self.sources[closing]] = self.weights[closing] + self.final[self.targets[closing]]
        final_transitions = np.full(count, NO_TRANSITION)
        final_transitions[self.sources[closing]] = self.transitions[closing]

        def row(*parts: np.ndarray) -> Tensor:
            values = np.concatenate(parts)[None]
            return torch.from_numpy(values.astype(np.float32 if values.dtype.kind == "f" else np.int64))

        graph = Graph(
            initial=row(initial),
            final=row(final),
            pdfs=row(self.pdfs),
            sources=row(self.sources[direct], self.sources[first]),
            targets=row(self.targets[direct], self.targets[second]),
            weights=row(self.weights[direct], self.weights[first] + self.weights[second]),
        )
        return TransitionGraph(
            graph, row(self.transitions[direct], self.transitions[first]), row(final_transitions)
        )


@dataclass(frozen=True, eq=False)
class TransitionGraph:
    """A batch of graphs, built once, to which a model adds its transition probabilities as they change."""

    graph: Graph
    arc_transitions: Tensor  # (graphs, arcs)
    final_transitions: Tensor  # (graphs, states)

    def to(self, device: torch.device | str) -> TransitionGraph:
        return TransitionGraph(
            self.graph.to(device), self.arc_transitions.to(device), self.final_transitions.to(device)
        )

    def weighted(self, log_transitions: Tensor) -> Graph:
        """Add the (transitions,) log probabilities to the arcs that take them. Gradients flow back."""
        table = torch.nn.functional.pad(log_transitions, (1, 0))
        moved = self.to(table.device)
        on_arcs, on_ends = (
            table.index_select(0, (taken - NO_TRANSITION).flatten()).view_as(taken)
            for taken in (moved.arc_transitions, moved.final_transitions)
        )
        return replace(moved.graph, weights=moved.graph.weights + on_arcs, final=moved.graph.final + on_ends)

    def count_transitions(self, on_arcs: Tensor, on_ends: Tensor, transitions: int) -> Tensor:
        """Sum (batch, arcs) and (batch, states) expected counts by the transition that each takes, in float64."""
        sums = on_arcs.new_zeros(1 + transitions, dtype=torch.float64)
        for taken, counts in ((self.arc_transitions, on_arcs), (self.final_transitions, on_ends)):
            sums.index_add_(
                0,
                (taken.to(sums.device) - NO_TRANSITION).expand_as(counts).flatten(),
                counts.double().flatten(),
            )
        return sums[1:]


def join(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find all index pairs (i, j) with left[i] == right[j], ordered by i and then j."""
    order = np.argsort(right, kind="stable")
    begins, ends = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    counts = ends - begins
    rows = np.repeat(np.arange(len(left)), counts)
    return rows, order[np.arange(len(rows)) + np.repeat(ends - np.cumsum(counts), counts)]
