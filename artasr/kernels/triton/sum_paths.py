"""The forward and backward kernels. One program takes one utterance through all its frames.

A frame's values go to global memory, where any thread may read them in the next frame. So each frame ends
in a barrier, and between two barriers no address is both read and written, or written twice. Every branch
and loop bound is a scalar, so all threads reach every barrier.

Log values and sums are float64. Only exp and log of differences from a maximum are taken in the precision
of the scores, because most GPUs are slow at them in float64.
"""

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

FRAMES = tl.constexpr(512)  # frames whose posteriors are collected side by side


@triton.jit(do_not_specialize=[*SIZES, "trellis_rows"], do_not_specialize_on_alignment=["scores", "lengths"])
def forward_kernel(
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
    trellis: tl.tensor,
    trellis_rows: tl.int64,
    totals: tl.tensor,
) -> None:
    """alpha[t, j] = emission[t, j] + logsumexp over arcs i -> j of (alpha[t - 1, i] + weight).

    Frame t goes to row t modulo `trellis_rows`, so two rows are enough for the total.
    """
    utterance = tl.program_id(0).to(tl.int64)
    states, incoming = select_graph(states, incoming, utterance % num_graphs, num_states, num_arcs)
    length, hubs = tl.load(lengths + utterance), tl.load(incoming.hubs)
    frame = scores + utterance * utterance_stride
    trellis += utterance * trellis_rows * num_states
    row = tl.full([], 0, tl.int64)
    before = trellis
    for t in range(length):
        alpha = trellis + row * num_states
        step = (states, incoming, frame, column_stride, before, alpha, t == 0)
        _advance(*step, 0, hubs, HUB_ROWS, HUB_WIDTH)
        _advance(*step, hubs, num_states, ROWS, WIDTH)
        tl.debug_barrier()
        before = alpha
        frame += frame_stride
        row = tl.where(row + 1 == trellis_rows, 0, row + 1)

    precision: tl.constexpr = scores.dtype.element_ty
    peak, mass = tl.full([1], -INF, tl.float64), tl.full([1], 0, tl.float64)
    for first in range(0, tl.where(length > 0, num_states, 0), ROWS):
        own = first + tl.arange(0, ROWS)
        used = own < num_states
        ending = tl.load(before + own, used, -INF) + tl.load(states.final + own, used, 0).to(tl.float64)
        peak, mass = _add_terms(peak, mass, ending[:, None], precision)
    tl.store(totals + utterance + tl.arange(0, 1), peak + tl.log(mass.to(precision)).to(tl.float64))


@triton.jit
def _advance(
    states: States,
    incoming: Arcs,
    frame: tl.tensor,
    column_stride: tl.tensor,
    before: tl.tensor,
    alpha: tl.tensor,
    is_first: tl.tensor,
    start: tl.tensor,
    stop: tl.tensor,
    rows: tl.constexpr,
    width: tl.constexpr,
) -> None:
    """One frame of alpha, for the ranks from `start` to `stop`."""
    precision: tl.constexpr = frame.dtype.element_ty
    for first in range(start, stop, rows):
        used, own, starts, stops = load_rows(incoming, first, stop, rows)
        emissions = load_emissions(frame, column_stride, states, own, used)
        if is_first:
            arriving = tl.load(states.initial + own, used, -INF).to(tl.float64)
        else:
            peak, mass = tl.full([rows], -INF, tl.float64), tl.full([rows], 0, tl.float64)
            for done in range(0, tl.load(incoming.degrees + first), width):
                _, _, terms = follow_arcs(incoming, before, starts, stops, done, width)
                peak, mass = _add_terms(peak, mass, terms, precision)
            arriving = peak + tl.log(mass.to(precision)).to(tl.float64)
        tl.store(alpha + own, arriving + emissions, used)


