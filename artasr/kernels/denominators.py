"""The forward algorithm for a large graph that a whole batch shares, such as the denominator of LF-MMI."""

import math
from typing import Any

import numpy as np
import torch
from einops import rearrange
from torch import Tensor
from torch.nn.functional import threshold

from artasr.graphs import Graph
from artasr.kernels.cpu.shared_graph import LEAST_EMISSION, Arcs, SharedGraph, sum_lanes
from artasr.kernels.cpu.simd import LANES
from artasr.kernels.cpu.threads import as_array
from artasr.kernels.ops import forward, kernel_posteriors

_FEWEST_ARCS = 3000  # a smaller graph is as quick in the general kernel
_AGREEMENT = 0.01  # of the two directions' log totals
_LEAST_POSTERIOR = 1e-10


class Denominator:
    """Sums over one graph with fixed weights, which should let any state soon reach any other.

    On the CPU, paths that fall about 70 nats behind at some frame are dropped. If that matters to an utterance, its
    forward and backward totals differ, and the exact kernel takes it.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph = graph.to("cpu")
        initial, final, weights = (
            as_array(part[0].float().exp()) for part in (graph.initial, graph.final, graph.weights)
        )
        pdfs, sources, targets = (as_array(part[0]) for part in (graph.pdfs, graph.sources, graph.targets))
        sides = (_paired(*ends, weights, len(pdfs)) for ends in ((targets, sources), (sources, targets)))
        self._arrays = SharedGraph(initial, final, pdfs, *sides)

    def suits(self, scores: Tensor) -> bool:
        """Whether it is quicker than `forward` for these scores."""
        is_large = self._graph.sources.numel() >= _FEWEST_ARCS
        return is_large and scores.is_cpu and scores.dtype == torch.float32 and scores.numel() > 0

    def __call__(self, scores: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Do what `forward` does, differentiably in the (batch, frames, pdfs) scores."""
        if scores.shape[2] <= self._arrays.pdfs.max():
            return forward(scores, self._graph, lengths)  # which says what is wrong
        lengths = torch.as_tensor([scores.shape[1]] * len(scores) if lengths is None else lengths)
        return _Totals.apply(scores, lengths.clamp(0, scores.shape[1]), self)

    def totals_and_posteriors(self, scores: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        totals, posteriors = scores.new_empty(len(scores)), torch.empty_like(scores)
        alphas = _aligned(scores.shape[1], len(self._arrays.pdfs) * LANES)
        for first in range(0, len(scores), LANES):
            rows = slice(first, first + LANES)
            totals[rows], posteriors[rows] = self._in_lanes(scores[rows], lengths[rows], alphas)
        if (doubted := ~totals.isfinite()).any():
            totals[doubted], posteriors[doubted], *_ = kernel_posteriors(
                scores[doubted], self._graph, lengths[doubted]
            )
        return totals, posteriors

    def _in_lanes(self, scores: Tensor, lengths: Tensor, alphas: np.ndarray) -> tuple[Tensor, Tensor]:
        count, frames, pdfs = scores.shape
        is_inside = (torch.arange(frames) < lengths[:, None])[..., None]
        tops = scores.amax(2, keepdim=True).where(is_inside, 0)
        emissions = threshold(
            (scores - tops).clamp_min_(-80).exp_(), LEAST_EMISSION, 0, inplace=True
        ).masked_fill_(~is_inside, 0)
        lanes = torch.from_numpy(_aligned(frames, pdfs, LANES)).zero_()
        lanes[..., :count] = rearrange(emissions, "batch frames pdfs -> frames pdfs batch")
        sums = sum_lanes(lanes.numpy(), np.pad(as_array(lengths), (0, LANES - count)), self._arrays, alphas)
        forwards, backwards = torch.from_numpy(sums[:, :count])
        totals = torch.where(
            (forwards - backwards).abs() < _AGREEMENT, forwards + tops.double().sum((1, 2)), torch.nan
        )
        shares = emissions.copy_(rearrange(lanes[..., :count], "frames pdfs batch -> batch frames pdfs"))
        scale = shares.sum(2, keepdim=True).clamp_min(1e-30)
        return totals.float(), shares.masked_fill_(shares < _LEAST_POSTERIOR * scale, 0).div_(scale)


class _Totals(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, scores: Tensor, lengths: Tensor, denominator: Denominator) -> Tensor:
        totals, posteriors = denominator.totals_and_posteriors(scores.detach(), lengths)
        ctx.save_for_backward(posteriors)
        return totals

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return gradient[:, None, None] * ctx.saved_tensors[0], None, None


def _aligned(*shape: int) -> np.ndarray:
    """Make an array in which no vector straddles two cache lines. NumPy asks for huge pages, which torch does not."""
    room = np.empty(math.prod(shape) + LANES, np.float32)
    first = -room.ctypes.data // room.itemsize % LANES
    return room[first : first - LANES].reshape(shape)


def _paired(owners: np.ndarray, others: np.ndarray, weights: np.ndarray, states: int) -> Arcs:
    odd = np.flatnonzero(np.bincount(owners, minlength=states) % 2)
    owners, others, weights = np.r_[owners, odd], np.r_[others, odd], np.pad(weights, (0, len(odd)))
    order = np.lexsort((others, owners))
    first = np.searchsorted(owners[order], np.arange(states + 1))
    return Arcs(first, (LANES * others[order]).astype(np.int32), weights[order])
