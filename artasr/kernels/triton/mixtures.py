"""The GPU's Gaussian kernels as functions of tensors, with the arguments of the CPU's."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad
from triton import cdiv

from artasr.kernels.triton.gaussians import (
    CHUNK,
    DIMENSIONS,
    GROUP,
    Chunks,
    Parameters,
    density_kernel,
    moment_kernel,
    score_kernel,
)
from artasr.kernels.triton.launching import launch

SHARE_CELLS = 2**24  # posteriors times components that are held at once


def scores(features: Tensor, lengths: Tensor, columns: Tensor, mixtures: Sequence[Tensor]) -> Tensor:
    (batch, frames, dimensions), count = features.shape, columns.shape[1]
    found, chunks = features.new_zeros(batch, frames, count), cdiv(frames, CHUNK.value)
    lengths, columns = (part.to(features.device, torch.int64).contiguous() for part in (lengths, columns))
    inputs = (features.mT.contiguous(), lengths, columns, _prepared(*mixtures))
    sizes = (frames, chunks, count, mixtures[2].shape[1], dimensions)
    launch(score_kernel, (batch * chunks * count,), *inputs, found, *sizes, warps=1)
    return found


def statistics(
    features: Tensor, posteriors: Tensor, columns: Tensor, mixtures: Sequence[Tensor]
) -> list[Tensor]:
    """The counts, sums and squares. Only the sums of whole chunks are added in float64."""
    parameters, columns = _prepared(*mixtures), columns.to(features.device, torch.int64)
    (count, room, dimensions), (_, num_frames, num_columns) = parameters.means.shape, posteriors.shape
    moments = features.new_zeros(count, room, 1 + 2 * dimensions, dtype=torch.float64)
    occupied = ((posteriors != 0) & (columns >= 0)[:, None]).flatten().nonzero()[:, 0]
    features, posteriors = features.flatten(0, 1).contiguous(), posteriors.flatten().to(features.dtype)
    step = max(SHARE_CELLS // (room * cdiv(moments.shape[2], CHUNK.value)), 1)
    for places in occupied.split(step) if len(occupied) else ():
        owners, order = columns[places // (num_frames * num_columns), places % num_columns].sort(stable=True)
        chunks = _chunks(owners, places[order] // num_columns, count)
        found = _chunk_moments(features, posteriors[places[order]], chunks, parameters)
        moments.index_add_(0, chunks.owners, found.double())

    counts, offsets, spreads = moments.split([1, dimensions, dimensions], 2)
    means = parameters.means.double()
    sums = counts * means + offsets
    return [counts[..., 0].contiguous(), sums, means * (sums + offsets) + spreads]


def _chunks(owners: Tensor, frames: Tensor, count: int) -> Chunks:
    """Cut each mixture's run of the sorted `owners`. Counting the chunks would need a wait, so some are empty."""
    bounds = torch.searchsorted(owners, torch.arange(count + 1, device=owners.device))
    firsts = pad(((bounds.diff() + CHUNK.value - 1) // CHUNK.value).cumsum(0), (1, 0))
    numbers = torch.arange(len(owners) // CHUNK.value + min(count, len(owners)), device=owners.device)
    mixtures = (torch.searchsorted(firsts, numbers, right=True) - 1).clamp_max(count - 1)
    starts = bounds[mixtures] + (numbers - firsts[mixtures]) * CHUNK.value
    return Chunks(mixtures, starts, torch.minimum(starts + CHUNK.value, bounds[mixtures + 1]), frames)


def _chunk_moments(features: Tensor, posteriors: Tensor, chunks: Chunks, parameters: Parameters) -> Tensor:
    (_, room, dimensions), count = parameters.means.shape, len(chunks.owners)
    densities = features.new_full((len(posteriors), room), -math.inf)
    launch(density_kernel, (count,), features, chunks, parameters, densities, room, dimensions, warps=1)
    shares = densities.softmax(1) * posteriors[:, None]
    moments = features.new_zeros(count, room, 1 + 2 * dimensions)
    grid = (count, cdiv(room, GROUP.value), cdiv(dimensions, DIMENSIONS.value))
    launch(moment_kernel, grid, features, chunks, parameters, shares, moments, room, dimensions, warps=1)
    return moments


def _prepared(sizes: Tensor, log_weights: Tensor, means: Tensor, log_variances: Tensor) -> Parameters:
    log_peaks = log_weights - 0.5 * (log_variances + math.log(2 * math.pi)).sum(2)
    parts = (sizes.clamp(1, means.shape[1]), log_peaks, means, (-log_variances).exp())
    return Parameters(*(part.detach().contiguous() for part in parts))
