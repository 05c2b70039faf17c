"""The GPU back end for semi-Markov paths. The kernels do what must go frame by frame or state by state."""

import torch
from torch import Tensor, inf
from torch.nn.functional import pad
from triton import cdiv

from artasr.graphs import Graph
from artasr.kernels.results import BestSegments, Posteriors
from artasr.kernels.triton.launching import launch
from artasr.kernels.triton.layout import Groups, states_by_column
from artasr.kernels.triton.posteriors import arc_kernel, column_kernel
from artasr.kernels.triton.recursion import walk_back_kernel
from artasr.kernels.triton.tiles import ROWS
from artasr.kernels.triton.trellis import LIMITS, Limits, Trellis


def forward_backward(
    scores: Tensor,
    graph: Graph,
    lengths: Tensor,
    with_pdfs: bool,
    with_weights: bool,
    limits: Limits = LIMITS,
) -> Posteriors:
    """Sum over paths: total = logsumexp_s(alpha[T, s] + final[s]), and the posteriors from alpha + beta."""
    result, (batch, frames, _, num_columns) = (
        Posteriors.zeros(scores, graph, with_pdfs, with_weights),
        scores.shape,
    )
    if not (with_pdfs or with_weights):
        trellis = Trellis(scores, graph, lengths, "total", limits)
        trellis.advance(range(frames))
        return result._replace(total=_rounded(trellis.totals()[0]))

    trellis = Trellis(scores, graph, lengths, "posteriors", limits)
    graph, (alpha, beta) = trellis.graph, trellis.tables.leaving
    columns, masses = states_by_column(graph, num_columns), scores.new_zeros(batch, frames, trellis.durations)
    counts = torch.zeros_like(result.arcs, dtype=torch.float64)
    for block in trellis.blocks_from_the_end():
        trellis.advance(block, directions=2)
        if block.stop == frames:
            totals = trellis.totals()[0]
            lengths = lengths * (totals[:, 0] > -inf)
            if with_weights:
                last = alpha[torch.arange(batch, device=scores.device), (lengths - 1) % trellis.rows]
                result.final.copy_(_end_posteriors(last, graph.final, lengths))
        _sum_columns(trellis, block, lengths, totals, columns, result.pdfs, masses)
        scales = _scales(masses, block, lengths)
        if with_pdfs:
            result.pdfs[:, block.start : block.stop].mul_(scales[..., None, None])
        if with_weights and graph.num_arcs:
            counts += _count_arcs(trellis, block, lengths, totals, scales)
    if with_weights:
        result.arcs.copy_(counts)
        result.initial.copy_(_end_posteriors(beta[:, 0], graph.initial, lengths))
    return result._replace(total=_rounded(totals))


def viterbi(scores: Tensor, graph: Graph, lengths: Tensor, limits: Limits = LIMITS) -> BestSegments:
    """Maximise over paths, then walk back along the arcs and durations that gave each maximum."""
    result, (batch, frames, _, _) = BestSegments.empty(scores), scores.shape
    trellis = Trellis(scores, graph, lengths, "path", limits)
    for block in trellis.blocks_from_the_end():
        trellis.advance(block)
        if block.stop == frames:
            best, states = trellis.totals()
            lengths = lengths * best[:, 0].isfinite()
            starts = lengths.clone()
        inputs = (lengths, trellis.tables.best_sources, trellis.tables.best_durations, states, starts)
        sizes = (frames, graph.num_states, trellis.durations, trellis.span, block.start, block.stop)
        launch(walk_back_kernel, (batch,), *inputs, result.states, result.starts, *sizes, warps=1)
    return result._replace(best=_rounded(best))


def _rounded(totals: Tensor) -> Tensor:
    return totals[:, 0].masked_fill(totals[:, 0] == inf, torch.nan)


def _sum_columns(
    trellis: Trellis,
    block: range,
    lengths: Tensor,
    totals: Tensor,
    columns: Groups,
    pdfs: Tensor,
    masses: Tensor,
) -> None:
    scores, graph, with_pdfs = trellis.scores, trellis.graph, pdfs.numel() > 0
    batch, frames, stored_durations, num_columns = scores.shape
    inputs = (scores, *scores.stride(), lengths, columns, *trellis.tables.entering, totals)
    outputs = (pdfs if with_pdfs else masses, masses, int(with_pdfs))
    sizes = (
        len(graph),
        frames,
        graph.num_states,
        num_columns,
        trellis.durations,
        stored_durations,
        trellis.rows,
    )
    grid = (batch * len(block), trellis.durations)
    launch(column_kernel, grid, *inputs, *outputs, *sizes, block.start, len(block), trellis.parts)


def _scales(masses: Tensor, block: range, lengths: Tensor) -> Tensor:
    """Find (B, frames) factors that make the posteriors of the segments which cover each frame sum to 1.

    Without them the rounding of exp and log would build up along the utterance. `masses` are the (B, T, D) sums
    over columns, from the block on. Those of a bad total are 0, so its posteriors become NaN.
    """
    durations = masses.shape[2]
    near = masses[:, block.start : block.stop + durations - 1]
    near = pad(near, (0, 0, 0, len(block) + durations - 1 - near.shape[1]))
    # A segment that ends e frames later covers the frame if it has more than e frames.
    longer = near.flip(2).cumsum(2).flip(2)
    covering = longer.unfold(1, durations, 1).diagonal(0, 2, 3).sum(2)
    inside = torch.arange(block.start, block.stop, device=masses.device) < lengths[:, None]
    return torch.where(inside, covering.reciprocal(), 0).contiguous()


def _count_arcs(trellis: Trellis, block: range, lengths: Tensor, totals: Tensor, scales: Tensor) -> Tensor:
    graph, tiles = trellis.graph, cdiv(trellis.graph.num_arcs, ROWS.value)
    counts = scales.new_empty(len(lengths), graph.num_arcs, trellis.parts)
    inputs = (lengths, graph.sources, graph.targets, graph.weights, *trellis.tables.leaving, totals, scales)
    sizes = (len(graph), graph.num_states, graph.num_arcs, tiles, trellis.rows, block.start, block.stop)
    launch(arc_kernel, (len(lengths) * tiles,), *inputs, counts, *sizes, trellis.parts)
    return counts[..., 0]


def _end_posteriors(row: Tensor, weights: Tensor, lengths: Tensor) -> Tensor:
    """The posteriors of the first or last states, from one (B, S, parts) row. Once a call, float64 costs little."""
    logs = (row.double().sum(2) + weights).nan_to_num(-inf, inf, -inf)
    return logs.softmax(1).masked_fill(lengths[:, None] == 0, 0)
