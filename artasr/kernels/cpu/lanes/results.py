"""What the two directions' sums of a frame give: totals, posteriors and the arcs' counts."""

import math
from typing import Any

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.columns import write_tile
from artasr.kernels.cpu.lanes.arcs import SLICE, Direction
from artasr.kernels.cpu.lanes.recursion import SharedGraph, Work, along
from artasr.kernels.cpu.simd import LANES, element, inline, inner, load, maximum, store, wide

LEAST_OVERLAP = 2.0**30  # of the 2^(2 TOP) that it has if alpha and beta agree on one state
_NEGLIGIBLE = 2.0**-35  # a posterior
TINY = 2.0**-100  # added to products, so that none is a slow subnormal number


@inner
def keep_totals(
    t: int,
    graph: SharedGraph,
    shifts: Any,
    scale: Any,
    row: np.ndarray,
    exponents: np.ndarray,
    work: Work,
    totals: np.ndarray,
) -> None:
    """Follow the scaling, and give each utterance that ends here log sum_s alpha[s] final[s]."""
    own, taken = graph.directions[0], simd.converted(shifts, exponents)
    if t == 0:
        store(exponents, (0,), taken + own.start_exponent)
    else:
        given = simd.converted(simd.split(scale)[1], exponents)
        store(exponents, (0,), load(exponents, (0,)) + taken + own.gain - given)
    for lane in range(work.utterances):
        if t == work.lengths[lane] - 1:
            total = 0.0
            for state in range(len(graph.final)):
                emission = work.emissions[graph.columns.ranks[state] + lane]
                total += math.exp(np.float64(graph.final[state])) * row[own.sums[state] + lane] * emission
            totals[lane] = math.log(total) + exponents[lane] * math.log(2.0)


@inner
def occupy(
    t: int,
    way: int,
    graph: SharedGraph,
    row: np.ndarray,
    others: np.ndarray,
    work: Work,
    posteriors: np.ndarray,
) -> Any:
    """Write each pdf's share of the overlap, sum_s alpha[s] beta[s], and give that."""
    columns, by_column = graph.columns, work.by_column
    own, facing = graph.directions[way].sums, graph.directions[1 - way].sums
    for number in range(len(columns.used)):
        store(by_column, (element(columns.used, number),), simd.filled(row, TINY))
    for state in range(len(own)):
        product = load(row, (element(own, state),)) * load(others, (element(facing, state),))
        place = (element(columns.places, state),)
        store(by_column, place, product + load(by_column, place))
    overlap = simd.filled(row, 0.0)
    for number in range(len(columns.used)):
        place = (element(columns.used, number),)
        share = load(by_column, place) * load(work.emissions, (number * LANES,)) + TINY
        store(by_column, place, share)
        overlap = overlap + share
    if posteriors.size:
        least, norm = _least(overlap), _norm(overlap, t, work)
        for number in range(len(columns.used)):
            place = (element(columns.used, number),)
            store(by_column, place, simd.where_above(load(by_column, place), least) * norm)
        write_tile(by_column, columns, posteriors, work.origin + t, work.utterances)
    return overlap


@inline
def _least(overlap: Any) -> Any:
    """The share up to which a posterior is 0. The floors alone give no more."""
    return maximum(maximum(overlap, LEAST_OVERLAP) * _NEGLIGIBLE, 4.0)


@inline
def _norm(overlap: Any, t: int, work: Work) -> Any:
    """1 / overlap in the lanes that have a frame `t`, and 0 in the others."""
    is_inside = simd.converted(load(work.lengths, (0,)) - t, work.row)
    return simd.where_keys_above(is_inside, 0.0, simd.filled(overlap, 1.0) / maximum(overlap, LEAST_OVERLAP))


@inner
def keep_ends(
    t: int,
    way: int,
    graph: SharedGraph,
    row: np.ndarray,
    others: np.ndarray,
    overlap: Any,
    work: Work,
    initial: np.ndarray,
    final: np.ndarray,
) -> None:
    """Keep the states' posteriors for each utterance that begins or ends here."""
    own, facing = graph.directions[way].sums, graph.directions[1 - way].sums
    store(work.turned, (0,), _norm(overlap, t, work))
    for lane in range(work.utterances):
        is_last = t == work.lengths[lane] - 1
        for state in range(len(own) if t == 0 or is_last else 0):
            posterior = np.float64(work.turned[lane]) * row[own[state] + lane] * others[facing[state] + lane]
            posterior *= work.emissions[graph.columns.ranks[state] + lane]
            if t == 0:
                initial[lane, state] = posterior
            if is_last:
                final[lane, state] = posterior


@inner
def count_arcs(
    t: int,
    way: int,
    graph: SharedGraph,
    values: np.ndarray,
    row: np.ndarray,
    others: np.ndarray,
    overlap: Any,
    scale: Any,
    work: Work,
) -> None:
    """Give each arc between this frame and the last its share of its owner's posterior."""
    own, facing, factors = graph.directions[way], graph.directions[1 - way].sums, work.factors
    least, norm = _least(overlap), _norm(overlap, t + way, work)
    spread = LANES // own.stride
    for state in range(len(facing)):
        own_sum, rank = wide(element(own.sums, state)), element(graph.columns.ranks, state)
        onward = load(others, (element(facing, state),)) * load(work.emissions, (rank,)) + TINY
        onward = simd.where_keys_above(load(row, (own_sum,)) * onward + TINY, least, onward)
        store(factors, (own_sum * spread,), onward * norm * scale)
    for number in range(len(own.first) - 1):
        place = number * SLICE * LANES
        a, b = load(factors, (place,)), load(factors, (place + LANES,))
        c, d = load(factors, (place + 2 * LANES,)), load(factors, (place + 3 * LANES,))
        if simd.any_above(a + b + c + d, 0.0):
            for arc in range(element(own.first, number), element(own.first, number + 1), SLICE):
                _add_count(own, values, arc, a, work.counts)
                _add_count(own, values, arc + 1, b, work.counts)
                _add_count(own, values, arc + 2, c, work.counts)
                _add_count(own, values, arc + 3, d, work.counts)


@inline
def _add_count(own: Direction, values: np.ndarray, arc: int, factor: Any, counts: np.ndarray) -> None:
    store(counts, (arc * LANES,), along(own, values, arc) * factor + load(counts, (arc * LANES,)))


@inner
def collect_counts(slots: np.ndarray, work: Work, counts: np.ndarray) -> None:
    for arc in range(len(slots)):
        for lane in range(work.utterances if slots[arc] >= 0 else 0):
            counts[lane, arc] += work.counts[slots[arc] * LANES + lane] - TINY
    simd.fill(work.counts, 0, len(work.counts), TINY)
