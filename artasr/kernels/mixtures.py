"""Diagonal Gaussian mixtures: dense matrix products in general, sparse CPU or GPU kernels where they apply."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import torch
from torch import Tensor

from artasr.kernels.backends import backend_name, mixture_backend
from artasr.kernels.columns import over_frames, sum_columns
from artasr.kernels.cpu.parameter_sums import LEAST_OCCUPANCY, sum_parameters
from artasr.kernels.cpu.threads import as_array

_DENSE_CELLS = 2**25  # frames times Gaussians in one matrix product


class Mixtures(NamedTuple):
    """P mixtures with room for M components of D dimensions."""

    sizes: Tensor  # (P,) components in use, which come first
    log_weights: Tensor  # (P, M) -inf for those not in use
    means: Tensor  # (P, M, D)
    log_variances: Tensor  # (P, M, D)


class MixtureStatistics(NamedTuple):
    """Sums over frames, weighted by each component's posterior, in float64."""

    counts: Tensor  # (P, M)
    sums: Tensor  # (P, M, D)
    squares: Tensor  # (P, M, D)


def mixture_scores(
    features: Tensor,
    mixtures: Mixtures,
    lengths: Tensor | None = None,
    columns: Tensor | None = None,
) -> Tensor:
    """log sum_m weight[p, m] N(x; mean[p, m], variance[p, m]): (B, T, D) features to (B, T, U) scores.

    `columns` (B, U) names the mixture p of each column, and is all of them by default. Scores past the (B,)
    `lengths`, or in a column marked -1, mean nothing.
    """
    batch, frames, dimensions = features.shape
    if dimensions != mixtures.means.shape[2]:
        raise ValueError(f"the model takes {mixtures.means.shape[2]} values a frame, got {dimensions}")
    features = _widened(features)
    if (kernels := _kernels(features, mixtures)) is None:
        parts = features.flatten(0, 1).split(_dense_frames(mixtures))
        scores = torch.cat([component_scores(part, mixtures).logsumexp(2) for part in parts])
        scores = scores.view(batch, frames, -1)
        return scores if columns is None else scores.gather(2, over_frames(columns, features))
    lengths = torch.full((batch,), frames) if lengths is None else lengths.expand(batch).clamp_max(frames)
    return _SparseScores.apply(kernels, features, lengths, _checked(columns, batch, mixtures), *mixtures)


class _SparseScores(torch.autograd.Function):
    """The gradients by the parameters are EM's statistics, with the scores' gradient in place of posteriors."""

    @staticmethod
    def forward(
        ctx: Any,
        kernels: ModuleType,
        features: Tensor,
        lengths: Tensor,
        columns: Tensor,
        *parameters: Tensor,
    ) -> Tensor:
        ctx.save_for_backward(features, columns, *parameters)
        return kernels.scores(features, lengths, columns, parameters)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        features, columns, *parameters = ctx.saved_tensors
        mixtures, unit = Mixtures(*parameters), gradient.abs().max().clamp_min(1e-30)
        counts, sums, squares = (
            unit * part for part in mixture_statistics(features, gradient / unit, mixtures, columns)
        )
        means, precisions, totals = mixtures.means, (-mixtures.log_variances).exp(), counts[..., None]
        offsets = sums - totals * means
        spreads = squares - means * (sums + offsets)
        parts = (counts, offsets * precisions, 0.5 * (spreads * precisions - totals))
        return None, None, None, None, None, *(part.float() for part in parts)


@torch.no_grad()
def mixture_statistics(
    features: Tensor, posteriors: Tensor, mixtures: Mixtures, columns: Tensor | None = None
) -> MixtureStatistics:
    """Share the (B, T, U) posteriors of `columns` among components, and sum the moments of the features."""
    features = _widened(features)
    if (kernels := _kernels(features, mixtures)) is not None:
        columns = _checked(columns, len(features), mixtures)
        return MixtureStatistics(*kernels.statistics(features, posteriors, columns, mixtures))
    if _suits_kernels(
        features, mixtures
    ):  # on a GPU without Triton, where dense float64 sums would be slower
        on_cpu = features.cpu(), posteriors.cpu(), Mixtures(*(part.cpu() for part in mixtures))
        found = mixture_statistics(*on_cpu, None if columns is None else columns.cpu())
        return MixtureStatistics(*(part.to(features.device) for part in found))
    count, room, dimensions = mixtures.means.shape
    counts = features.new_zeros(count, room, dtype=torch.float64)
    sums, squares = counts.new_zeros(2, count, room, dimensions)
    if columns is not None:
        posteriors = sum_columns(posteriors, columns, count)
    parts = (whole.flatten(0, 1).split(_dense_frames(mixtures)) for whole in (features, posteriors))
    for part, occupancy in zip(*parts, strict=True):
        shares = (component_scores(part, mixtures).softmax(2) * occupancy[..., None]).double()
        counts += shares.sum(0)
        sums += torch.einsum("npm,nd->pmd", shares, part.double())
        squares += torch.einsum("npm,nd->pmd", shares, part.double().square())
    return MixtureStatistics(counts, sums, squares)


