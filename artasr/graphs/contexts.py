"""Context expansion of phone graphs, for biphones, triphones and phone n-grams."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import START, PhoneGraph

Context = TypeVar("Context", bound=Hashable)


def with_left_contexts(graph: PhoneGraph) -> tuple[PhoneGraph, list[str | None]]:
    """Copy each node for every phone that can come before it, across words too.

    Gives a graph with the same paths, and the phone before each of its nodes: None at the start.
    """
    first: str | None = None
    return _unfolded(graph, first, lambda left, source, _: graph.phones[source] or left)


def with_histories(graph: PhoneGraph, length: int) -> tuple[PhoneGraph, list[tuple[str, ...]]]:
    """Copy each node for every history of `length` phones that ends with it. Histories are shorter at the start.

    Gives a graph with the same paths, and the history of each of its nodes.
    """

    def step(history: tuple[str, ...], _: int, target: int) -> tuple[str, ...]:
        phone = graph.phones[target]
        return history if phone is None else (*history, phone)[-length:]

    return _unfolded(graph, (), step)


def with_units(graph: PhoneGraph, unit: Callable[[str, str, str], int]) -> tuple[PhoneGraph, np.ndarray]:
    """Copy each node for every `unit(left, phone, right)` that it can be, across words too.

    Gives a graph with the same paths, and each node's unit, or -1. The ends of a path count as silence. Contexts
    share a copy wherever they can, and a junction has one for each pair of phones that meet in it.
    """
    arcs = list(enumerate(zip(graph.sources.tolist(), graph.targets.tolist(), strict=True)))
    lefts, rights = _neighbours(graph, [pair for _, pair in arcs])
    number_of: dict[tuple, int] = {(START,): START}
    entries: dict[tuple[int, str], list[int]] = defaultdict(list)  # the copies of a node after a phone
    exits: dict[tuple[int, str], dict[int, None]] = defaultdict(dict)  # the copies of a node before a phone
    for node, phone in enumerate(graph.phones):
        for left in lefts[node] if phone is not None else ():
            groups = defaultdict(list)
            for right in rights[node]:
                groups[unit(left, str(phone), right)].append(right)
            for number, group in groups.items():
                copy = number_of.setdefault((node, number, *group), len(number_of))
                entries[node, left].append(copy)
                for right in group:
                    exits[node, right][copy] = None
    units = [-1, *(key[1] for key in list(number_of)[1:])]

    def junction(*key: object) -> int:
        return number_of.setdefault(key, len(number_of))

    new_arcs: list[tuple[int, int, int]] = []
    for arc, (source, target) in arcs:
        before, after = graph.phones[source], graph.phones[target]
        if before is None:
            origins = [(junction(source, left, after), left) for left in lefts[source]]
            origins += [(START, SILENCE)] * (source == START)
            new_arcs += [(joint, copy, arc) for joint, left in origins for copy in entries[target, left]]
        elif after is None:
            ends = [(junction(target, before, right), right) for right in rights[target]]
            new_arcs += [(copy, joint, arc) for joint, right in ends for copy in exits[source, right]]
        else:
            new_arcs += [
                (leaving, entering, arc)
                for leaving in exits[source, after]
                for entering in entries[target, before]
            ]

    expanded = _copied(graph, [key[0] for key in number_of], new_arcs)
    may_end = np.array([key[-1] == SILENCE for key in number_of])
    final = np.where(may_end, expanded.final, -np.inf)
    return replace(expanded, final=final), np.pad(units, (0, len(final) - len(units)), constant_values=-1)


def _neighbours(graph: PhoneGraph, arcs: Sequence[tuple[int, int]]) -> list[list[list[str]]]:
    """List the phones that can come before each node, and those that can come after it."""
    sides = []
    edges = ([START], np.flatnonzero(graph.final > -np.inf).tolist())
    for pairs, edge in zip((arcs, [pair[::-1] for pair in arcs]), edges, strict=True):
        found: list[set[str]] = [set() for _ in graph.phones]
        for node in edge:
            found[node].add(SILENCE)
        for near, node in pairs:
            if (phone := graph.phones[near]) is not None:
                found[node].add(phone)
        for near, node in pairs:
            if graph.phones[near] is None:
                found[node] |= found[near]
        sides.append([sorted(phones) for phones in found])
    return sides


def _unfolded(
    graph: PhoneGraph, first: Context, step: Callable[[Context, int, int], Context]
) -> tuple[PhoneGraph, list[Context]]:
    """Copy each node for every context that reaches it. An arc changes it by `step(context, source, target)`."""
    arcs_from = defaultdict(list)
    for arc, (source, target) in enumerate(zip(graph.sources.tolist(), graph.targets.tolist(), strict=True)):
        arcs_from[source].append((arc, target))
    copies = [(START, first)]
    number_of = {copies[0]: START}
    new_arcs = []
    for source, (node, context) in enumerate(copies):  # the list grows as new copies are reached
        for arc, target in arcs_from[node]:
            copy = (target, step(context, node, target))
            if copy not in number_of:
                number_of[copy] = len(copies)
                copies.append(copy)
            new_arcs.append((source, number_of[copy], arc))
    return _copied(graph, [node for node, _ in copies], new_arcs), [context for _, context in copies]


def _copied(graph: PhoneGraph, originals: Sequence[int], arcs: Sequence[tuple[int, int, int]]) -> PhoneGraph:
    """Build a graph of copies of the `originals`. Each of `arcs` is a source, a target and the arc that it copies."""
    nodes = np.array(originals)
    sources, targets, old_arcs = np.array(arcs, np.int64).reshape(-1, 3).T
    return PhoneGraph(
        vocabulary=graph.vocabulary,
        phones=tuple(graph.phones[node] for node in originals),
        words=graph.words[nodes],
        begins_word=graph.begins_word[nodes],
        pauses=graph.pauses[nodes],
        final=graph.final[nodes],
        sources=sources,
        targets=targets,
        weights=graph.weights[old_arcs],
    )
