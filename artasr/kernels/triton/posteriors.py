"""The kernels that turn a block of the trellis into posteriors. Its frames are independent, so all run side by side."""

import triton
import triton.language as tl

from artasr.kernels.triton.launching import kernel
from artasr.kernels.triton.layout import Groups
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
from artasr.kernels.triton.wide_logs import INF, Wide, load_wide, plus, share_of, store_wide, widened


@kernel
def column_kernel(
    scores: tl.tensor,
    utterance_stride: tl.int64,
    frame_stride: tl.int64,
    duration_stride: tl.int64,
    column_stride: tl.int64,
    lengths: tl.tensor,
    columns: Groups,
    alpha: tl.tensor,
    beta: tl.tensor,
    totals: tl.tensor,
    posteriors: tl.tensor,
    masses: tl.tensor,
    with_pdfs: tl.int32,
    num_graphs: tl.int32,
    num_frames: tl.int64,
    num_states: tl.int64,
    num_columns: tl.int64,
    num_durations: tl.int64,
    stored_durations: tl.int64,
    num_rows: tl.int64,
    block_start: tl.int64,
    block_frames: tl.int32,
    parts: tl.constexpr,
) -> None:
    """P(segment) = alpha[t - d] score[t, d] beta[t] / total, summed by column. `masses` get the sums of those.

    The grid is (utterances times frames, durations). Alpha and beta are the two directions' `entering` tables. For
    single frames they are the `leaving` ones, which both hold the score, so there it divides.
    """
    utterance, d = tl.program_id(0) // block_frames, tl.program_id(1).to(tl.int64)
    t = block_start + (tl.program_id(0) % block_frames).to(tl.int64)
    columns = select_graph(columns, (utterance % num_graphs).to(tl.int64), num_columns, num_states)
    utterance = utterance.to(tl.int64)
    if (d <= t) & (t < tl.load(lengths + utterance)):
        alpha += (utterance * num_rows + ring_row(t - d, num_rows)) * num_states * parts
        beta += (utterance * num_rows + ring_row(t, num_rows)) * num_states * parts
        scores += utterance * utterance_stride + t * frame_stride + d * duration_stride
        frame = utterance * num_frames + t
        posteriors += (frame * stored_durations + d) * num_columns
        total, hubs = load_wide(totals, utterance, True, parts), tl.load(columns.hubs)
        inputs = columns, scores, column_stride, num_durations > 1, alpha, beta, total, posteriors, with_pdfs
        mass = _sum_columns(*inputs, 0, hubs, HUB_ROWS, HUB_WIDTH)
        mass += _sum_columns(*inputs, hubs, tl.minimum(num_states, num_columns), ROWS, WIDTH)
        tl.store(masses + frame * num_durations + d, mass)


@triton.jit
def _sum_columns(
    columns: Groups,
    scores: tl.tensor,
    column_stride: tl.tensor,
    lacks_score: tl.tensor,
    alpha: tl.tensor,
    beta: tl.tensor,
    total: Wide,
    posteriors: tl.tensor,
    with_pdfs: tl.tensor,
    start: tl.tensor,
    stop: tl.tensor,
    rows: tl.constexpr,
    width: tl.constexpr,
) -> tl.tensor:
    masses = tl.full([rows], 0, scores.dtype.element_ty)
    for first in range(start, stop, rows):
        used, own, starts, stops = load_rows(columns, first, stop, rows)
        emitted = load_scores(scores + own.to(tl.int64) * column_stride, used)
        emitted = tl.where(lacks_score, emitted, -emitted)[None, :]
        sums = tl.full([rows], 0, scores.dtype.element_ty)
        for taken in range(0, tl.load(columns.degrees + first), width):
            _, emits, states = load_members(columns, starts, stops, taken, width)
            before = plus(load_wide(alpha, states, emits, len(total)), emitted)
            sums += tl.sum(share_of(before, load_wide(beta, states, emits, len(total)), total), 0)
        if with_pdfs != 0:  # as part of the mask, Triton 3.9's interpreter would refuse it
            tl.store(posteriors + own, sums, used)
        masses += sums
    return tl.sum(masses)


@kernel
def arc_kernel(
    lengths: tl.tensor,
    sources: tl.tensor,
    targets: tl.tensor,
    weights: tl.tensor,
    alpha: tl.tensor,
    beta: tl.tensor,
    totals: tl.tensor,
    scales: tl.tensor,
    counts: tl.tensor,
    num_graphs: tl.int32,
    num_states: tl.int64,
    num_arcs: tl.int64,
    num_tiles: tl.int32,
    num_rows: tl.int64,
    block_start: tl.int64,
    block_stop: tl.int64,
    parts: tl.constexpr,
) -> None:
    """count[i -> j] += sum_t alpha[t - 1, i] a[i, j] beta[t, j] scale[t] / total, from the `leaving` tables.

    The grid is the utterances times the tiles of arcs. Counts have parts as logs do, so that long sums lose nothing.
    """
    utterance = tl.program_id(0) // num_tiles
    arcs = (tl.program_id(0) % num_tiles).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    used, slots = arcs < num_arcs, (utterance % num_graphs).to(tl.int64) * num_arcs + arcs
    utterance = utterance.to(tl.int64)
    source, target = tl.load(sources + slots, used, 0)[None, :], tl.load(targets + slots, used, 0)[None, :]
    weight, total = tl.load(weights + slots, used, -INF)[None, :], load_wide(totals, utterance, True, parts)
    start, stop = tl.maximum(block_start, 1), tl.minimum(tl.load(lengths + utterance), block_stop)
    scales += utterance * (block_stop - block_start) - block_start
    count = widened(tl.full([ROWS], 0, weight.dtype), parts)
    for first in range(start, stop, WIDTH):
        t = (first + tl.arange(0, WIDTH).to(tl.int64))[:, None]
        row, inside = ring_row(t, num_rows), t < stop
        sooner = (utterance * num_rows + wrapped(row - 1, num_rows)) * num_states + source
        before = plus(load_wide(alpha, sooner, inside & used[None, :], parts), weight)
        after = load_wide(
            beta, (utterance * num_rows + row) * num_states + target, inside & used[None, :], parts
        )
        count = plus(count, tl.sum(share_of(before, after, total) * tl.load(scales + t, inside, 0), 0))
    store_wide(counts, utterance * num_arcs + arcs, count, used)
