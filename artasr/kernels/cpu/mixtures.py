"""The sparse Gaussian kernels, as functions of float32 tensors."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from artasr.kernels.cpu import gaussians
from artasr.kernels.cpu.simd import LANES
from artasr.kernels.cpu.threads import as_array, share_tasks, wide_enough

_recent: deque[tuple[list[np.ndarray], gaussians.MixtureArrays]] = deque(
    maxlen=4
)  # enough for the usual streams


def scores(
    features: Tensor, lengths: Tensor, columns: Tensor, mixtures: Sequence[Tensor], wanted: Tensor | None
) -> Tensor:
    (batch, frames, _), count = features.shape, columns.shape[1]
    found = features.new_empty(batch, frames, max(count, LANES))
    bits = np.zeros((0, 0, 0), np.uint8) if wanted is None else as_array(wanted)
    inputs = (*map(as_array, (wide_enough(features), lengths, columns)), bits, _arrays(*mixtures))
    share_tasks(gaussians.score_frames, batch * -(-frames // gaussians.CHUNK), *inputs, found.numpy())
    return found[..., :count].contiguous()


def statistics(
    features: Tensor, posteriors: Tensor, columns: Tensor, mixtures: Sequence[Tensor]
) -> list[Tensor]:
    """The counts, sums and squares."""
    shape, values = mixtures[2].shape, as_array(wide_enough(posteriors))
    owners = np.pad(
        as_array(columns), ((0, 0), (0, values.shape[2] - columns.shape[1])), constant_values=-1
    ).ravel()
    places = owners.argsort(kind="stable")
    starts = owners[places].searchsorted(np.arange(shape[0] + 1))
    results = np.zeros(shape[:2]), np.zeros(shape), np.zeros(shape)
    inputs = (
        as_array(wide_enough(features)),
        values,
        _marks(gaussians.mark_occupied, values, np.int64),
        places,
        starts,
        _arrays(*mixtures),
    )
    share_tasks(gaussians.accumulate, shape[0], *inputs, results)
    return list(map(torch.from_numpy, results))


def near(posteriors: Tensor) -> Tensor:
    """The `wanted` of `scores`. An utterance that had no path wants all."""
    bits = _marks(gaussians.mark_wanted, as_array(wide_enough(posteriors)), np.uint8)
    bits[~bits.any((1, 2))] = 255
    return torch.from_numpy(bits)


def _marks(mark: Any, posteriors: np.ndarray, dtype: type) -> np.ndarray:
    batch, frames, count = posteriors.shape
    marks = np.zeros((batch, -(-frames // gaussians.CHUNK), count), dtype)
    share_tasks(mark, batch, posteriors, marks)
    return marks


def _arrays(*mixtures: Tensor) -> gaussians.MixtureArrays:
    """Comparing the parameters costs a tenth of preparing them, and no way of changing them gets past it."""
    parameters = list(map(as_array, mixtures))
    for seen, arrays in list(_recent):
        if all(map(np.array_equal, seen, parameters)):
            return arrays
    _recent.appendleft(([part.copy() for part in parameters], arrays := _prepared(*mixtures)))
    return arrays


def _prepared(
    sizes: Tensor, log_weights: Tensor, means: Tensor, log_variances: Tensor
) -> gaussians.MixtureArrays:
    used, dimensions = as_array(sizes).clip(1, means.shape[1]), means.shape[2]
    room, groups = used.max(), -(-used.max() // gaussians.GROUP)
    log_variances, constants = (
        log_variances[:, :room],
        np.zeros((len(used), groups * gaussians.GROUP), np.float32),
    )
    constants[:, :room] = as_array(
        log_weights[:, :room] - 0.5 * (log_variances.sum(2) + dimensions * math.log(2 * math.pi))
    )
    factors = np.empty((len(used), groups, dimensions, 2 * gaussians.GROUP), np.float32)
    arrays = gaussians.MixtureArrays(used, constants, np.zeros((len(used), dimensions), np.float32), factors)
    gaussians.prepare(as_array(means), as_array(log_variances.neg().exp_()), arrays)
    return arrays
