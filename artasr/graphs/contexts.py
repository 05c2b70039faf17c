"""Context expansion of phone graphs, for biphones, triphones and phone n-grams."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from artasr.graphs.phone_graph import START, PhoneGraph
from artasr.graphs.state_graph import join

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


def with_units(
    graph: PhoneGraph, phones: np.ndarray, silence: int, table: np.ndarray
) -> tuple[PhoneGraph, np.ndarray]:
    """Copy each node for every unit, `table[left, phone, right]`, that it can be, across words too.

    Contexts share a copy wherever they can. A junction has at most one for each pair of phones that meet in it.

    Args:
        phones: the number of each node's phone, or -1 for a junction.
        silence: the number of the phone that the ends of a path count as.
        table: if it has twice as many contexts as phones, the second half are the phones of another word.

    Returns:
        A graph with the same paths, and each node's unit, or -1.
    """
    size, across = len(table), len(table) - table.shape[1]
    sources, targets, edge = graph.sources, graph.targets, silence + across
    # Each pair of a node and a context is one number: node * size + context.
    lefts = _neighbours(phones, sources, targets, np.array([START]), edge, across, size)
    rights = _neighbours(phones, targets, sources, np.flatnonzero(graph.final > -np.inf), edge, across, size)
    spoken = lefts[phones[lefts // size] >= 0]
    left_rows, right_rows = join(spoken // size, rights // size)
    before, after = spoken[left_rows], rights[right_rows]
    nodes = before // size
    units = table[before % size, phones[nodes], after % size].astype(np.int64)

    # After one left context, the right contexts that give the same unit form a group. Equal groups share a copy.
    groups, group_starts = numbered_pairs(before, units)
    members = checksums(groups, after % size, len(group_starts))
    copies, copy_starts = numbered_pairs(
        nodes[group_starts] * (units.max(initial=0) + 1) + units[group_starts], members
    )
    originals, copies = group_starts[copy_starts], copies + 1  # START stays first
    is_first = np.zeros(len(copies), bool)
    is_first[copy_starts] = True
    entry_pairs, exit_pairs, exits = (
        before[group_starts],
        after[is_first[groups]],
        copies[groups][is_first[groups]],
    )

    def joint(junctions: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return -1 - ((junctions * size + left) * size + right)  # until the junctions' copies are numbered

    inner = np.flatnonzero((phones[sources] >= 0) & (phones[targets] >= 0))
    rows, leaving = join(sources[inner] * size + phones[targets[inner]], exit_pairs)
    inner = inner[rows]
    rows, entering = join(targets[inner] * size + phones[sources[inner]], entry_pairs)
    parts = [(exits[leaving[rows]], copies[entering], inner[rows])]

    opening = np.flatnonzero(phones[sources] < 0)
    rows, contexts = join(sources[opening], lefts // size)
    starting, opening = opening[sources[opening] == START], opening[rows]
    origins = joint(sources[opening], lefts[contexts] % size, phones[targets[opening]] + across)
    rows, entering = join(targets[opening] * size + lefts[contexts] % size, entry_pairs)
    parts.append((origins[rows], copies[entering], opening[rows]))
    rows, entering = join(targets[starting] * size + edge, entry_pairs)
    parts.append((np.full(len(rows), START), copies[entering], starting[rows]))

    closing = np.flatnonzero(phones[targets] < 0)
    rows, contexts = join(targets[closing], rights // size)
    closing = closing[rows]
    ends = joint(targets[closing], phones[sources[closing]] + across, rights[contexts] % size)
    rows, leaving = join(sources[closing] * size + rights[contexts] % size, exit_pairs)
    parts.append((exits[leaving], ends[rows], closing[rows]))

    arcs = np.concatenate([np.stack(part, 1) for part in parts])
    joints, numbers = np.unique(-1 - arcs[arcs < 0], return_inverse=True)
    count = 1 + len(originals)
    arcs[arcs < 0] = count + numbers

    # Copies of a junction that have the same left context and the same arcs in are one.
    into = np.flatnonzero(arcs[:, 1] >= count)
    arrivals = checksums(arcs[into, 1] - count, arcs[into, 0] * len(sources) + arcs[into, 2], len(joints))
    classes, kept = numbered_pairs(joints // size, arrivals)
    arcs = np.delete(arcs, into[kept[classes[arcs[into, 1] - count]] != arcs[into, 1] - count], 0)
    arcs[:, :2] = np.r_[:count, count + classes][arcs[:, :2]]
    may_end = np.zeros(count + len(kept), bool)
    may_end[count + classes[joints % size == edge]] = True

    copied = np.r_[START, nodes[originals], joints[kept] // size**2]
    expanded = _copied(graph, copied, arcs[arcs[:, 2].argsort(kind="stable")])
    final = np.where(may_end, expanded.final, -np.inf)
    return replace(expanded, final=final), np.r_[-1, units[originals], np.full(len(kept), -1)]


def checksums(owners: np.ndarray, members: np.ndarray, count: int) -> np.ndarray:
    """Give each of `count` sets a number of 64 bits that tells it from others."""
    sums = np.zeros(count, np.uint64)
    np.add.at(sums, owners, scrambled(members))
    return sums


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """Mix the bits of each number by SplitMix64."""
    mixed = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return mixed


def _neighbours(
    phones: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
    edges: np.ndarray,
    edge: int,
    across: int,
    size: int,
) -> np.ndarray:
    """List the pairs of a node and a context that can lie on the `near` side of its arcs. `edges` have `edge`."""
    is_phone = phones[near] >= 0
    contexts = phones[near] + across * (phones[far] < 0)
    pairs = np.unique(np.r_[(far * size + contexts)[is_phone], edges * size + edge])
    arcs, handed_on = join(near[~is_phone], pairs // size)
    return np.union1d(pairs, far[~is_phone][arcs] * size + pairs[handed_on] % size)


def numbered_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct pairs in the order in which they come, and give the place where each first does."""
    order = np.lexsort((second, first))
    is_new = np.ones(len(order), bool)
    is_new[1:] = (np.diff(first[order]) != 0) | (np.diff(second[order]) != 0)
    numbers = np.empty_like(order)
    numbers[order] = order[is_new].argsort().argsort()[is_new.cumsum() - 1]
    return numbers, np.sort(order[is_new])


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
    originals, arcs = np.array([node for node, _ in copies]), np.array(new_arcs, np.int64).reshape(-1, 3)
    return _copied(graph, originals, arcs), [context for _, context in copies]


def _copied(graph: PhoneGraph, nodes: np.ndarray, arcs: np.ndarray) -> PhoneGraph:
    """Build a graph of copies of the `nodes`. Each of `arcs` is a source, a target and the arc that it copies."""
    sources, targets, old_arcs = arcs.T
    return PhoneGraph(
        vocabulary=graph.vocabulary,
        phones=tuple(map(graph.phones.__getitem__, nodes.tolist())),
        words=graph.words[nodes],
        begins_word=graph.begins_word[nodes],
        pauses=graph.pauses[nodes],
        final=graph.final[nodes],
        sources=sources,
        targets=targets,
        weights=graph.weights[old_arcs],
        arc_words=None if graph.arc_words is None else graph.arc_words[old_arcs],
        word_ranges=None if graph.word_ranges is None else graph.word_ranges[nodes],
        originals=nodes,
    )
