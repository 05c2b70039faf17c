"""Scores and statistics of diagonal Gaussian mixtures, for only the states and frames that matter.

Component m of mixture p has log density constants[p, m] - |x * scales[p, :, m] + shifts[p, :, m]|^2.
"""

from typing import NamedTuple

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, inline, load, maximum, store
from artasr.kernels.cpu.threads import kernel, next_task

TILE = 4 * LANES  # frames scored together: enough independent sums to keep the multipliers busy
SMALLEST_POSTERIOR = 1e-5
GROUPS = 16  # of mixtures, each a task when gathering statistics


class MixtureArrays(NamedTuple):
    """M is a multiple of LANES, and the components that are not in use have a constant of -inf."""

    sizes: np.ndarray  # (P,) components in use
    constants: np.ndarray  # (P, M)
    scales: np.ndarray  # (P, D, M)
    shifts: np.ndarray  # (P, D, M)


@kernel
def score_frames(
    counter: np.ndarray,
    features: np.ndarray,
    lengths: np.ndarray,
    columns: np.ndarray,
    mixtures: MixtureArrays,
    scores: np.ndarray,
) -> None:
    """Fill scores[b, t, u] from mixture columns[b, u], unless that is negative. A task is one tile of frames."""
    sizes, constants, scales, shifts = mixtures
    dimensions = features.shape[2]
    tiles = (features.shape[1] + TILE - 1) // TILE
    tile = np.empty((dimensions, TILE), np.float32)
    densities = np.empty((constants.shape[1], TILE), np.float32)
    summed = np.empty(TILE, np.float32)
    zero = simd.filled(tile, 0.0)
    while True:
        task = next_task(counter)
        utterance, start = task // tiles, task % tiles * TILE
        if utterance >= len(features):
            return
        count = min(TILE, lengths[utterance] - start)
        if count <= 0:
            continue
        for frame in range(TILE):
            for d in range(dimensions):
                tile[d, frame] = features[utterance, start + min(frame, count - 1), d]

        for column in range(columns.shape[1]):
            p = columns[utterance, column]
            if p < 0:
                continue
            for m in range(sizes[p]):
                sum0 = sum1 = sum2 = sum3 = zero
                for d in range(dimensions):
                    scale, shift = scales[p, d, m], shifts[p, d, m]
                    z0 = load(tile, (d, 0)) * scale + shift
                    z1 = load(tile, (d, LANES)) * scale + shift
                    z2 = load(tile, (d, 2 * LANES)) * scale + shift
                    z3 = load(tile, (d, 3 * LANES)) * scale + shift
                    sum0, sum1, sum2, sum3 = z0 * z0 + sum0, z1 * z1 + sum1, z2 * z2 + sum2, z3 * z3 + sum3
                constant = simd.filled(tile, constants[p, m])
                store(densities, (m, 0), constant - sum0)
                store(densities, (m, LANES), constant - sum1)
                store(densities, (m, 2 * LANES), constant - sum2)
                store(densities, (m, 3 * LANES), constant - sum3)
            for lane in range(0, TILE, LANES):
                top, total = simd.filled(tile, -np.inf), zero
                for m in range(sizes[p]):
                    top = maximum(top, load(densities, (m, lane)))
                for m in range(sizes[p]):
                    total = total + simd.exp(load(densities, (m, lane)) - top)
                store(summed, (lane,), top + simd.log(total))
            for frame in range(count):
                scores[utterance, start + frame, column] = summed[frame]


@kernel
def accumulate(
    counter: np.ndarray,
    features: np.ndarray,
    posteriors: np.ndarray,
    columns: np.ndarray,
    mixtures: MixtureArrays,
    counts: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Add up the statistics of (B, T, D) frames with (B, T, U) posteriors of either sign. D is a multiple of LANES.

    A mixture belongs to one task, so the sums do not depend on the number of threads.
    """
    shares = np.empty(mixtures.constants.shape[1], np.float32)
    while True:
        group = next_task(counter)
        if group >= GROUPS:
            return
        for utterance in range(len(features)):
            frames = features[utterance]
            for column in range(np.uint64(columns.shape[1])):
                p = columns[utterance, column]
                if p < 0 or p % GROUPS != group:
                    continue
                for frame in range(np.uint64(len(frames))):
                    posterior = posteriors[utterance, frame, column]
                    if not abs(posterior) > SMALLEST_POSTERIOR:
                        continue
                    scale = posterior / _densities(frames, frame, mixtures, p, shares)
                    for m in range(mixtures.sizes[p]):
                        weight = np.float64(scale * shares[m])
                        if abs(weight) > SMALLEST_POSTERIOR:
                            counts[p, m] += weight
                            for d in range(0, frames.shape[1], LANES):
                                x = simd.converted(load(frames, (frame, d)), sums)
                                store(sums, (p, m, d), x * weight + load(sums, (p, m, d)))
                                store(squares, (p, m, d), x * weight * x + load(squares, (p, m, d)))


@inline
def _densities(
    features: np.ndarray, frame: int, mixtures: MixtureArrays, p: int, shares: np.ndarray
) -> float:
    """Put the components' weighted densities at one frame, up to a factor, into `shares`. Gives their sum."""
    sizes, constants, scales, shifts = mixtures
    zero, tops = simd.filled(shares, 0.0), simd.filled(shares, -np.inf)
    for m in range(0, sizes[p], LANES):
        even = odd = zero  # two sums, so that each addition need not wait for the last
        for d in range(np.uint64(0), np.uint64(features.shape[1]), np.uint64(2)):
            after = d + np.uint64(1)
            z0 = load(scales, (p, d, m)) * features[frame, d] + load(shifts, (p, d, m))
            z1 = load(scales, (p, after, m)) * features[frame, after] + load(shifts, (p, after, m))
            even, odd = z0 * z0 + even, z1 * z1 + odd
        store(shares, (m,), load(constants, (p, m)) - even - odd)
        tops = maximum(tops, load(shares, (m,)))
    top, total = simd.lane_maximum(tops), zero
    for m in range(0, sizes[p], LANES):
        store(shares, (m,), simd.exp(load(shares, (m,)) - top))
        total = total + load(shares, (m,))
    return simd.lane_sum(total)
