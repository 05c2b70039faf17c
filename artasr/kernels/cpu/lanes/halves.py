"""The tasks: each runs one direction of a group of utterances, first to the middle and then on to the end."""

from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.lanes.recursion import SharedGraph, Work, arrive, emit
from artasr.kernels.cpu.lanes.results import (
    LEAST_OVERLAP,
    TINY,
    collect_counts,
    count_arcs,
    keep_ends,
    keep_totals,
    occupy,
)
from artasr.kernels.cpu.simd import LANES, inner, store
from artasr.kernels.cpu.threads import done_by_team, next_task

_COUNTED_FRAMES = 128  # arcs' counts are summed in float32 over so many


class Halves(NamedTuple):
    """What the first half of each task leaves for the second. Task 2g + d runs group g in direction d."""

    rows: np.ndarray  # (tasks, span, width) the sums of a span of frames
    # (tasks, spans + 1, width) the values before each span, and at the middle. The last vector of each is their sum.
    kept: np.ndarray
    exponents: np.ndarray  # (tasks, LANES) what the scaling has taken out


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
    if done_by_team(counter):
        return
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
            simd.full(len(own.start) * LANES if slots else 0, 0.0, scores),
            simd.full(slots, TINY, scores),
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
            shifts, scale = arrive(scores, t, way, graph, values, row, others, work)
            if way == 0:
                keep_totals(t, graph, shifts, scale, row, exponents, work, results[0][first:])
            if is_second_half:
                overlap = occupy(t, way, graph, row, others, work, results[1])
                proven = simd.lanes_above(overlap + shifts * 0.0, LEAST_OVERLAP)
                for lane in range(utterances):
                    doubts[way, first + lane] |= t < work.lengths[lane] and not proven >> lane & 1
                if counts.size:
                    keep_ends(
                        t, way, graph, row, others, overlap, work, results[3][first:], results[4][first:]
                    )
                    if (step > middle) if way else (step > 0):  # both would count the arcs across the middle
                        count_arcs(t, way, graph, values, row, others, overlap, scale, work)
                    if (step - middle) % _COUNTED_FRAMES == _COUNTED_FRAMES - 1 or step == longest - 1:
                        collect_counts(own.slots, work, counts[way, first:])
            emit(own.terms, row, work.emissions, values)


@inner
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
        arrive(scores, longest - 1 - step if way else step, way, graph, values, row, row, work)
        emit(graph.directions[way].terms, row, work.emissions, values)
