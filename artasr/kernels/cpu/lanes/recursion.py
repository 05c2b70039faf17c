"""One frame of the recursion, which is the same in both directions.

With fewer utterances than lanes, each sum or value takes fewer floats than a vector has. They are stored in rising
order, so the next overwrites what a store puts past its own. What a load finds there is finite, and is never used.
"""

from typing import Any, NamedTuple

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.columns import Columns, read_tile, scaled_emissions
from artasr.kernels.cpu.lanes.arcs import SLICE, TOP, Direction
from artasr.kernels.cpu.simd import LANES, element, inline, inner, load, store, wide

_FLOOR, _LEAST_EMISSION = 2.0**-TOP, -2.0 * TOP
_LINE = 16  # floats in a line of the cache


class SharedGraph(NamedTuple):
    directions: tuple[Direction, Direction]  # forwards and backwards
    columns: Columns  # whose rows are utterances
    final: np.ndarray  # log weights


class Work(NamedTuple):
    """One task's memory, and its place in the batch."""

    origin: int  # the first frame of its first utterance, counting through all utterances
    utterances: int
    lengths: np.ndarray  # (LANES,) as floats, and 0 in a lane without an utterance
    turned: np.ndarray  # a frame's scores, by column
    emissions: np.ndarray  # by used column
    by_column: np.ndarray  # posteriors
    row: np.ndarray
    factors: np.ndarray  # turn what an arc brings to a sum into its count
    counts: np.ndarray


@inner
def arrive(
    scores: np.ndarray,
    t: int,
    way: int,
    graph: SharedGraph,
    values: np.ndarray,
    row: np.ndarray,
    needed: np.ndarray,
    work: Work,
) -> tuple[Any, Any]:
    """Find a frame's emissions and its row of sums. Give the emissions' shifts, and the factor of the sums."""
    shifts = _frame_emissions(scores, t, graph.columns, work)
    scale = simd.two_to(simd.filled(row, TOP - 1) - simd.split(load(values, (len(values) - LANES,)))[1])
    own = graph.directions[way]
    _follow(
        own,
        values,
        simd.where_keys_above(simd.converted(load(work.lengths, (0,)), row), 0.0, scale),
        row,
        needed,
    )
    for lane in range(work.utterances):
        if t == (work.lengths[lane] - 1 if way else 0):
            for place in range(len(own.start)):
                row[place * own.stride + lane] = own.start[place]
    return shifts, scale


@inline
def _frame_emissions(scores: np.ndarray, t: int, columns: Columns, work: Work) -> Any:
    read_tile(scores, work.origin + t, work.utterances, columns, work.turned)
    return scaled_emissions(work.turned, columns, 0.0, _LEAST_EMISSION, work.emissions, 0)


@inner
def _follow(own: Direction, values: np.ndarray, scale: Any, row: np.ndarray, needed: np.ndarray) -> None:
    """sum[j] = scale * sum_i value[i] weight[i, j]. Meanwhile, the `needed` row is brought into the cache."""
    end, ahead, lines = 0, 0, len(needed) // (_LINE * (len(own.first) - 1)) + 1
    for number in range(len(own.first) - 1):
        for _ in range(lines):
            simd.prefetch(needed, min(ahead, len(needed)))
            ahead += _LINE
        a = b = c = d = simd.filled(row, 0.0)
        arc, end = end, element(own.first, number + 1)
        while arc < end:
            a, b = along(own, values, arc) + a, along(own, values, arc + 1) + b
            c, d = along(own, values, arc + 2) + c, along(own, values, arc + 3) + d
            arc += SLICE
        place = number * SLICE * own.stride
        store(row, (place,), a * scale)
        store(row, (place + own.stride,), b * scale)
        store(row, (place + 2 * own.stride,), c * scale)
        store(row, (place + 3 * own.stride,), d * scale)


@inline
def along(own: Direction, values: np.ndarray, arc: int) -> Any:
    return load(values, (element(own.others, arc),)) * element(own.weights, arc)


@inner
def emit(terms: np.ndarray, row: np.ndarray, emissions: np.ndarray, values: np.ndarray) -> None:
    """value[j] = sum[j] emission[j] + floor, added up over the states that share a value."""
    total = shared = simd.filled(row, 0.0)
    last = -1
    for term in range(0, terms.size, 3):
        value = load(row, (element(terms, term),)) * load(emissions, (element(terms, term + 1),)) + _FLOOR
        total, place = total + value, wide(element(terms, term + 2))
        shared, last = (shared + value if place == last else value), place
        store(values, (place,), shared)
    store(values, (len(values) - LANES,), total)
