"""Graphs with many arcs between phones, made cheaper to sum over."""

from collections import defaultdict

import numpy as np
import torch

from artasr.graphs.graph import Graph
from artasr.graphs.state_graph import StateGraph, TransitionGraph


def compacted(states: StateGraph) -> TransitionGraph:
    """Remove the junctions and minimise the graph. Its sum over paths stays the same for any scores.

    States that emit the same pdf and have the same future become one. The rest are ordered by their place in a
    phone, which gathers the arcs between phones on the few diagonals that the CPU kernel runs along.
    """
    whole = states.without_junctions()
    graph = whole.graph
    sources, targets, weights, transitions, initial = (
        part[0].numpy()
        for part in (graph.sources, graph.targets, graph.weights, whole.arc_transitions, graph.initial)
    )
    outputs = list(
        zip(*(part[0].tolist() for part in (graph.pdfs, graph.final, whole.final_transitions)), strict=True)
    )
    classes = _same_futures(outputs, sources, targets, np.stack([weights, transitions], 1).tolist())
    _, kept = np.unique(classes, return_index=True)
    arcs = np.isin(sources, kept)
    sources, targets = classes[sources[arcs]], classes[targets[arcs]]

    places = (np.arange(len(classes)) - np.searchsorted(states.nodes, states.nodes))[kept]
    ranks = states.nodes[kept].argsort(kind="stable").argsort()
    for place in range(max(places.max(), 1)):  # each place follows the order of the states that lead to it
        earliest = np.full(len(kept), len(kept))
        np.minimum.at(earliest, targets[sources != targets], ranks[sources[sources != targets]])
        ranks = np.lexsort((np.where(places == place, earliest, ranks), places)).argsort()
    order, starts = kept[ranks.argsort()], np.full(len(kept), -np.inf, initial.dtype)
    np.logaddexp.at(starts, ranks[classes], initial)
    chosen = torch.from_numpy(arcs)
    smaller = Graph(
        initial=torch.from_numpy(starts)[None],
        final=graph.final[:, order],
        pdfs=graph.pdfs[:, order],
        sources=torch.from_numpy(ranks[sources])[None],
        targets=torch.from_numpy(ranks[targets])[None],
        weights=graph.weights[:, chosen],
    )
    return TransitionGraph(smaller, whole.arc_transitions[:, chosen], whole.final_transitions[:, order])


def _same_futures(
    outputs: list[tuple], sources: np.ndarray, targets: np.ndarray, labels: list[list[float]]
) -> np.ndarray:
    """Split classes of states until their members have equal arcs to equal classes (Moore's algorithm)."""
    classes, count = np.zeros(len(outputs), np.int64), 0
    while count != (count := classes.max() + 1):
        leaving = defaultdict(list)
        for source, target, label in zip(sources.tolist(), classes[targets].tolist(), labels, strict=True):
            leaving[source].append((target, *label))
        number_of: dict[tuple, int] = {}
        classes = np.array(
            [
                number_of.setdefault((key, *sorted(leaving[state])), len(number_of))
                for state, key in enumerate(outputs)
            ]
        )
    return classes
