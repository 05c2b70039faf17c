"""Graphs as the kernels read them, made by batched torch operations that never wait for the device."""

from typing import NamedTuple

import torch
from torch import Tensor

from artasr.graphs import Graph

HUB_DEGREE = 32  # a state with more arcs than this is a hub, and gets a wide row of a tile


class States(NamedTuple):
    """A graph's (G, S) tensors, contiguous."""

    initial: Tensor
    final: Tensor
    pdfs: Tensor

    @classmethod
    def of(cls, graph: Graph) -> "States":
        return cls(graph.initial.contiguous(), graph.final.contiguous(), graph.pdfs.contiguous())


class Arcs(NamedTuple):
    """Arcs grouped by the state at one end, as compressed rows.

    States are ranked by falling degree. So the rows of a tile are about equally long, its first row is its
    longest, and the hubs come first.
    """

    hubs: Tensor  # (G,) number of hubs
    states: Tensor  # (G, S) state of each rank
    degrees: Tensor  # (G, S) number of arcs of each rank
    starts: Tensor  # (G, S) slot of each rank's first arc
    neighbours: Tensor  # (G, A) state at the other end of the arc in each slot
    weights: Tensor  # (G, A) weight of the arc in each slot
    origins: Tensor  # (G, A) index in the graph of the arc in each slot

    @classmethod
    def incoming(cls, graph: Graph) -> "Arcs":
        return _group(graph, graph.targets, graph.sources)

    @classmethod
    def outgoing(cls, graph: Graph) -> "Arcs":
        return _group(graph, graph.sources, graph.targets)


def _group(graph: Graph, owners: Tensor, neighbours: Tensor) -> Arcs:
    # Absent arcs go to a row past the last state. Otherwise a batch's padding would make a hub of state 0.
    owners = owners.masked_fill(graph.weights == -torch.inf, graph.num_states).contiguous()
    owners, origins = owners.sort(dim=1, stable=True)
    rows = torch.arange(graph.num_states + 1, device=owners.device).repeat(len(graph), 1)
    bounds = torch.searchsorted(owners, rows)
    degrees, states = bounds.diff(dim=1).sort(dim=1, descending=True, stable=True)
    return Arcs(
        hubs=(degrees > HUB_DEGREE).sum(1),
        states=states,
        degrees=degrees,
        starts=bounds.gather(1, states),
        neighbours=neighbours.gather(1, origins),
        weights=graph.weights.gather(1, origins),
        origins=origins,
    )
