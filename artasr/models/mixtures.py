"""Gaussian mixtures with diagonal covariances, trainable by EM and by gradient."""

import math

import torch
from torch import Tensor, nn

from artasr.errors import InputError
from artasr.kernels.mixtures import (
    Mixtures,
    MixtureStatistics,
    expected_parameters,
    mixture_scores,
    mixture_statistics,
)

_SPLIT_DISTANCE = 0.2  # standard deviations that each half of a split component moves
_FEWEST_FRAMES = 3.0  # a component with less keeps its mean and variance
_SMALLEST_WEIGHT = 1e-5


def check_mixture_settings(components: int, frames_per_component: float, variance_floor: float) -> None:
    if components < 1 or frames_per_component <= 0 or variance_floor < 0:
        raise InputError("components and frames_per_component must be above 0, and variance_floor not below")


class GaussianMixtures(nn.Module):
    """`count` mixtures that start with one component each, and have room to grow to `components`.

    No tensor changes shape as they grow, so optimisers and checkpoints stay valid.
    """

    sizes: Tensor
    variance_floor: Tensor

    def __init__(self, count: int, components: int, dimensions: int) -> None:
        super().__init__()
        self.logits = nn.Parameter(torch.zeros(count, components))
        self.means = nn.Parameter(torch.zeros(count, components, dimensions))
        self.log_variances = nn.Parameter(torch.zeros(count, components, dimensions))
        self.register_buffer("sizes", torch.ones(count, dtype=torch.int64))
        self.register_buffer("variance_floor", torch.zeros(dimensions))

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        """(B, T, D) features to the log densities of all mixtures, or of the (B, U) `columns`."""
        return mixture_scores(features, self.in_use(), lengths, columns)

    def statistics(
        self, features: Tensor, posteriors: Tensor, columns: Tensor | None = None
    ) -> MixtureStatistics:
        """The E step, given the posteriors of those same columns."""
        with torch.no_grad():
            return mixture_statistics(features, posteriors, self.in_use(), columns)

    def expected_parameters(self, frames: Tensor, posteriors: Tensor) -> tuple[Tensor, Tensor]:
        """Each of (N, D) frames' sums of 1 / variance and of mean / variance, under (N, P) posteriors."""
        return expected_parameters(frames, posteriors, self.in_use())

    @torch.no_grad()
    def copy_from(self, source: "GaussianMixtures", originals: Tensor) -> None:
        """Make mixture p a copy of the source's mixture `originals[p]`. The source may have less room."""
        room = source.logits.shape[1]
        for own, given in zip(self._first(room), source._first(room), strict=True):
            own.copy_(given[originals])
        self.sizes.copy_(source.sizes[originals])
        self.variance_floor.copy_(source.variance_floor)

    @torch.no_grad()
    def flat_start(self, mean: Tensor, variance: Tensor, relative_floor: float) -> None:
        """Make every mixture the one Gaussian of all the data."""
        variance = variance.clamp_min(1e-6)
        self.sizes.fill_(1)
        self.means.copy_(mean)
        self.log_variances.copy_(variance.log())
        self.variance_floor.copy_(relative_floor * variance)

    @torch.no_grad()
    def start_some(self, chosen: Tensor, mean: Tensor, variance: Tensor) -> None:
        """After a flat start, replace the Gaussian of the mixtures that the mask `chosen` marks."""
        chosen = chosen.to(self.means.device)[:, None, None]
        for own, new in ((self.means, mean), (self.log_variances, variance.clamp_min(1e-6).log())):
            own.copy_(torch.where(chosen, new.to(own), own))

    @torch.no_grad()
    def maximise(self, statistics: MixtureStatistics, prior_frames: float = 0.0) -> None:
        """The M step: weight = count / total, mean = sum / count, variance = squares / count - mean^2.

        In each variance, the average of the mixture's variances counts as `prior_frames` further frames.
        """
        counts = statistics.counts[..., None]
        totals = counts.sum(1, keepdim=True)
        means = statistics.sums / counts
        variances = statistics.squares / counts - means**2
        if prior_frames:
            spreads = (counts * variances).nan_to_num(0, 0, 0)
            variances = (spreads + prior_frames * spreads.sum(1, keepdim=True) / totals) / (
                counts + prior_frames
            )
        variances = variances.maximum(self.variance_floor).clamp_min(1e-10)
        log_weights = (counts / totals).clamp_min(_SMALLEST_WEIGHT).log()
        news = log_weights[..., 0], means, variances.log()
        is_used = torch.arange(counts.shape[1], device=counts.device) < self.sizes[:, None]
        are_known = is_used & (totals[..., 0] > 0), counts >= _FEWEST_FRAMES, counts >= _FEWEST_FRAMES
        for own, new, is_known in zip(self._first(counts.shape[1]), news, are_known, strict=True):
            own.copy_(torch.where(is_known, new, own))

    @torch.no_grad()
    def split(self, counts: Tensor, size: int, frames_per_component: float) -> None:
        """Halve the heaviest components until each mixture has `size`, or too few frames to go on."""
        counts = nn.functional.pad(counts, (0, self.logits.shape[1] - counts.shape[1]))
        affordable = (counts.sum(1) / frames_per_component).clamp_max(min(size, counts.shape[1])).long()
        while len(rows := torch.nonzero(self.sizes < affordable)[:, 0]):
            old, new = counts[rows].argmax(1), self.sizes[rows]
            step = _SPLIT_DISTANCE * (0.5 * self.log_variances[rows, old]).exp()
            self.means[rows, new] = self.means[rows, old] + step
            self.means[rows, old] -= step
            self.log_variances[rows, new] = self.log_variances[rows, old]
            self.logits[rows, old] = self.logits[rows, new] = self.logits[rows, old] - math.log(2)
            counts[rows, old] = counts[rows, new] = counts[rows, old] / 2
            self.sizes[rows] += 1

    def grow(self, size: int) -> None:
        """Split every mixture to `size` components, whatever its occupancy."""
        weights = self.in_use().log_weights.detach().exp()
        self.split(2 * size * weights, size, 1)

    def in_use(self) -> Mixtures:
        """On the CPU, where asking costs no wait, with room for no more components than the largest has."""
        is_cheap = self.sizes.is_cpu and not torch.compiler.is_compiling()
        room = max(int(self.sizes.max()), 1) if is_cheap else self.logits.shape[1]
        logits, means, log_variances = self._first(room)
        unused = torch.arange(logits.shape[1], device=self.sizes.device) >= self.sizes[:, None]
        log_weights = logits.masked_fill(unused, -math.inf).log_softmax(1)
        return Mixtures(self.sizes, log_weights, means, log_variances.maximum(self.variance_floor.log()))

    def _first(self, components: int) -> tuple[Tensor, Tensor, Tensor]:
        return self.logits[:, :components], self.means[:, :components], self.log_variances[:, :components]