def expected_parameters(frames: Tensor, posteriors: Tensor, mixtures: Mixtures) -> tuple[Tensor, Tensor]:
    """Each of (N, D) frames' sums of 1 / variance and of mean / variance, under (N, P) posteriors."""
    precisions = (-mixtures.log_variances).exp()
    parameters = torch.cat([precisions, precisions * mixtures.means], 2)
    if suits_numba(frames, mixtures):
        sums = frames.new_zeros(len(frames), parameters.shape[2])
        inputs = map(
            as_array, (frames, posteriors, mixtures.sizes, _log_peaks(mixtures), mixtures.means, parameters)
        )
        sum_parameters(*inputs, sums.numpy())
    else:
        parts = (whole.split(_dense_frames(mixtures)) for whole in (frames, posteriors))
        shares = (
            component_scores(part, mixtures).softmax(2)
            * (occupancy * (occupancy > LEAST_OCCUPANCY))[..., None]
            for part, occupancy in zip(*parts, strict=True)
        )
        sums = torch.cat([part.flatten(1) @ parameters.flatten(0, 1) for part in shares])
    return sums[:, : frames.shape[1]], sums[:, frames.shape[1] :]


def _checked(columns: Tensor | None, batch: int, mixtures: Mixtures) -> Tensor:
    if columns is None:
        columns = torch.arange(len(mixtures.sizes))
    elif columns.max() >= len(mixtures.sizes):
        raise ValueError(f"the model has {len(mixtures.sizes)} mixtures, so none numbered {columns.max()}")
    return columns.expand(batch, -1)


def component_scores(frames: Tensor, mixtures: Mixtures) -> Tensor:
    """(N, P, M) weighted log densities, with the square multiplied out into one matrix product."""
    with torch.autocast(frames.device.type, enabled=False):  # the terms are large and nearly cancel
        frames = frames.to(mixtures.means.dtype)
        precisions = (-mixtures.log_variances).exp()
        factors = torch.cat([mixtures.means * precisions, -0.5 * precisions], 2)
        constants = _log_peaks(mixtures) - 0.5 * (mixtures.means.square() * precisions).sum(2)
        products = torch.cat([frames, frames.square()], 1) @ factors.flatten(0, 1).T
        return products.view(-1, *constants.shape) + constants


def _log_peaks(mixtures: Mixtures) -> Tensor:
    return mixtures.log_weights - 0.5 * (mixtures.log_variances + math.log(2 * math.pi)).sum(2)


def _dense_frames(mixtures: Mixtures) -> int:
    return max(1, _DENSE_CELLS // mixtures.log_weights.numel())


def _widened(features: Tensor) -> Tensor:
    """Half precision, as an encoder gives under autocast, becomes float32."""
    return features.float() if features.element_size() < 4 else features


def _kernels(features: Tensor, mixtures: Mixtures) -> ModuleType | None:
    """The sparse kernels that run on the features' own device, if any take these tensors."""
    if not _suits_kernels(features, mixtures):
        return None
    name = backend_name(features.device)
    return mixture_backend(name) if name == "triton" or features.is_cpu else None


def suits_numba(features: Tensor, mixtures: Mixtures) -> bool:
    return features.is_cpu and _suits_kernels(features, mixtures)


def _suits_kernels(features: Tensor, mixtures: Mixtures) -> bool:
    tensors = (features, mixtures.log_weights, mixtures.means, mixtures.log_variances)
    if torch.compiler.is_compiling() or (torch.is_grad_enabled() and features.requires_grad):
        return False
    return features.numel() > 0 and all(
        t.device == features.device and t.dtype == torch.float32 for t in tensors
    )
