"""Graphs as the kernels read them, made by batched torch operations that never wait for the device."""

from typing import NamedTuple

import torch
from torch import Tensor, inf

from artasr.graphs import Graph

HUB_DEGREE = 32  # an owner with more members than this is a hub, and gets a wide row of a tile


class Groups(NamedTuple):
    """Compressed rows: the neighbours of each state, or the states of each column.

    Owners are ranked by falling degree. So the rows of a tile are about equally long, its first row is its longest,
    and the hubs come first. Indices within a graph are int32, which spares registers.
    """

    hubs: Tensor  # (G,) number of hubs
    owners: Tensor  # (G, owners) the owner of each rank
    degrees: Tensor  # (G, owners) number of members of each rank
    starts: Tensor  # (G, owners) slot of each rank's first member
    members: Tensor  # (G, slots) state in each slot


class Recursion(NamedTuple):
    """G graphs for the forward direction, and after them any mirror images for the backward one."""

    initial: Tensor  # (G, S)
    pdfs: Tensor  # (G, S)
    weights: Tensor  # (G, A) of the arc in each slot of the groups


def prepared(graph: Graph) -> Graph:
    """Make every tensor contiguous, with +inf for NaN as `wide_logs` needs."""
    parts = (graph.initial, graph.final, graph.weights)
    initial, final, weights = (part.nan_to_num(inf, inf, -inf).contiguous() for part in parts)
    pdfs, sources, targets = (part.contiguous() for part in (graph.pdfs, graph.sources, graph.targets))
    return Graph(initial, final, pdfs, sources, targets, weights)


def arcs_by_state(graph: Graph, directions: int) -> tuple[Recursion, Groups]:
    """Group the arcs by the state that they enter, and for a second direction by the state that they leave."""
    forwards = graph.initial, graph.pdfs, graph.sources, graph.targets, graph.weights
    backwards = graph.final, graph.pdfs, graph.targets, graph.sources, graph.weights
    initial, pdfs, sources, targets, weights = (
        torch.cat(pair) if directions == 2 else pair[0] for pair in zip(forwards, backwards, strict=True)
    )
    groups, order = _grouped(targets, weights == -inf, graph.num_states, sources)
    return Recursion(initial, pdfs, weights.gather(1, order)), groups


def states_by_column(graph: Graph, num_columns: int) -> Groups:
    """Group the states that can be entered by the column that they emit."""
    ways_in = (graph.initial > -inf).long().scatter_add_(1, graph.targets, (graph.weights > -inf).long())
    states = torch.arange(graph.num_states, device=ways_in.device).expand_as(ways_in)
    return _grouped(graph.pdfs, ways_in == 0, num_columns, states)[0]


def _grouped(owners: Tensor, absent: Tensor, count: int, members: Tensor) -> tuple[Groups, Tensor]:
    # What is absent goes to a row past the last. Otherwise a batch's padding would make a hub.
    owners, order = owners.masked_fill(absent, count).sort(dim=1, stable=True)
    bounds = torch.searchsorted(owners, torch.arange(count + 1, device=owners.device).repeat(len(owners), 1))
    degrees, ranked = bounds.diff(dim=1).sort(dim=1, descending=True, stable=True)
    hubs, starts = (degrees > HUB_DEGREE).sum(1), bounds.gather(1, ranked)
    return Groups(hubs, *(part.int() for part in (ranked, degrees, starts, members.gather(1, order)))), order
