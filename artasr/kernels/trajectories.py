"""Segment scores under mixtures of trajectories: torch in general, a numba kernel where it applies."""

from itertools import accumulate
from typing import Any, NamedTuple

import torch
from torch import Tensor, inf
from torch.nn.functional import pad

from artasr.kernels.cpu.threads import as_array, share_tasks
from artasr.kernels.cpu.trajectories import score_segments, spread_gradient

_SMALLEST_GRADIENT = 1e-6  # as a share of the largest


class Spans(NamedTuple):
    """(..., Q): point q of a trajectory scores a segment's frames from `begins` up to `ends`, times `weights`."""

    begins: Tensor
    ends: Tensor
    weights: Tensor


def point_spans(durations: Tensor, points: int, one_frame_each: bool = False) -> Spans:
    """Stretch so many points evenly over segments of these durations.

    A frame goes to the point in whose part of the segment its centre lies. Or else each point reads the one frame at
    its own centre, weighted by the duration.
    """
    places, frames = torch.arange(points, device=durations.device), durations[:, None]
    if one_frame_each:
        middles = (2 * places + 1) * frames // (2 * points)
        return Spans(middles, middles + 1, (frames / points).expand_as(middles))
    begins, ends = ((2 * edge * frames + points - 1) // (2 * points) for edge in (places, places + 1))
    return Spans(begins, ends, torch.ones(begins.shape, device=durations.device))


def trajectory_scores(densities: Tensor, log_weights: Tensor, sizes: Tensor, spans: Spans) -> Tensor:
    """log sum_k weight[k] prod_q p(the frames of point q | k, q), for every segment of one utterance.

    Takes (K, Q, T) log densities of K trajectories, which lie in P runs of `sizes`, and the (D, Q) `point_spans` of
    each duration. Gives (T, D, P) scores, by a segment's last frame.
    """
    frames, durations = densities.shape[2], len(spans.begins)
    if densities.is_cpu and densities.dtype == torch.float32:
        return _CompiledScores.apply(densities, log_weights, sizes, spans)

    # Differences of sums from the first frame would need float64, which most GPUs are slow at. So every span is summed
    # by itself: sums[n, q, i] has the n frames from frame i - durations + 1.
    count, longest = densities.shape[1], -(-durations // densities.shape[1])
    wide = densities.to(torch.promote_types(densities.dtype, torch.float32))
    padded = pad(wide.permute(1, 2, 0), (0, 0, durations - 1, longest))
    windows = [padded[:, first : first + frames + durations] for first in range(longest)]
    sums = torch.stack([torch.zeros_like(windows[0]), *accumulate(windows)])
    lasts, points = torch.arange(frames, device=sums.device), torch.arange(count, device=sums.device)
    firsts = (durations - 1 - torch.arange(durations, device=sums.device))[:, None] + spans.begins
    rows = ((spans.ends - spans.begins) * count + points) * sums.shape[2] + firsts + lasts[:, None, None]
    weights = spans.weights.to(sums).expand_as(rows)
    terms = torch.nn.functional.embedding_bag(
        rows.flatten(0, 1), sums.flatten(0, 2), per_sample_weights=weights.flatten(0, 1), mode="sum"
    )
    terms = terms.to(densities.dtype).view(frames, durations, -1) + log_weights
    scores = log_sum_runs(terms, torch.repeat_interleave(sizes, output_size=len(log_weights)), len(sizes))
    return scores.masked_fill((torch.arange(durations, device=sums.device) > lasts[:, None])[..., None], -inf)


class _CompiledScores(torch.autograd.Function):
    """Few of all segments have any posterior, and the gradient visits only those."""

    @staticmethod
    def forward(ctx: Any, densities: Tensor, log_weights: Tensor, sizes: Tensor, spans: Spans) -> Tensor:
        ctx.save_for_backward(densities, log_weights)
        tables = tuple(map(as_array, (spans.begins, spans.ends, spans.weights.float())))
        ctx.layout = as_array(pad(sizes.cumsum(0), (1, 0))), tables
        scores = densities.new_empty(densities.shape[2], len(spans.begins), len(sizes))
        share_tasks(
            score_segments,
            len(sizes),
            as_array(densities),
            as_array(log_weights),
            *ctx.layout,
            scores.numpy(),
        )
        return scores

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        densities, log_weights = ctx.saved_tensors
        sums = pad(densities.permute(1, 2, 0), (0, 0, 1, 0)).contiguous().cumsum(1, dtype=torch.float64)
        by_sums, by_weights = torch.zeros_like(sums), torch.zeros_like(log_weights, dtype=torch.float64)
        inputs = (as_array(sums), as_array(log_weights), *ctx.layout, as_array(gradient.permute(2, 0, 1)))
        smallest = _SMALLEST_GRADIENT * float(gradient.abs().max())
        share_tasks(
            spread_gradient, gradient.shape[2], *inputs, smallest, by_sums.numpy(), by_weights.numpy()
        )
        # What a span adds at its end it takes at its beginning, so the sum after a frame is minus that up to it.
        return -by_sums.cumsum_(1)[:, :-1].float().permute(2, 0, 1), by_weights.to(log_weights), None, None


def log_sum_runs(values: Tensor, owners: Tensor, count: int) -> Tensor:
    """(..., K) values to the (..., count) log sums of those with each of the (K,) owners."""
    peaks = values.new_full((*values.shape[:-1], count), -inf)
    peaks = peaks.scatter_reduce(-1, owners.expand_as(values), values.detach(), "amax")
    return peaks + torch.zeros_like(peaks).index_add(-1, owners, (values - peaks[..., owners]).exp()).log()
