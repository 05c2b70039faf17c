"""Forward-backward for several utterances in one graph, with an utterance in each lane.

The recursions run on scaled float32 probabilities, as Kaldi's do for the denominator of LF-MMI. An arc then costs one
instruction for all the utterances, however the graph is laid out. The two directions are separate tasks: each runs to
the middle, and then on through the other's half, where it finds the posteriors.

Both add a floor to every value, so no path is lost. What the floors add to a frame's sum of alpha times beta is at
most about 1. So if that sum is far above 1 in every frame, the result is exact. If not, the utterance is left for
other kernels.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.columns import Columns, read_tile, scaled_emissions, write_tile
from artasr.kernels.cpu.shared_arcs import SLICE, TOP, Direction
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, store, wide
from artasr.kernels.cpu.threads import next_task

_FLOOR, _LEAST_EMISSION = 2.0**-TOP, -2.0 * TOP
_LEAST_OVERLAP = 2.0**30  # of the 2^(2 TOP) that it has if alpha and beta agree on one state
_NEGLIGIBLE = 2.0**-35  # a posterior
_TINY = 2.0**-100  # added to products, so that none is a slow subnormal number
_LINE = 16  # floats in a line of the cache
_COUNTED_FRAMES = 128  # arcs' counts are summed in float32 over so many


class SharedGraph(NamedTuple):
    directions: tuple[Direction, Direction]  # forwards and backwards
    columns: Columns  # whose rows are utterances
    final: np.ndarray  # log weights


class Halves(NamedTuple):
    """What the first half of each task leaves for the second. Task 2g + d runs group g in direction d."""

    rows: np.ndarray  # (tasks, span, width) the sums of a span of frames
    # (tasks, spans + 1, width) the values before each span, and at the middle. The last vector of each is their sum.
    kept: np.ndarray
    exponents: np.ndarray  # (tasks, LANES) what the scaling has taken out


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


@kernel
def sum_lanes(
    counter: np.ndarray,
    scores: np.ndarray,
    lengths: np.ndarray,
    graph: SharedGraph,
    halves: Halves,
    is_second_half: bool,
    results: tuple[np.ndarray, ...],
    counts: np.ndarray,
    doubts: np.ndarray,
) -> None:
    """Run one half of each task that this thread takes, and fill `results`, the arrays of `Posteriors`.

    In place of the arcs' counts, each direction gives its share in the (2, B, A) `counts`. The (2, B) `doubts` mark
    the utterances whose results are not proven.
    """
    (batch, frames, columns), (tasks, span, width) = scores.shape, halves.rows.shape
    while True:
        task = next_task(counter)
        if task >= tasks:
            break
        way, first = task % 2, task // 2 * LANES
        own, utterances, longest = graph.directions[way], min(LANES, batch - first), 0
        slots = len(own.weights) * LANES if is_second_half and counts.size else 0
        work = Work(
            first * frames,
            utterances,
            np.full(LANES, 0.0),
            simd.aligned(columns * LANES, scores),
            simd.aligned(columns * LANES, scores),
            simd.full(columns * LANES, 0.0, scores),
            simd.aligned(width, scores),
            simd.full(width, 0.0, scores),
            simd.full(slots, _TINY, scores),
        )
        for lane in range(utterances):
            work.lengths[lane], longest = lengths[first + lane], max(longest, lengths[first + lane])
        middle, values, exponents = (longest + way) // 2, halves.kept[task, -1], halves.exponents[task]
        if not is_second_half:
            simd.fill(values, 0, width, 1.0)  # for the lanes that have not begun
            store(values, (width - LANES,), simd.filled(values, width))
        for step in range(middle, longest) if is_second_half else range(0, middle):
            t, facing = (longest - 1 - step if way else step), longest - 1 - step
            if is_second_half and facing % span == span - 1 and step > middle:
                _repeat_span(scores, graph, 1 - way, facing // span, longest, halves, task ^ 1, work)
            if not is_second_half and step % span == 0:
                simd.copy(values, 0, halves.kept[task, step // span], 0, width)
            row = work.row if is_second_half else halves.rows[task, step % span]
            others = halves.rows[task ^ 1, facing % span] if is_second_half else row
            shifts, scale = _arrive(scores, t, way, graph, values, row, others, work)
            if way == 0:
                _keep_totals(t, graph, shifts, scale, row, exponents, work, results[0][first:])
            if is_second_half:
                overlap = _occupy(t, way, graph, row, others, work, results[1])
                proven = simd.lanes_above(overlap + shifts * 0.0, _LEAST_OVERLAP)
                for lane in range(utterances):
                    doubts[way, first + lane] |= t < work.lengths[lane] and not proven >> lane & 1
                if counts.size:
                    _keep_ends(
                        t, way, graph, row, others, overlap, work, results[3][first:], results[4][first:]
                    )
                    if (step > middle) if way else (step > 0):  # both would count the arcs across the middle
                        _count(t, way, graph, values, row, others, overlap, scale, work)
                    if (step - middle) % _COUNTED_FRAMES == _COUNTED_FRAMES - 1 or step == longest - 1:
                        _collect(own.slots, work, counts[way, first:])
            _emit(own, graph.columns.ranks, row, work.emissions, values)


@plain_kernel
def _repeat_span(
    scores: np.ndarray,
    graph: SharedGraph,
    way: int,
    number: int,
    longest: int,
    halves: Halves,
    task: int,
    work: Work,
) -> None:
    span, values = halves.rows.shape[1], halves.kept[task, number]
    for step in range(number * span, (number + 1) * span):
        row = halves.rows[task, step % span]
        _arrive(scores, longest - 1 - step if way else step, way, graph, values, row, row, work)
        _emit(graph.directions[way], graph.columns.ranks, row, work.emissions, values)


@inline
def _arrive(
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
    _follow(own, values, scale, row, needed)
    for lane in range(work.utterances):
        if t == (work.lengths[lane] - 1 if way else 0):
            for place in range(len(own.start)):
                row[place * LANES + lane] = own.start[place]
    return shifts, scale


@inline
def _frame_emissions(scores: np.ndarray, t: int, columns: Columns, work: Work) -> Any:
    read_tile(scores, work.origin + t, work.utterances, columns, work.turned)
    return scaled_emissions(work.turned, columns, 0.0, _LEAST_EMISSION, work.emissions, 0)


@inline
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
            a, b = _along(own, values, arc) + a, _along(own, values, arc + 1) + b
            c, d = _along(own, values, arc + 2) + c, _along(own, values, arc + 3) + d
            arc += SLICE
        place = number * SLICE * LANES
        store(row, (place,), a * scale)
        store(row, (place + LANES,), b * scale)
        store(row, (place + 2 * LANES,), c * scale)
        store(row, (place + 3 * LANES,), d * scale)


@inline
def _along(own: Direction, values: np.ndarray, arc: int) -> Any:
    return load(values, (element(own.others, arc),)) * element(own.weights, arc)


@plain_kernel
def _emit(
    own: Direction, ranks: np.ndarray, row: np.ndarray, emissions: np.ndarray, values: np.ndarray
) -> None:
    """value[j] = sum[j] emission[j] + floor, added up over the states that share a value."""
    total, unwritten = simd.filled(row, 0.0), 0
    for state in range(len(ranks)):
        value = load(row, (element(own.sums, state),)) * load(emissions, (element(ranks, state),)) + _FLOOR
        total, place = total + value, wide(element(own.values, state))
        if place == unwritten:  # values are numbered in the order of their first states
            unwritten += LANES
        else:
            value = value + load(values, (place,))
        store(values, (place,), value)
    store(values, (len(values) - LANES,), total)


@inline
def _keep_totals(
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


@inline
def _occupy(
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
        store(by_column, (element(columns.used, number),), simd.filled(row, _TINY))
    for state in range(len(own)):
        product = load(row, (element(own, state),)) * load(others, (element(facing, state),))
        place = (element(columns.places, state),)
        store(by_column, place, product + load(by_column, place))
    overlap = simd.filled(row, 0.0)
    for number in range(len(columns.used)):
        place = (element(columns.used, number),)
        share = load(by_column, place) * load(work.emissions, (number * LANES,)) + _TINY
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
    return maximum(maximum(overlap, _LEAST_OVERLAP) * _NEGLIGIBLE, 4.0)


@inline
def _norm(overlap: Any, t: int, work: Work) -> Any:
    """1 / overlap in the lanes that have a frame `t`, and 0 in the others."""
    is_inside = simd.converted(load(work.lengths, (0,)) - t, work.row)
    return simd.where_keys_above(is_inside, 0.0, simd.filled(overlap, 1.0) / maximum(overlap, _LEAST_OVERLAP))


@inline
def _keep_ends(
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


@inline
def _count(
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
    for state in range(len(facing)):
        place, emission = (
            (element(own.sums, state),),
            load(work.emissions, (element(graph.columns.ranks, state),)),
        )
        onward = load(others, (element(facing, state),)) * emission + _TINY
        store(
            factors,
            place,
            simd.where_keys_above(load(row, place) * onward + _TINY, least, onward) * norm * scale,
        )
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
    store(counts, (arc * LANES,), _along(own, values, arc) * factor + load(counts, (arc * LANES,)))


@inline
def _collect(slots: np.ndarray, work: Work, counts: np.ndarray) -> None:
    for arc in range(len(slots)):
        for lane in range(work.utterances if slots[arc] >= 0 else 0):
            counts[lane, arc] += work.counts[slots[arc] * LANES + lane] - _TINY
    simd.fill(work.counts, 0, len(work.counts), _TINY)
