"""The Viterbi kernel. One program takes one utterance forward and back, under the rules of `sum_paths`."""

import triton
import triton.language as tl

from artasr.kernels.triton.layout import Arcs, States
from artasr.kernels.triton.tiles import (
    HUB_ROWS,
    HUB_WIDTH,
    INF,
    ROWS,
    SIZES,
    WIDTH,
    follow_arcs,
    load_emissions,
    load_rows,
    select_graph,
)

NO_STATE = tl.constexpr(2**31 - 1)


@triton.jit(do_not_specialize=SIZES, do_not_specialize_on_alignment=["scores", "lengths"])
def viterbi_kernel(
    scores: tl.tensor,
    lengths: tl.tensor,
    states: States,
    incoming: Arcs,
    num_graphs: tl.int64,
    num_frames: tl.int64,
    num_states: tl.int64,
    num_arcs: tl.int64,
    utterance_stride: tl.int64,
    frame_stride: tl.int64,
    column_stride: tl.int64,
    two_rows: tl.tensor,
    backpointers: tl.tensor,
    best_scores: tl.tensor,
    paths: tl.tensor,
) -> None:
    """delta[t, j] = max over arcs i -> j of (delta[t - 1, i] + weight) + emission[t, j], in float64."""
    utterance = tl.program_id(0).to(tl.int64)
    states, incoming = select_graph(states, incoming, utterance % num_graphs, num_states, num_arcs)
    length, hubs = tl.load(lengths + utterance), tl.load(incoming.hubs)
    frame = scores + utterance * utterance_stride
    before = two_rows + utterance * 2 * num_states
    delta = before + num_states
    backpointers += utterance * num_frames * num_states
    for t in range(length):
        step = (states, incoming, frame, column_stride, before, delta, backpointers, t == 0)
        _advance(*step, 0, hubs, HUB_ROWS, HUB_WIDTH)
        _advance(*step, hubs, num_states, ROWS, WIDTH)
        tl.debug_barrier()
        before, delta = delta, before
        frame += frame_stride
        backpointers += num_states

    peaks, winners = tl.full([ROWS], -INF, tl.float64), tl.full([ROWS], NO_STATE, tl.int32)
    for first in range(0, tl.where(length > 0, num_states, 0), ROWS):
        own = first + tl.arange(0, ROWS)
        used = own < num_states
        ending = tl.load(before + own, used, -INF) + tl.load(states.final + own, used, 0).to(tl.float64)
        peaks, winners = keep_better(peaks, winners, ending, own)
    best, state = best_of(peaks, winners)
    tl.store(best_scores + utterance, tl.where(best == INF, float("nan"), best))

    # A finite score came from a finite score at every step, so each pointer on its path names a state.
    for done in range(tl.where(tl.abs(best) < INF, length, 0)):
        t = length - 1 - done
        tl.store(paths + utterance * num_frames + t, state)
        backpointers -= num_states
        state = tl.load(backpointers + state, t > 0, 0)


@triton.jit
def _advance(
    states: States,
    incoming: Arcs,
    frame: tl.tensor,
    column_stride: tl.tensor,
    before: tl.tensor,
    delta: tl.tensor,
    backpointers: tl.tensor,
    is_first: tl.tensor,
    start: tl.tensor,
    stop: tl.tensor,
    rows: tl.constexpr,
    width: tl.constexpr,
) -> None:
    """One frame of delta, for the ranks from `start` to `stop`."""
    for first in range(start, stop, rows):
        used, own, starts, stops = load_rows(incoming, first, stop, rows)
        emissions = load_emissions(frame, column_stride, states, own, used)
        if is_first:
            arriving = tl.load(states.initial + own, used, -INF).to(tl.float64)
        else:
            peaks = tl.full([width, rows], -INF, tl.float64)
            winners = tl.full([width, rows], NO_STATE, tl.int32)
            for done in range(0, tl.load(incoming.degrees + first), width):
                _, sources, terms = follow_arcs(incoming, before, starts, stops, done, width)
                peaks, winners = keep_better(peaks, winners, terms, sources)
            arriving, source = best_of(peaks, winners)
            tl.store(backpointers + own, source, used)
        tl.store(delta + own, arriving + emissions, used)


@triton.jit
def keep_better(
    peaks: tl.tensor, winners: tl.tensor, values: tl.tensor, states: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Keep the higher value, and of equal values the lower state."""
    # Maxima drop NaN. As +inf it wins every comparison, and so shows in the result.
    values, states = tl.where(values == values, values, INF), states.to(tl.int32)
    better = (values > peaks) | ((values == peaks) & (states < winners))
    return tl.where(better, values, peaks), tl.where(better, states, winners)


@triton.jit
def best_of(peaks: tl.tensor, winners: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The highest value along axis 0, and the lowest state that has it."""
    best = tl.max(peaks, 0)
    return best, tl.min(tl.where(peaks == best, winners, NO_STATE), 0)
