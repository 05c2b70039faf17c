"""Kernels for diagonal Gaussian mixtures. They visit only the components in use, of the mixtures that are asked for.

Every product is taken of x - mean, for the component's own mean, so nothing large cancels and float32 is enough.
There is no matrix product, which a GPU may round to TF32.
"""

from typing import NamedTuple

import triton
import triton.language as tl
from torch import Tensor

from artasr.kernels.triton.launching import kernel
from artasr.kernels.triton.wide_logs import INF, add_terms, no_terms, outcome

CHUNK = tl.constexpr(128)  # frames that share a fetch of a mixture's parameters
GROUP = tl.constexpr(4)  # components that share a fetch of a frame
STEP, DIMENSIONS = tl.constexpr(4), tl.constexpr(32)  # frames and values whose moments are taken side by side


class Parameters(NamedTuple):
    sizes: Tensor  # (P,) components in use
    log_peaks: Tensor  # (P, M) weighted log densities at the means
    means: Tensor  # (P, M, D)
    precisions: Tensor  # (P, M, D)


class Chunks(NamedTuple):
    """Posteriors that are not zero, sorted by mixture, and cut into chunks that each have one mixture."""

    owners: Tensor  # (chunks,) that mixture
    starts: Tensor  # (chunks,) the first posterior
    stops: Tensor  # (chunks,)
    frames: Tensor  # (posteriors,) the frame of each, counted through all utterances


@kernel
def score_kernel(
    features: tl.tensor,
    lengths: tl.tensor,
    columns: tl.tensor,
    parameters: Parameters,
    scores: tl.tensor,
    num_frames: tl.int64,
    num_chunks: tl.int32,
    num_columns: tl.int32,
    room: tl.int64,
    dimensions: tl.int64,
) -> None:
    """Fill scores[b, t, u] from (B, D, T) features and mixture columns[b, u], unless that is negative.

    The grid is the utterances times the chunks of frames times the columns.
    """
    task, column = tl.program_id(0) // num_columns, tl.program_id(0) % num_columns
    utterance, start = (task // num_chunks).to(tl.int64), (task % num_chunks).to(tl.int64) * CHUNK
    mixture, length = tl.load(columns + utterance * num_columns + column), tl.load(lengths + utterance)
    if (mixture >= 0) & (start < length):
        frames = start + tl.arange(0, CHUNK)
        used, size = frames < length, tl.load(parameters.sizes + mixture)
        values = features + utterance * dimensions * num_frames + frames
        tally = no_terms(tl.full([CHUNK], 0, features.dtype.element_ty), 1, False)
        for first in range(0, size, GROUP):
            slots, in_use = _components(mixture, first, size, room)
            densities = _densities(values, num_frames, used, parameters, slots, in_use, dimensions)
            tally = add_terms(tally, (densities,), slots, False)
        places = scores + (utterance * num_frames + frames) * num_columns + column
        tl.store(places, outcome(tally, 1, False)[0], used)


@kernel
def density_kernel(
    features: tl.tensor,
    chunks: Chunks,
    parameters: Parameters,
    densities: tl.tensor,
    room: tl.int64,
    dimensions: tl.int64,
) -> None:
    """Fill the (posteriors, M) weighted log densities from (N, D) features. The grid is the chunks."""
    chunk = tl.program_id(0)
    mixture, start, stop = _load_chunk(chunks, chunk)
    entries, size = start + tl.arange(0, CHUNK), tl.load(parameters.sizes + mixture)
    used = entries < stop
    values = features + tl.load(chunks.frames + entries, used, 0) * dimensions
    for first in range(0, tl.where(start < stop, size, 0), GROUP):
        slots, in_use = _components(mixture, first, size, room)
        found = _densities(values, 1, used, parameters, slots, in_use, dimensions)
        tl.store(densities + (entries[None, :] - mixture) * room + slots, found, in_use & used[None, :])


@kernel
def moment_kernel(
    features: tl.tensor,
    chunks: Chunks,
    parameters: Parameters,
    shares: tl.tensor,
    moments: tl.tensor,
    room: tl.int64,
    dimensions: tl.int64,
) -> None:
    """Fill each chunk's (M, 1 + 2 D) sums of 1, x - mean and its square, under the (posteriors, M) `shares`.

    The grid is (chunks, groups of components, tiles of dimensions).
    """
    chunk, first = tl.program_id(0).to(tl.int64), tl.program_id(1).to(tl.int64) * GROUP
    mixture, start, stop = _load_chunk(chunks, chunk)
    size = tl.load(parameters.sizes + mixture)
    if (start < stop) & (first < size):
        components = (first + tl.arange(0, GROUP))[None, :, None]
        axes = (tl.program_id(2).to(tl.int64) * DIMENSIONS + tl.arange(0, DIMENSIONS))[None, None, :]
        in_use, is_axis = components < size, axes < dimensions
        means = tl.load(
            parameters.means + (mixture * room + components) * dimensions + axes, in_use & is_axis, 0
        )
        counts = tl.full([STEP, GROUP, DIMENSIONS], 0, features.dtype.element_ty)
        sums, squares = counts, counts
        for taken in range(start, stop, STEP):
            entries = (taken + tl.arange(0, STEP).to(tl.int64))[:, None, None]
            used = entries < stop
            frames = tl.load(chunks.frames + entries, used, 0)
            offsets = tl.load(features + frames * dimensions + axes, used & is_axis, 0) - means
            weights = tl.load(shares + entries * room + components, used & in_use, 0)
            counts += weights
            sums += weights * offsets
            squares += weights * offsets * offsets
        places = moments + (chunk * room + components) * (1 + 2 * dimensions) + axes
        tl.store(places, tl.sum(counts, 0)[None], in_use & (axes == 0))
        tl.store(places + 1, tl.sum(sums, 0)[None], in_use & is_axis)
        tl.store(places + 1 + dimensions, tl.sum(squares, 0)[None], in_use & is_axis)


@triton.jit
def _load_chunk(chunks: Chunks, chunk: tl.tensor) -> tuple[tl.tensor, ...]:
    return tl.load(chunks.owners + chunk), tl.load(chunks.starts + chunk), tl.load(chunks.stops + chunk)


@triton.jit
def _components(
    mixture: tl.tensor, first: tl.tensor, size: tl.tensor, room: tl.tensor
) -> tuple[tl.tensor, ...]:
    """The (GROUP, 1) slots of a mixture's components from `first`, and whether each is in use."""
    components = (first + tl.arange(0, GROUP))[:, None]
    return mixture * room + components, components < size


@triton.jit
def _densities(
    values: tl.tensor,
    stride: tl.tensor,
    used: tl.tensor,
    parameters: Parameters,
    slots: tl.tensor,
    in_use: tl.tensor,
    dimensions: tl.tensor,
) -> tl.tensor:
    """(GROUP, CHUNK) log weight + log N(x; mean, variance), for the frames whose first values are at `values`."""
    distances = tl.full([GROUP, CHUNK], 0, values.dtype.element_ty)
    for axis in range(dimensions):
        own = slots * dimensions + axis
        offsets = tl.load(values[None, :] + axis * stride, used[None, :], 0) - tl.load(
            parameters.means + own, in_use, 0
        )
        distances += offsets * offsets * tl.load(parameters.precisions + own, in_use, 0)
    return tl.load(parameters.log_peaks + slots, in_use, -INF) - 0.5 * distances
