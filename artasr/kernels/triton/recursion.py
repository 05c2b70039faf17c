"""The kernels that go frame by frame: the recursion of sums or maxima, its ends, and Viterbi's way back.

A frame's values go to global memory, where any thread may read them in the next frame. So each frame ends in a
barrier, or else with its launch, and between those no address is both read and written, or written twice. No
program waits for another. Every branch and loop bound is a scalar, so all threads reach every barrier.
"""

from typing import NamedTuple

import triton
import triton.language as tl
from torch import Tensor

from artasr.kernels.triton.launching import kernel
from artasr.kernels.triton.layout import Groups, Recursion
from artasr.kernels.triton.tiles import (
    HUB_ROWS,
    HUB_WIDTH,
    ROWS,
    WIDTH,
    load_members,
    load_rows,
    load_scores,
    ring_row,
    select_graph,
    wrapped,
)
from artasr.kernels.triton.wide_logs import (
    INF,
    Wide,
    add_terms,
    load_wide,
    no_terms,
    outcome,
    plus,
    store_wide,
    widened,
)

END_STATES = tl.constexpr(512)  # states whose final weights are taken side by side


class Tables(NamedTuple):
    """The trellis. Frame t has row t modulo the rows of the first two, and the others hold one block of frames."""

    entering: (
        Tensor  # (directions, B, rows, S, parts) without the state's own segment; unused for single frames
    )
    leaving: Tensor  # the same with that segment
    best_sources: Tensor  # (B, span, S) for Viterbi, by a segment's first frame
    best_durations: Tensor  # (B, span, S) less one, by its last frame; unused for single frames


@kernel
def recursion_kernel(
    scores: tl.tensor,
    utterance_stride: tl.int64,
    frame_stride: tl.int64,
    duration_stride: tl.int64,
    column_stride: tl.int64,
    lengths: tl.tensor,
    graphs: Recursion,
    arcs: Groups,
    tables: Tables,
    num_graphs: tl.int32,
    num_states: tl.int64,
    num_arcs: tl.int64,
    num_durations: tl.int64,
    num_rows: tl.int64,
    span: tl.int64,
    block_start: tl.int64,
    block_stop: tl.int64,
    first_step: tl.int64,
    stop_step: tl.int64,
    parts: tl.constexpr,
    is_best: tl.constexpr,
) -> None:
    """entering[t, j] = sum_i leaving[t - 1, i] a[i, j]; leaving[t, j] = sum_d entering[t - d, j] score[t, d, j].

    The grid is (utterances, directions, shares of the states). The second direction starts from the block's end, on
    the mirrored graph. With several shares a launch must take one step, since only its end orders their writes.
    """
    utterance, is_backward = tl.program_id(0).to(tl.int64), tl.program_id(1).to(tl.int64)
    share, shares = tl.program_id(2).to(tl.int64), tl.num_programs(2).to(tl.int64)
    graph = is_backward * num_graphs + tl.program_id(0) % num_graphs
    graphs = Recursion(
        graphs.initial + graph * num_states,
        graphs.pdfs + graph * num_states,
        graphs.weights + graph * num_arcs,
    )
    arcs = select_graph(arcs, graph, num_states, num_arcs)
    length, hubs = tl.load(lengths + utterance), tl.load(arcs.hubs)
    ring = (is_backward * tl.num_programs(0) + utterance) * num_rows * num_states * parts
    stop, direction = tl.minimum(length, block_stop), 1 - 2 * is_backward
    for step in range(first_step, tl.minimum(stop_step, stop - block_start)):
        t = tl.where(direction > 0, block_start + step, stop - 1 - step)
        done = tl.where(direction > 0, t, length - 1 - t)
        pointers = (utterance * span + step) * num_states
        own_tables = Tables(
            tables.entering + ring,
            tables.leaving + ring,
            tables.best_sources + pointers,
            tables.best_durations + pointers,
        )
        # Scores go by a segment's last frame, which going backward moves on as the segment grows.
        frame = scores + utterance * utterance_stride + t * frame_stride
        emissions = frame, duration_stride + is_backward * frame_stride, column_stride
        place = ring_row(t, num_rows), num_rows, num_states, direction, done, num_durations
        inputs = graphs, arcs, own_tables, emissions, place
        _advance(*inputs, share * HUB_ROWS, hubs, shares, HUB_ROWS, HUB_WIDTH, parts, is_best)
        # The others are dealt from the last share down, away from those that got hubs.
        first = hubs + (shares - 1 - share) * ROWS
        _advance(*inputs, first, num_states, shares, ROWS, WIDTH, parts, is_best)
        tl.debug_barrier()


