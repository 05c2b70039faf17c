"""Phone graphs whose nodes know their neighbours."""

from collections import defaultdict

import numpy as np

from artasr.graphs.phone_graph import START, PhoneGraph


def with_left_contexts(graph: PhoneGraph) -> tuple[PhoneGraph, list[str | None]]:
    """Copy each node for every phone that can come before it, across words too.

    Gives a graph with the same paths, and the phone before each of its nodes: None at the start.
    """
    arcs_from = defaultdict(list)
    for arc, (source, target) in enumerate(zip(graph.sources.tolist(), graph.targets.tolist(), strict=True)):
        arcs_from[source].append((arc, target))
    copies: list[tuple[int, str | None]] = [(START, None)]
    number_of = {copies[0]: START}
    new_arcs = []
    for source, (node, left) in enumerate(copies):  # the list grows as new copies are reached
        for arc, target in arcs_from[node]:
            copy = (target, graph.phones[node] or left)
            if copy not in number_of:
                number_of[copy] = len(copies)
                copies.append(copy)
            new_arcs.append((source, number_of[copy], arc))

    nodes = np.array([node for node, _ in copies])
    sources, targets, originals = np.array(new_arcs, np.int64).reshape(-1, 3).T
    expanded = PhoneGraph(
        vocabulary=graph.vocabulary,
        phones=tuple(graph.phones[node] for node in nodes),
        words=graph.words[nodes],
        begins_word=graph.begins_word[nodes],
        pauses=graph.pauses[nodes],
        final=graph.final[nodes],
        sources=sources,
        targets=targets,
        weights=graph.weights[originals],
    )
    return expanded, [left for _, left in copies]
