"""The sparse graph that the kernels sum and maximise over."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence


@dataclass(frozen=True, eq=False)
class Graph:
    """One weighted graph of HMM states, or a padded batch of them, as the kernels take it.

    State s emits column ``pdfs[s]`` of the scores. A path's first frame is emitted by an initial state, and it
    takes one arc for each later frame. Weights are natural logs, and -inf means absent, which is also how padding
    is marked. Several arcs may join the same two states.

    Attributes:
        initial: the (graphs, states) weight of starting in each state.
        final: the (graphs, states) weight of ending in each state.
        pdfs: the (graphs, states) pdf, or column of the scores, that each state emits.
        sources: the (graphs, arcs) state that each arc leaves.
        targets: the (graphs, arcs) state that each arc enters.
        weights: the (graphs, arcs) weight of each arc.
    """

    initial: Tensor
    final: Tensor
    pdfs: Tensor
    sources: Tensor
    targets: Tensor
    weights: Tensor

    def __post_init__(self) -> None:
        for names, (first, second, third) in (
            ("initial, final, pdfs", (self.initial.shape, self.final.shape, self.pdfs.shape)),
            ("sources, targets, weights", (self.sources.shape, self.targets.shape, self.weights.shape)),
        ):
            if len(first) != 2 or first != second or first != third:
                shapes = [tuple(shape) for shape in (first, second, third)]
                raise ValueError(f"{names} must be matrices of one shape, got {shapes}")
        if self.weights.shape[0] != self.initial.shape[0]:
            raise ValueError(f"states of {len(self)} graphs came with arcs of {self.weights.shape[0]}")
        if self.num_states == 0:
            raise ValueError("a graph needs at least one state")
        for name in ("pdfs", "sources", "targets"):
            if getattr(self, name).dtype != torch.int64:
                raise ValueError(f"{name} must be int64, got {getattr(self, name).dtype}")

    @classmethod
    def from_arcs(
        cls,
        initial: Tensor,
        sources: Tensor,
        targets: Tensor,
        weights: Tensor,
        final: Tensor,
        pdfs: Tensor,
    ) -> Graph:
        """Make one graph from a list of arcs.

        Args:
            initial: the (states,) log weight of starting in each state.
            sources: the (arcs,) state that each arc leaves.
            targets: the (arcs,) state that each arc enters.
            weights: the (arcs,) log weight of each arc.
            final: the (states,) log weight of ending in each state.
            pdfs: the (states,) pdf that each state emits.
        """
        initial, weights, final = _as_weights(initial), _as_weights(weights), _as_weights(final)
        if initial.dim() != 1 or weights.dim() != 1:
            raise ValueError(
                f"initial must have shape (states,) and weights (arcs,), "
                f"got {tuple(initial.shape)} and {tuple(weights.shape)}"
            )
        return cls(
            initial=initial[None],
            final=final[None],
            pdfs=_as_indices("pdfs", pdfs, math.inf, initial.device)[None],
            sources=_as_indices("sources", sources, len(initial), initial.device)[None],
            targets=_as_indices("targets", targets, len(initial), initial.device)[None],
            weights=weights[None],
        )

    @classmethod
    def from_dense(cls, initial: Tensor, transitions: Tensor, final: Tensor, pdfs: Tensor) -> Graph:
        """Make one graph from a transition matrix. Only its arcs are stored, and gradients flow back to the weights.

        Args:
            initial: the (states,) log weight of starting in each state.
            transitions: (states, states) log weights from row to column, with -inf for no arc.
            final: the (states,) log weight of ending in each state.
            pdfs: the (states,) pdf that each state emits.
        """
        initial, transitions = _as_weights(initial), _as_weights(transitions)
        if transitions.shape != (initial.numel(), initial.numel()):
            raise ValueError(
                f"initial must have shape (states,) and transitions (states, states), "
                f"got {tuple(initial.shape)} and {tuple(transitions.shape)}"
            )
        sources, targets = torch.nonzero(transitions != -math.inf, as_tuple=True)
        return cls.from_arcs(initial, sources, targets, transitions[sources, targets], final, pdfs)

    @classmethod
    def stack(cls, graphs: Sequence[Graph]) -> Graph:
        """Join graphs, or batches of them, into one batch: a graph for each utterance."""
        if len(graphs) == 0:
            raise ValueError("Graph.stack needs at least one graph")

        def padded(name: str, padding: float) -> Tensor:
            rows = [row for graph in graphs for row in getattr(graph, name)]
            if any(row.dtype == torch.float64 for row in rows):
                rows = [row.double() for row in rows]
            return pad_sequence(rows, batch_first=True, padding_value=padding)

        # Padding states repeat a column of their own graph, so that no other column is ever read.
        pdfs = padded("pdfs", -1)
        return cls(
            initial=padded("initial", -math.inf),
            final=padded("final", -math.inf),
            pdfs=torch.where(pdfs == -1, pdfs[:, :1], pdfs),
            sources=padded("sources", 0),
            targets=padded("targets", 0),
            weights=padded("weights", -math.inf),
        )

    def __len__(self) -> int:
        return self.initial.shape[0]

    @property
    def num_states(self) -> int:
        """The number of states in each graph, padding included."""
        return self.initial.shape[1]

    @property
    def num_arcs(self) -> int:
        """The number of arcs in each graph, padding included."""
        return self.weights.shape[1]

    def to(self, device: torch.device | str | None = None, dtype: torch.dtype | None = None) -> Graph:
        """Move the graph to `device`, and cast its weights to `dtype`."""
        return Graph(
            initial=self.initial.to(device, dtype),
            final=self.final.to(device, dtype),
            pdfs=self.pdfs.to(device),
            sources=self.sources.to(device),
            targets=self.targets.to(device),
            weights=self.weights.to(device, dtype),
        )


def scaled(graph: Graph, factor: Tensor | float) -> Graph:
    """Multiply every weight of the graph by a factor above 0."""
    return replace(
        graph, initial=graph.initial * factor, final=graph.final * factor, weights=graph.weights * factor
    )


def _as_weights(values: Tensor) -> Tensor:
    values = torch.as_tensor(values)
    return values if values.is_floating_point() else values.to(torch.get_default_dtype())


def _as_indices(name: str, values: Tensor, limit: float, device: torch.device) -> Tensor:
    values = torch.as_tensor(values, device=device)
    if values.numel() == 0:
        return values.long()
    if values.is_floating_point() or values.dtype == torch.bool:
        raise ValueError(f"{name} must be integers, got {values.dtype}")
    lowest, highest = int(values.min()), int(values.max())
    if lowest < 0:
        raise ValueError(f"{name} must not be negative, got {lowest}")
    if highest >= limit:
        raise ValueError(f"{name} names state {highest}, but the graph has {limit} states")
    return values.long()