@triton.jit
def _add_terms(
    peak: tl.tensor, mass: tl.tensor, terms: tl.tensor, precision: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """Add exp(terms), along axis 0, to sums held as mass * exp(peak). The mass keeps any NaN."""
    higher = tl.maximum(peak, tl.max(tl.where(terms > -INF, terms, -INF), 0))
    shift = tl.where(higher == -INF, 0, higher)
    kept = tl.exp((peak - shift).to(precision)).to(tl.float64)
    added = tl.exp((terms - shift[None, :]).to(precision)).to(tl.float64)
    return higher, mass * kept + tl.sum(added, 0)


@triton.jit(
    do_not_specialize=[*SIZES, "num_columns", "with_pdfs", "with_weights"],
    do_not_specialize_on_alignment=["scores", "lengths"],
)
def backward_kernel(
    scores: tl.tensor,
    lengths: tl.tensor,
    states: States,
    outgoing: Arcs,
    num_graphs: tl.int64,
    num_frames: tl.int64,
    num_states: tl.int64,
    num_arcs: tl.int64,
    utterance_stride: tl.int64,
    frame_stride: tl.int64,
    column_stride: tl.int64,
    trellis: tl.tensor,
    totals: tl.tensor,
    two_rows: tl.tensor,
    with_weights: tl.int32,
    arc_counts: tl.tensor,
    with_pdfs: tl.int32,
    sorted_pdfs: tl.tensor,
    states_by_pdf: tl.tensor,
    num_columns: tl.int64,
    pdf_posteriors: tl.tensor,
) -> None:
    """beta[t, i] = logsumexp over arcs i -> j of (weight + emission[t + 1, j] + beta[t + 1, j]).

    The trellis has T + 1 rows. The posteriors exp(alpha[t] + beta[t] - total) replace row t + 1, because
    other threads may still be reading row t. An utterance with no path is left untouched.
    """
    utterance = tl.program_id(0).to(tl.int64)
    graph = utterance % num_graphs
    states, outgoing = select_graph(states, outgoing, graph, num_states, num_arcs)
    total, hubs = tl.load(totals + utterance), tl.load(outgoing.hubs)
    length = tl.where(total == -INF, 0, tl.load(lengths + utterance))
    scores += utterance * utterance_stride
    trellis += utterance * (num_frames + 1) * num_states
    ahead = two_rows + utterance * 2 * num_states
    here = ahead + num_states
    arc_counts += utterance * num_arcs
    for done in range(length):
        t = length - 1 - done
        frame, alpha = scores + t * frame_stride, trellis + t * num_states
        step = (states, outgoing, frame, column_stride, ahead, here, alpha, alpha + num_states, total)
        mass = _retreat(*step, with_weights, arc_counts, done == 0, 0, hubs, HUB_ROWS, HUB_WIDTH)
        mass += _retreat(*step, with_weights, arc_counts, done == 0, hubs, num_states, ROWS, WIDTH)
        tl.debug_barrier()
        ahead, here = here, ahead
        # A frame's posteriors sum to 1. Moving the total by what they miss, log(mass) ~ mass - 1, keeps the
        # rounding of exp and log from building up along the utterance.
        total += tl.where(tl.abs(mass - 1) < 0.5, mass - 1, 0)

    if with_pdfs:
        sorted_pdfs += graph * num_states
        states_by_pdf += graph * num_states
        pdf_posteriors += utterance * num_frames * num_columns
        _collect(
            trellis + num_states, length, num_states, sorted_pdfs, states_by_pdf, num_columns, pdf_posteriors
        )


@triton.jit
def _retreat(
    states: States,
    outgoing: Arcs,
    frame: tl.tensor,
    column_stride: tl.tensor,
    ahead: tl.tensor,
    here: tl.tensor,
    alpha: tl.tensor,
    posteriors: tl.tensor,
    total: tl.tensor,
    with_weights: tl.tensor,
    arc_counts: tl.tensor,
    is_last: tl.tensor,
    start: tl.tensor,
    stop: tl.tensor,
    rows: tl.constexpr,
    width: tl.constexpr,
) -> tl.tensor:
    """One frame of emission + beta, from `ahead` to `here`. Gives the sum of these ranks' posteriors."""
    precision: tl.constexpr = frame.dtype.element_ty
    summed = tl.full([], 0, tl.float64)
    for first in range(start, stop, rows):
        used, own, starts, stops = load_rows(outgoing, first, stop, rows)
        emissions = load_emissions(frame, column_stride, states, own, used)
        # A NaN or +inf that never reached the total lies on no path, and must not reach the posteriors.
        behind = tl.load(alpha + own, used, -INF)
        reached = tl.abs(behind) < INF
        behind = tl.where(reached, behind, -INF) - total
        if is_last:
            beta = tl.load(states.final + own, used, -INF).to(tl.float64)
        else:
            peak, mass = tl.full([rows], -INF, tl.float64), tl.full([rows], 0, tl.float64)
            for done in range(0, tl.load(outgoing.degrees + first), width):
                slots, _, terms = follow_arcs(outgoing, ahead, starts, stops, done, width)
                peak, mass = _add_terms(peak, mass, terms, precision)
                if with_weights:
                    # An arc has one slot, so it gets one addition a frame and the order is fixed.
                    taken = tl.exp((behind[None, :] + terms).to(precision)).to(tl.float64)
                    tl.atomic_add(
                        arc_counts + slots, taken, (slots < stops[None, :]) & (taken != 0), "relaxed"
                    )
            beta = peak + tl.log(mass.to(precision)).to(tl.float64)
        posterior = tl.exp((behind + beta).to(precision)).to(tl.float64)
        tl.store(here + own, tl.where(reached, emissions + beta, -INF), used)
        tl.store(posteriors + own, posterior, used)
        summed += tl.sum(posterior)
    return summed


@triton.jit
def _collect(
    posteriors: tl.tensor,
    length: tl.tensor,
    num_states: tl.tensor,
    sorted_pdfs: tl.tensor,
    states_by_pdf: tl.tensor,
    num_columns: tl.tensor,
    pdf_posteriors: tl.tensor,
) -> None:
    """Sum the states' posteriors by column. Threads share out frames, not states, so none collide."""
    for first in range(0, length, FRAMES):
        frames = first + tl.arange(0, FRAMES).to(tl.int64)
        used = frames < length
        sources, targets = posteriors + frames * num_states, pdf_posteriors + frames * num_columns
        column = tl.load(sorted_pdfs)
        summed = tl.full([FRAMES], 0, tl.float64)
        for rank in range(num_states):
            summed += tl.load(sources + tl.load(states_by_pdf + rank), used, 0)
            following = tl.load(sorted_pdfs + rank + 1, rank + 1 < num_states, -1)
            if following != column:
                tl.store(targets + column, summed, used)
                summed = tl.full([FRAMES], 0, tl.float64)
            column = following