@triton.jit
def _advance(
    graphs: Recursion,
    arcs: Groups,
    tables: Tables,
    emissions: tl.tuple,
    place: tl.tuple,
    start: tl.tensor,
    stop: tl.tensor,
    shares: tl.tensor,
    rows: tl.constexpr,
    width: tl.constexpr,
    parts: tl.constexpr,
    is_best: tl.constexpr,
) -> None:
    """One frame, for this share's tiles of the ranks from `start` to `stop`."""
    frame, duration_stride, column_stride = emissions
    row, num_rows, num_states, direction, done, num_durations = place
    before, now = wrapped(row - direction, num_rows) * num_states, row * num_states
    empty = no_terms(tl.full([rows], 0, frame.dtype.element_ty), parts, is_best)
    for first in range(start, stop, shares * rows):
        used, own, starts, stops = load_rows(arcs, first, stop, rows)
        columns = frame + tl.load(graphs.pdfs + own, used, 0) * column_stride
        shortest = load_scores(columns, used)
        if done == 0:
            entering = widened(tl.load(graphs.initial + own, used, -INF), parts)
        else:
            tally = empty
            for taken in range(0, tl.load(arcs.degrees + first), width):
                slots, is_arc, sources = load_members(arcs, starts, stops, taken, width)
                terms = load_wide(tables.leaving, before + sources, is_arc, parts)
                terms = plus(terms, tl.load(graphs.weights + slots, is_arc, 0))
                tally = add_terms(tally, terms, sources, is_best)
            entering = outcome(tally, parts, is_best)
            if is_best:
                tl.store(tables.best_sources + own, tally[len(tally) - 1], used)
        leaving = plus(entering, shortest)
        if num_durations > 1:
            store_wide(tables.entering, now + own, entering, used)
            tally = add_terms(empty, _as_tile(leaving), tl.full([1, rows], 0, tl.int32), is_best)
            reach = tl.minimum(num_durations, done + 1)
            for taken in range(1, reach, width):
                d = (taken + tl.arange(0, width).to(tl.int64))[:, None]
                fits = (d < reach) & used[None, :]
                cells = wrapped(row - direction * d, num_rows) * num_states + own[None, :]
                terms = load_wide(tables.entering, cells, fits, parts)
                terms = plus(terms, load_scores(columns[None, :] + d * duration_stride, fits))
                tally = add_terms(tally, terms, d, is_best)
            leaving = outcome(tally, parts, is_best)
            if is_best:
                tl.store(tables.best_durations + own, tally[len(tally) - 1], used)
        store_wide(tables.leaving, now + own, leaving, used)


@triton.jit
def _as_tile(number: Wide) -> Wide:
    return [part[None, :] for part in number]


@kernel
def ending_kernel(
    leaving: tl.tensor,
    lengths: tl.tensor,
    final: tl.tensor,
    totals: tl.tensor,
    last_states: tl.tensor,
    num_graphs: tl.int32,
    num_states: tl.int64,
    num_rows: tl.int64,
    parts: tl.constexpr,
    is_best: tl.constexpr,
) -> None:
    """total = sum_j leaving[T - 1, j] final[j], or the maximum and its state. The grid is the utterances."""
    utterance, one = tl.program_id(0).to(tl.int64), tl.arange(0, 1)
    length = tl.load(lengths + utterance)
    last = (utterance * num_rows + ring_row(length - 1, num_rows)) * num_states
    final += (tl.program_id(0) % num_graphs).to(tl.int64) * num_states
    tally = no_terms(tl.full([1], 0, final.dtype.element_ty), parts, is_best)
    for first in range(0, tl.where(length > 0, num_states, 0), END_STATES):
        own = (first + tl.arange(0, END_STATES))[:, None]
        used = own < num_states
        terms = plus(load_wide(leaving, last + own, used, parts), tl.load(final + own, used, 0))
        tally = add_terms(tally, terms, own, is_best)
    store_wide(totals, utterance + one, outcome(tally, parts, is_best), None)
    if is_best:
        tl.store(last_states + utterance + one, tally[len(tally) - 1])


@kernel
def walk_back_kernel(
    lengths: tl.tensor,
    best_sources: tl.tensor,
    best_durations: tl.tensor,
    last_states: tl.tensor,
    last_starts: tl.tensor,
    paths: tl.tensor,
    starts: tl.tensor,
    num_frames: tl.int64,
    num_states: tl.int64,
    num_durations: tl.int64,
    span: tl.int64,
    block_start: tl.int64,
    block_stop: tl.int64,
) -> None:
    """Follow the pointers back through one block. An utterance with no path has a length of 0.

    `last_states` and `last_starts` carry the segment that is under way into the block before.
    """
    utterance = tl.program_id(0).to(tl.int64)
    stop = tl.minimum(tl.load(lengths + utterance), block_stop)
    state, start = tl.load(last_states + utterance), tl.load(last_starts + utterance)
    # A finite score came from a finite score at every step, so each pointer on its path names a state.
    for step in range(stop - block_start):
        t = stop - 1 - step
        cell = (utterance * span + t - block_start) * num_states + state
        start = tl.where(t < start, t - tl.load(best_durations + cell, num_durations > 1, 0), start)
        tl.store(paths + utterance * num_frames + t, state)
        tl.store(starts + utterance * num_frames + t, t == start)
        state = tl.load(best_sources + cell, (t == start) & (t > 0), state)
    tl.debug_barrier()
    tl.store(last_states + utterance, state)
    tl.store(last_starts + utterance, start)
