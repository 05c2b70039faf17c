"""Sharing states between a phone's copies in context, for as long as they emit the same pdfs.

A triphone's first state seldom depends on the next phone. Without sharing, a search would carry one path for each next
phone through states that all score the same. This is the subset construction, which keeps every path and its score.
"""

from dataclasses import replace

import numpy as np

from artasr.graphs.contexts import checksums, numbered_pairs, scrambled
from artasr.graphs.state_graph import StateGraph


def with_shared_states(graph: StateGraph) -> StateGraph:
    """Give a graph with the same paths. Each of its states stands for those that the same pdfs lead to."""
    if (originals := graph.phone_graph.originals) is None:
        return graph
    _, first_copies, kinds = np.unique(originals, return_index=True, return_inverse=True)
    nodes = first_copies[kinds[graph.nodes]]  # one for all copies, since a change of node begins a phone
    subsets, examples, sources, targets, arcs = _subsets(graph, _arc_labels(graph, nodes))
    places = examples.argsort(kind="stable")  # the emitting states stay first
    subsets, examples, order = subsets[places], examples[places], arcs.argsort(kind="stable")
    by_checksum = subsets.argsort()
    sources, targets = (
        by_checksum[np.searchsorted(subsets[by_checksum], ends[order])] for ends in (sources, targets)
    )
    emitting, arcs = examples[examples < len(graph.pdfs)], arcs[order]
    return replace(
        graph,
        pdfs=graph.pdfs[emitting],
        nodes=nodes[emitting],
        start=int(np.searchsorted(examples, graph.start)),
        final=graph.final[examples],
        sources=sources,
        targets=targets,
        weights=graph.weights[arcs],
        transitions=graph.transitions[arcs],
        words=graph.words[arcs],
    )


def _arc_labels(graph: StateGraph, nodes: np.ndarray) -> np.ndarray:
    """Give equal checksums to the arcs that may merge. No two junctions do."""
    junctions = np.arange(len(graph.pdfs), len(graph.final))
    labels = scrambled(np.r_[nodes << 32 | graph.pdfs, -junctions])[graph.targets]
    for values in (graph.weights.astype(np.float64).view(np.int64), graph.transitions, graph.words):
        labels = scrambled(labels + values.astype(np.uint64))
    return labels


def _subsets(graph: StateGraph, labels: np.ndarray) -> list[np.ndarray]:
    """Find the sets of states that can be reached from the start, breadth first. A checksum names each.

    Returns:
        The sets, and a member of each. Then the arcs' sources and targets, and an arc of the graph that each copies.
    """
    size, by_source = len(graph.final), graph.sources.argsort(kind="stable")
    first_arcs = np.r_[0, np.bincount(graph.sources, minlength=size).cumsum()]
    members = np.array([graph.start])
    owners = scrambled(members)
    seen, parts = set(owners.tolist()), []
    while len(members):
        counts = first_arcs[members + 1] - first_arcs[members]
        rows = np.arange(len(members)).repeat(counts)
        arcs = by_source[np.arange(len(rows)) + (first_arcs[members + 1] - counts.cumsum())[rows]]
        merged, firsts = numbered_pairs(owners[rows], labels[arcs])
        pairs = np.sort(merged * size + graph.targets[arcs])
        merged, reached = np.divmod(pairs[np.diff(pairs, prepend=-1) != 0], size)
        targets = checksums(merged, reached, len(firsts))
        subsets, places = np.unique(owners, return_index=True)
        parts.append((subsets, members[places], owners[rows[firsts]], targets, arcs[firsts]))

        distinct, places = np.unique(targets, return_index=True)
        is_new = np.zeros(len(targets), bool)
        is_new[places] = [subset not in seen for subset in distinct.tolist()]
        seen.update(distinct.tolist())
        owners, members = targets[merged[is_new[merged]]], reached[is_new[merged]]
    return list(map(np.concatenate, zip(*parts, strict=True)))
