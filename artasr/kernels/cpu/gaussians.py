"""Scores and statistics of diagonal Gaussian mixtures, for only the states and frames that matter.

Component m of mixture p has log density constants[p, m] - |x * scales[p, m] + shifts[p, m]|^2.
"""

from typing import NamedTuple

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, store
from artasr.kernels.cpu.threads import kernel, next_task, plain_kernel

TILE = 2 * LANES  # frames scored together, against two components: enough sums to keep the multipliers busy
CHUNK = 4 * TILE  # frames that share one fetch of a mixture's parameters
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
    columns: np.ndarray,
    mixtures: MixtureArrays,
    scores: np.ndarray,
) -> None:
    """Fill scores[b, t, u] from mixture columns[b, u], unless that is negative. A task is a chunk of frames."""
    _, frames, dimensions = features.shape
    chunks, count = (frames + CHUNK - 1) // CHUNK, columns.shape[1]
    tiles = simd.aligned(dimensions * CHUNK, features)
    densities = simd.aligned((mixtures.constants.shape[1] + 1) * TILE, features)
    while True:
        task = next_task(counter)
        utterance, start = task // chunks, task % chunks * CHUNK
        if utterance >= len(features):
            return
        length, origin = min(CHUNK, lengths[utterance] - start), utterance * frames + start
        for frame in range((length + TILE - 1) // TILE * TILE):
            source, place = (origin + min(frame, length - 1)) * dimensions, frame // TILE * TILE * dimensions
            for d in range(dimensions):
                tiles[np.uint64(place + d * TILE + frame % TILE)] = element(features, source + d)
        for column in range(count):
            p = columns[utterance, column]
            for first in range(0, length if p >= 0 else 0, TILE):
                _score_tile(tiles, first * dimensions, mixtures, p, densities)
                for frame in range(min(TILE, length - first)):
                    scores[utterance, np.uint64(start + first + frame), column] = element(densities, frame)


@plain_kernel
def _score_tile(tiles: np.ndarray, tile: int, mixtures: MixtureArrays, p: int, densities: np.ndarray) -> None:
    """The mixture's log density at each frame of a (D, TILE) tile, into the start of `densities`."""
    sizes, constants, scales, shifts = mixtures
    size, (_, room, dimensions) = sizes[p], scales.shape
    top = other_top = simd.filled(tiles, -np.inf)
    for m in range(0, size, 2):
        n = min(m + 1, size - 1)
        first, second = (p * room + m) * dimensions, (p * room + n) * dimensions
        sum0 = sum1 = simd.filled(tiles, element(constants, p * room + m))
        sum2 = sum3 = simd.filled(tiles, element(constants, p * room + n))
        for d in range(dimensions):
            x, y = load(tiles, (tile + d * TILE,)), load(tiles, (tile + d * TILE + LANES,))
            scale, shift = element(scales, first + d), element(shifts, first + d)
            z0, z1 = x * scale + shift, y * scale + shift
            scale, shift = element(scales, second + d), element(shifts, second + d)
            z2, z3 = x * scale + shift, y * scale + shift
            sum0, sum1, sum2, sum3 = sum0 - z0 * z0, sum1 - z1 * z1, sum2 - z2 * z2, sum3 - z3 * z3
        store(densities, (m * TILE,), sum0)
        store(densities, (m * TILE + LANES,), sum1)
        store(densities, (n * TILE,), sum2)
        store(densities, (n * TILE + LANES,), sum3)
        top, other_top = maximum(top, maximum(sum0, sum2)), maximum(other_top, maximum(sum1, sum3))
    if size > 1:
        total = other_total = simd.filled(tiles, 0.0)
        for m in range(size):
            total = total + simd.exp(load(densities, (m * TILE,)) - top)
            other_total = other_total + simd.exp(load(densities, (m * TILE + LANES,)) - other_top)
        store(densities, (0,), top + simd.log(total))
        store(densities, (LANES,), other_top + simd.log(other_total))


@kernel
def mark_occupied(counter: np.ndarray, posteriors: np.ndarray, marks: np.ndarray) -> None:
    """Set bit k of marks[b, w, u] if frame 64 w + k has a posterior that counts. A task is an utterance."""
    while True:
        utterance = next_task(counter)
        if utterance >= len(posteriors):
            return
        for frame in range(posteriors.shape[1]):
            own, words, bit = posteriors[utterance, frame], marks[utterance, frame // 64], 1 << frame % 64
            for column in range(len(own)):
                words[column] |= bit if abs(own[column]) > np.float32(SMALLEST_POSTERIOR) else 0


@kernel
def accumulate(
    counter: np.ndarray,
    features: np.ndarray,
    posteriors: np.ndarray,
    marks: np.ndarray,
    readers: tuple[np.ndarray, np.ndarray],
    mixtures: MixtureArrays,
    counts: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add up the statistics of (B, T, D) frames with (B, T, U) posteriors of either sign.

    `readers` lists the places b * U + u of each mixture in turn, and where each list starts. `moments` is
    (P, M, 2, D), with D rounded up to whole vectors, and that many values can be read from any frame on.
    A task is a mixture, so the sums do not depend on the number of threads.
    """
    (_, frames, width), (_, room, dimensions), (places, starts) = (
        posteriors.shape,
        mixtures.scales.shape,
        readers,
    )
    lanes = (room + LANES - 1) // LANES * LANES
    turned, shares = simd.aligned((2 * dimensions + 1) * lanes, features), simd.aligned(lanes, features)
    while True:
        p = next_task(counter)
        if p >= len(counts):
            return
        size = mixtures.sizes[p]
        if starts[p] < starts[p + 1]:
            _turn(mixtures, p, turned)
        for place in places[starts[p] : starts[p + 1]]:
            utterance, column = place // width, place % width
            for word in range(marks.shape[1]):
                bits = marks[utterance, word, column]
                while bits:
                    frame = utterance * frames + 64 * word + simd.lowest_bit(bits)
                    bits &= bits - 1
                    posterior = element(posteriors, frame * width + column)
                    _add_frame(
                        features,
                        frame * dimensions,
                        dimensions,
                        posterior,
                        turned,
                        size,
                        shares,
                        p,
                        counts,
                        moments,
                    )


@inline
def _turn(mixtures: MixtureArrays, p: int, turned: np.ndarray) -> None:
    """With components in the lanes: for each vector of them the constants, then each dimension's scales and shifts."""
    sizes, constants, scales, shifts = mixtures
    size, dimensions = sizes[p], scales.shape[2]
    for m in range((size + LANES - 1) // LANES * LANES):
        place, own = m // LANES * LANES * (2 * dimensions + 1) + m % LANES, min(m, size - 1)
        turned[place] = constants[p, own] if m < size else -np.inf
        for d in range(dimensions):
            turned[np.uint64(place + (2 * d + 1) * LANES)] = scales[p, own, d]
            turned[np.uint64(place + (2 * d + 2) * LANES)] = shifts[p, own, d]


@plain_kernel
def _add_frame(
    features: np.ndarray,
    start: int,
    dimensions: int,
    posterior: float,
    turned: np.ndarray,
    size: int,
    shares: np.ndarray,
    p: int,
    counts: np.ndarray,
    moments: np.ndarray,
) -> None:
    shares[0], scale, padded = 1, np.float32(posterior), moments.shape[3]
    if size > 1:
        scale /= _densities(features, start, dimensions, turned, size, shares)
    for first in range(0, size, LANES):
        weights = simd.magnitude(load(shares, (first,)) * scale)
        chosen = simd.lanes_above(weights, SMALLEST_POSTERIOR) if size > 1 else 1
        while chosen:
            m = first + simd.lowest_bit(chosen)
            chosen &= chosen - 1
            weight = np.float64(scale * element(shares, m))
            counts[p, m] += weight
            for d in range(0, padded, LANES):
                x = simd.converted(load(features, (start + d,)), moments)
                store(moments, (p, m, 0, d), x * weight + load(moments, (p, m, 0, d)))
                store(moments, (p, m, 1, d), x * weight * x + load(moments, (p, m, 1, d)))


@inline
def _densities(
    features: np.ndarray, start: int, dimensions: int, turned: np.ndarray, size: int, shares: np.ndarray
) -> float:
    """Put the components' weighted densities at one frame, up to a factor, into `shares`. Gives their sum."""
    zero, tops = simd.filled(shares, 0.0), simd.filled(shares, -np.inf)
    for m in range(0, size, LANES):
        place = m * (2 * dimensions + 1)
        even, odd = load(turned, (place,)), zero  # two sums, so that each addition need not wait for the last
        for d in range(dimensions):
            at = place + (2 * d + 1) * LANES
            z = load(turned, (at,)) * element(features, start + d) + load(turned, (at + LANES,))
            even, odd = odd, even - z * z
        store(shares, (m,), even + odd)
        tops = maximum(tops, even + odd)
    top, total = simd.lane_maximum(tops), zero
    for m in range(0, size, LANES):
        store(shares, (m,), simd.exp(load(shares, (m,)) - top))
        total = total + load(shares, (m,))
    return simd.lane_sum(total)
