"""Scores and statistics of diagonal Gaussian mixtures, for only the states and frames that matter.

Component m of mixture p has log density constants[p, m] - |x * scales[p, m] + shifts[p, m]|^2.
"""

from typing import NamedTuple

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, load, maximum, store
from artasr.kernels.cpu.threads import kernel, next_task

TILE = 4 * LANES  # frames scored together: enough independent sums to keep the multipliers busy
MIXTURES_A_TASK = 16  # their posteriors share a cache line
SMALLEST_POSTERIOR = 1e-5


class MixtureArrays(NamedTuple):
    sizes: np.ndarray  # (P,) components in use
    constants: np.ndarray  # (P, M)
    scales: np.ndarray  # (P, M, D)
    shifts: np.ndarray  # (P, M, D)


@kernel
def score_frames(
    counter: np.ndarray,
    features: np.ndarray,
    lengths: np.ndarray,
    needed: np.ndarray,
    mixtures: MixtureArrays,
    scores: np.ndarray,
) -> None:
    """Fill scores[b, t, p] wherever t < lengths[b] and needed[b, p]. A task is one tile of one utterance."""
    sizes, constants, scales, shifts = mixtures
    dimensions = features.shape[2]
    tiles = (features.shape[1] + TILE - 1) // TILE
    tile = np.empty((dimensions, TILE), np.float32)
    densities = np.empty((constants.shape[1], TILE), np.float32)
    parts = np.empty((2, TILE), np.float32)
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

        for p in range(len(sizes)):
            if not needed[utterance, p]:
                continue
            for m in range(sizes[p]):
                sum0 = sum1 = sum2 = sum3 = zero
                for d in range(dimensions):
                    scale, shift = scales[p, m, d], shifts[p, m, d]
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
                    mantissa, exponent = simd.split_exp(load(densities, (m, lane)) - top)
                    total = mantissa * simd.power_of_two(exponent) + total
                store(parts, (0, lane), top)
                store(parts, (1, lane), total)
            for frame in range(count):
                scores[utterance, start + frame, p] = parts[0, frame] + np.log(parts[1, frame])


@kernel
def accumulate(
    counter: np.ndarray,
    features: np.ndarray,
    posteriors: np.ndarray,
    mixtures: MixtureArrays,
    counts: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Add up the statistics of (N, D) frames with (N, P) posteriors. D is a multiple of LANES.

    A mixture belongs to one task, so the sums do not depend on the number of threads.
    """
    sizes, constants, scales, shifts = mixtures
    dimensions = features.shape[1]
    shares = np.empty(constants.shape[1], np.float32)
    while True:
        first = next_task(counter) * MIXTURES_A_TASK
        if first >= len(sizes):
            return
        for frame in range(len(features)):
            for p in range(np.uint64(first), np.uint64(min(first + MIXTURES_A_TASK, len(sizes)))):
                if not posteriors[frame, p] > SMALLEST_POSTERIOR:
                    continue
                top = np.float32(-np.inf)
                for m in range(sizes[p]):
                    distances = simd.filled(features, 0.0)
                    for d in range(0, dimensions, LANES):
                        z = load(features, (frame, d)) * load(scales, (p, m, d)) + load(shifts, (p, m, d))
                        distances = z * z + distances
                    shares[m] = constants[p, m] - simd.lane_sum(distances)
                    top = max(top, shares[m])
                total = np.float32(0)
                for m in range(sizes[p]):
                    shares[m] = np.exp(shares[m] - top) if shares[m] - top > -15 else 0
                    total += shares[m]
                for m in range(sizes[p]):
                    weight = np.float64(posteriors[frame, p] * shares[m] / total)
                    if weight > SMALLEST_POSTERIOR:
                        counts[p, m] += weight
                        for d in range(0, dimensions, LANES):
                            x = simd.widened(load(features, (frame, d)))
                            store(sums, (p, m, d), x * weight + load(sums, (p, m, d)))
                            store(squares, (p, m, d), x * weight * x + load(squares, (p, m, d)))
