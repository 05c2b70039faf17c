"""The semi-Markov kernel. One program takes one utterance, in either direction, under the rules of `sum_paths`."""

import triton
import triton.language as tl

from artasr.kernels.triton.best_path import NO_STATE, best_of, keep_better
from artasr.kernels.triton.layout import Arcs, States
from artasr.kernels.triton.tiles import (
    HUB_ROWS,
    HUB_WIDTH,
    INF,
    ROWS,
    SIZES,
    WIDTH,
    follow_arcs,
    load_rows,
    select_graph,
)

_SIZES = (*SIZES, "num_durations", "duration_stride", "rows", "direction")


@triton.jit(do_not_specialize=_SIZES, do_not_specialize_on_alignment=["scores", "lengths"])
def segment_kernel(
    scores: tl.tensor,
    lengths: tl.tensor,
    states: States,
    arcs: Arcs,
    num_graphs: tl.int64,
    num_frames: tl.int64,
    num_states: tl.int64,
    num_arcs: tl.int64,
    utterance_stride: tl.int64,
    frame_stride: tl.int64,
    duration_stride: tl.int64,
    column_stride: tl.int64,
    num_durations: tl.int64,
    direction: tl.int64,
    rows: tl.int64,
    entering: tl.tensor,
    leaving: tl.tensor,
    best_sources: tl.tensor,
    best_durations: tl.tensor,
    is_best: tl.constexpr,
) -> None:
    """Fill the reference's trellis, where frame t has row t modulo `rows`.

    With a `direction` of -1 it starts from the end, and takes the outgoing arcs and the final weights as initial.
    """
    utterance = tl.program_id(0).to(tl.int64)
    states, arcs = select_graph(states, arcs, utterance % num_graphs, num_states, num_arcs)
    length, hubs = tl.load(lengths + utterance), tl.load(arcs.hubs)
    scores += utterance * utterance_stride
    entering += utterance * rows * num_states
    leaving += utterance * rows * num_states
    row = tl.where(direction > 0, 0, length - 1)
    for done in range(length):
        t = tl.where(direction > 0, done, length - 1 - done)
        pointers = (utterance * num_frames + t) * num_states
        before, now = _wrapped(row - direction, rows) * num_states, row * num_states
        step = (states, arcs, leaving + before, entering + now, best_sources + pointers, done == 0)
        _enter(*step, 0, hubs, HUB_ROWS, HUB_WIDTH, is_best)
        _enter(*step, hubs, num_states, ROWS, WIDTH, is_best)
        tl.debug_barrier()

        for first in range(0, num_states, ROWS):
            own = first + tl.arange(0, ROWS)
            used = own < num_states
            columns = scores + tl.load(states.pdfs + own, used, 0) * column_stride
            peaks, sums = tl.full([ROWS], -INF, tl.float64), tl.zeros([ROWS], tl.float64)
            winners = tl.full([ROWS], NO_STATE, tl.int32)
            for d in range(tl.minimum(num_durations, done + 1)):
                other_end = t - direction * d
                emitted = tl.load(
                    columns + tl.maximum(t, other_end) * frame_stride + d * duration_stride, used, 0
                )
                terms = tl.load(
                    entering + _wrapped(row - direction * d, rows) * num_states + own, used, -INF
                ) + emitted.to(tl.float64)
                if is_best:
                    peaks, winners = keep_better(peaks, winners, terms, d + tl.zeros_like(own))
                else:
                    peaks, sums = _add_term(peaks, sums, terms)
            if is_best:
                tl.store(best_durations + pointers + own, winners, used)
            else:
                peaks += tl.log(sums)
            tl.store(leaving + now + own, peaks, used)
        tl.debug_barrier()
        row = _wrapped(row + direction, rows)


@triton.jit(do_not_specialize=["num_frames", "num_states"])
def walk_back_kernel(
    ends: tl.tensor,
    last_states: tl.tensor,
    num_frames: tl.int64,
    num_states: tl.int64,
    best_sources: tl.tensor,
    best_durations: tl.tensor,
    paths: tl.tensor,
    starts: tl.tensor,
) -> None:
    """Follow the pointers back from each utterance's end, which is 0 for one with no path."""
    utterance = tl.program_id(0).to(tl.int64)
    end, state = tl.load(ends + utterance), tl.load(last_states + utterance)
    start = end
    for done in range(end):
        t = end - 1 - done
        frame = utterance * num_frames + t
        start = tl.where(t < start, t - tl.load(best_durations + frame * num_states + state), start)
        tl.store(paths + frame, state)
        tl.store(starts + frame, t == start)
        moves = (t == start) & (t > 0)
        state = tl.where(moves, tl.load(best_sources + frame * num_states + state, moves, 0), state)


@triton.jit
def _enter(
    states: States,
    arcs: Arcs,
    before: tl.tensor,
    entering: tl.tensor,
    best_sources: tl.tensor,
    is_first: tl.tensor,
    start: tl.tensor,
    stop: tl.tensor,
    rows: tl.constexpr,
    width: tl.constexpr,
    is_best: tl.constexpr,
) -> None:
    """Take the arcs into the ranks from `start` to `stop`."""
    for first in range(start, stop, rows):
        used, own, starts, stops = load_rows(arcs, first, stop, rows)
        if is_first:
            arriving = tl.load(states.initial + own, used, -INF).to(tl.float64)
        else:
            peaks, sums = tl.full([width, rows], -INF, tl.float64), tl.zeros([width, rows], tl.float64)
            winners = tl.full([width, rows], NO_STATE, tl.int32)
            for done in range(0, tl.load(arcs.degrees + first), width):
                _, sources, terms = follow_arcs(arcs, before, starts, stops, done, width)
                if is_best:
                    peaks, winners = keep_better(peaks, winners, terms, sources)
                else:
                    peaks, sums = _add_term(peaks, sums, terms)
            arriving, source = best_of(peaks, winners)
            if is_best:
                tl.store(best_sources + own, source, used)
            else:
                arriving += tl.log(tl.sum(sums * tl.exp(peaks - _finite(arriving)[None, :]), 0))
        tl.store(entering + own, arriving, used)


@triton.jit
def _add_term(peaks: tl.tensor, sums: tl.tensor, terms: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """Add exp(terms) to exp(peaks) * sums, with one exponential."""
    is_higher = terms > peaks
    ratios = tl.exp(tl.where(is_higher, peaks - terms, terms - _finite(peaks)))
    return tl.where(is_higher, terms, peaks), tl.where(is_higher, sums * ratios + 1, sums + ratios)


@triton.jit
def _wrapped(row: tl.tensor, rows: tl.tensor) -> tl.tensor:
    """A remainder in 64 bits is a subroutine on a GPU, for which registers are spilled."""
    return tl.where(row < 0, row + rows, tl.where(row < rows, row, row - rows))


@triton.jit
def _finite(peaks: tl.tensor) -> tl.tensor:
    return tl.where(peaks == -INF, 0, peaks)
