"""A graph's arcs, laid out once for each direction of time.

Each frame has a row of sums, one for each owner of arcs. Each arc reads one of the last frame's values. Owners are
taken in slices of four with about as many arcs each, so that four sums grow side by side, and loops seldom end.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu.diagonals import GraphArrays

SLICE = 4
TOP = 60  # a row of sums adds up to at most 2^TOP
_WINDOW = 64  # owners are sorted by degree only among so many neighbours
_LEAST_WEIGHT = 2.0**-64


class Direction(NamedTuple):
    """Places count floats."""

    stride: int  # the floats of each sum or value: LANES, or fewer for a small batch
    first: np.ndarray  # (slices + 1,) where each slice's arcs begin. Its owners' arcs alternate
    others: np.ndarray  # the place of the value that an arc reads
    weights: np.ndarray  # probabilities, over 2^gain; 0 for an arc that only fills a slice
    slots: np.ndarray  # (A,) where each of the graph's arcs is among those, or -1
    sums: np.ndarray  # (S,) the place of each state's sum in a row
    terms: np.ndarray  # (S, 3) the places of each state's sum, emission and value, in the order of the values
    start: np.ndarray  # the first frame's sums, over 2^start_exponent
    gain: float
    start_exponent: float


def arrange_directions(
    graph: GraphArrays, ranks: np.ndarray, stride: int, merges: bool
) -> tuple[Direction, Direction] | None:
    """Lay out the first graph forwards and backwards. Give None if its weights are out of float32's range.

    `ranks` are the places of the states' emissions. With `merges`, states that have the same arcs out of them share
    these. That halves a graph of the LF-MMI topology, but gives no arc its own count.
    """
    initial, final, _, sources, targets, logs = (part[0] for part in graph)
    states, weights = np.arange(len(initial)), _probabilities(logs)
    starts, ends = _probabilities(initial), _probabilities(final)
    if weights is None or starts is None or ends is None:
        return None
    leaders = classes = states
    if merges:
        futures = _checksums(sources, targets, logs.view(np.uint32), final.view(np.uint32))
        _, firsts, numbers = np.unique(futures, return_index=True, return_inverse=True)
        leaders = np.sort(firsts)
        classes = leaders.searchsorted(firsts)[numbers]
        weights = weights * (leaders[classes] == states)[sources]
    directions = []
    for owners, others, sum_of, value_of, openings in (
        (targets, sources, states, classes, starts),
        (sources, targets, classes, states, ends),
    ):
        first, read, scaled, slots, places, gain = _arrange(owners, others, weights, sum_of, value_of, stride)
        if weights.min(where=weights > 0, initial=np.inf) <= _LEAST_WEIGHT * 2**gain:
            return None
        start, start_exponent = (
            np.zeros((len(first) - 1) * SLICE, np.float32),
            math.frexp(openings.sum())[1] - TOP,
        )
        start[places] = np.ldexp(openings, -start_exponent)
        terms = np.stack([places * stride, ranks, value_of * stride], 1)[value_of.argsort(kind="stable")]
        arrays = (
            first,
            read,
            scaled,
            slots,
            (places * stride).astype(np.uint32),
            terms.astype(np.uint32),
            start,
        )
        directions.append(Direction(stride, *arrays, float(gain), float(start_exponent)))
    return directions[0], directions[1]


def _probabilities(logs: np.ndarray) -> np.ndarray | None:
    is_usable = ((np.abs(logs) < 300) | (logs == -np.inf)).all()
    return np.exp(logs, dtype=np.float64) if is_usable else None


@kernel
def _checksums(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, final: np.ndarray
) -> np.ndarray:
    """Give each state 64 bits that stand for its final weight and its arcs, in any order."""
    sums = np.empty(len(final), np.uint64)
    for state in range(len(final)):
        sums[state] = final[state]
    for arc in range(len(sources)):
        bits = np.uint64(targets[arc] + 1) << np.uint64(32) | np.uint64(weights[arc])
        for _ in range(3):
            bits = (bits ^ bits >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
        sums[sources[arc]] += bits
    return sums


@kernel
def _arrange(
    owners: np.ndarray,
    others: np.ndarray,
    weights: np.ndarray,
    sum_of: np.ndarray,
    value_of: np.ndarray,
    stride: int,
) -> tuple[Any, ...]:
    """Give a `Direction`'s first four arrays, the number of each state's sum in a row, and the gain.

    Each arc adds to sum_of[owner], and reads value_of[other].
    """
    count = 0
    for number in sum_of:
        count = max(count, (number // SLICE + 1) * SLICE)
    degrees, readers, gains = np.full(count, 0), np.full(count, 0), np.full(len(value_of), 0.0)
    for number in sum_of:
        readers[number] += 1
    gain, lowest = 0.0, np.full(count, len(value_of))
    for arc in range(len(weights)):
        owner, other = sum_of[owners[arc]], value_of[others[arc]]
        if weights[arc] > 0:
            degrees[owner], lowest[owner] = degrees[owner] + 1, min(lowest[owner], other)
        gains[other] += weights[arc] * readers[owner]
        gain = max(gain, gains[other])

    order, places = _order(lowest, degrees, len(value_of)), np.full(count, 0)
    first, free = np.full(count // SLICE + 1, 0), np.full(count, 0)
    for place in range(count):
        places[order[place]], free[order[place]] = place, first[place // SLICE] + place % SLICE
        first[place // SLICE + 1] = first[place // SLICE] + SLICE * degrees[order[place]]

    exponent, slots = math.frexp(gain)[1], np.full(len(weights), -1)
    read, scaled = np.full(first[-1], 0, np.uint32), np.full(first[-1], 0, np.float32)
    factor = math.ldexp(1.0, -exponent)
    for arc in range(len(weights)):
        if weights[arc] > 0:
            slot = slots[arc] = free[sum_of[owners[arc]]]
            read[slot], scaled[slot] = value_of[others[arc]] * stride, weights[arc] * factor
            free[sum_of[owners[arc]]] += SLICE
    of_states = np.full(len(sum_of), 0)
    for state in range(len(sum_of)):
        of_states[state] = places[sum_of[state]]
    return first, read, scaled, slots, of_states, exponent


@kernel
def _order(lowest: np.ndarray, degrees: np.ndarray, values: int) -> np.ndarray:
    """Sort the owners by the lowest value that they read, so that neighbours read the same; then by their degrees."""
    free, order = np.full(values + 2, 0), np.full(len(lowest), 0)
    for value in lowest:
        free[value + 1] += 1
    for value in range(values):
        free[value + 1] += free[value]
    for owner in range(len(lowest)):
        order[free[lowest[owner]]] = owner
        free[lowest[owner]] += 1
    for unsorted in range(len(order)):  # an insertion sort within each window
        owner, place = order[unsorted], unsorted
        while place % _WINDOW and degrees[order[place - 1]] > degrees[owner]:
            order[place], place = order[place - 1], place - 1
        order[place] = owner
    return order
