"""Scores and statistics of diagonal Gaussian mixtures, for only the states and frames that matter.

With u = x - centre, a component's log density is its constant plus the sum of a u^2 + b u over the dimensions. The
centre is its mixture's, so the terms stay small and hardly cancel. The lanes hold a tile of frames. Features and
scores have at least LANES values a frame, of which the last may be padding.
"""

from typing import Any, NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, store
from artasr.kernels.cpu.threads import done_by_team, next_task

CHUNK = 64  # frames that share a fetch of a mixture's parameters, and a word of marks
GROUP = 4  # components scored together, which keeps the multipliers busy
SMALLEST_POSTERIOR = 1e-5
_ROUNDING = 1.5 * 2**23  # a float32 of this size has no fraction


class MixtureArrays(NamedTuple):
    sizes: np.ndarray  # (P,) components in use
    constants: np.ndarray  # (P, M), where M is a multiple of GROUP
    centres: np.ndarray  # (P, D), padded as the features are
    factors: np.ndarray  # (P, M / GROUP, D, 2 * GROUP) a and b of each component in a group


class Runs(NamedTuple):
    """Where the posteriors that count are. Bit k of a run stands for its frame + k, and for its place + k * stride."""

    owners: np.ndarray  # their mixtures, in ascending order
    bits: np.ndarray
    frames: np.ndarray  # which count through all utterances
    places: np.ndarray  # among the posteriors
    stride: int


@plain_kernel
def prepare(means: np.ndarray, precisions: np.ndarray, mixtures: MixtureArrays) -> None:
    """Fill in the components in use. The constants come as the log densities at their means."""
    sizes, constants, centres, factors = mixtures
    for p in range(len(sizes)):
        for m in range(sizes[p]):
            for d in range(means.shape[2]):
                centres[p, d] += means[p, m, d] / np.float32(sizes[p])
        for m in range((sizes[p] + GROUP - 1) // GROUP * GROUP):
            own, group, place = (
                np.uint64(min(m, sizes[p] - 1)),
                np.uint64(m // GROUP),
                np.uint64(2 * (m % GROUP)),
            )
            total = 0.0
            for d in range(np.uint64(means.shape[2])):
                precision, offset = precisions[p, own, d], means[p, own, d] - centres[p, d]
                factors[p, group, d, place] = np.float32(-0.5) * precision
                factors[p, group, d, place + np.uint64(1)] = precision * offset
                total += precision * offset * offset
            constants[p, m] = constants[p, m] - 0.5 * total if m < sizes[p] else -np.inf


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
    if done_by_team(counter):
        return
    (_, frames, width), count = features.shape, scores.shape[2]
    chunks, rows = (frames + CHUNK - 1) // CHUNK, np.full(LANES, 0)
    tiles, turned = simd.aligned(width * CHUNK, features), simd.aligned(count * CHUNK, features)
    densities = simd.aligned(mixtures.constants.shape[1] * LANES, features)
    while True:
        task = next_task(counter)
        utterance, chunk = task // chunks, task % chunks
        if utterance >= len(features):
            return
        length, origin = min(CHUNK, lengths[utterance] - chunk * CHUNK), utterance * frames + chunk * CHUNK
        for frame in range(max(length, 0), min(CHUNK, frames - chunk * CHUNK)):
            for column in range(count):
                scores[utterance, chunk * CHUNK + frame, column] = 0
        for first in range(0, length, LANES):
            for lane in range(LANES):
                rows[lane] = (origin + min(first + lane, length - 1)) * width
            turn_frames(features, rows, tiles, first * width, LANES)
        for column in range(count):
            p = columns[utterance, column] if column < columns.shape[1] else -1
            for first in range(0, length, LANES):
                score = (
                    score_tile(tiles, first * width, LANES, mixtures, p, densities)
                    if p >= 0
                    else simd.filled(tiles, 0.0)
                )
                store(turned, (first * count + column * LANES,), score)
        for first in range(0, length, LANES):
            for lane in range(LANES):
                rows[lane] = (origin + min(first + lane, length - 1)) * count
            for run in range(0, count, LANES):
                start = min(run, count - LANES)
                simd.transpose((turned, first * count + start * LANES, LANES), (scores, start, rows, 0))


@inline
def turn_frames(features: np.ndarray, rows: np.ndarray, tiles: np.ndarray, tile: int, stride: int) -> None:
    """The frames that start at `rows` become a tile: D vectors, `stride` apart."""
    for run in range(0, features.shape[2], LANES):
        start = min(run, features.shape[2] - LANES)
        simd.transpose((features, start, rows, 0), (tiles, tile + start * stride, stride))


@inline
def score_tile(
    tiles: np.ndarray, tile: int, stride: int, mixtures: MixtureArrays, p: int, densities: np.ndarray
) -> Any:
    top, total = _densities(tiles, tile, np.int64(stride), mixtures, p, densities)
    return top + simd.log(total) if element(mixtures.sizes, p) > 1 else top


@plain_kernel
def _densities(
    tiles: np.ndarray, tile: int, stride: int, mixtures: MixtureArrays, p: int, densities: np.ndarray
) -> tuple[Any, Any]:
    """Put each component's weighted density over exp(top) into `densities`, and give top and their sum."""
    sizes, constants, centres, factors = mixtures
    size, (_, groups, dimensions, _) = element(sizes, p), factors.shape
    top, zero, one = simd.filled(tiles, -np.inf), simd.filled(tiles, 0.0), simd.filled(tiles, 1.0)
    if size == 1:
        even = odd = zero  # two sums, so that each addition need not wait for the last
        for d in range(dimensions):
            u = load(tiles, (tile + d * stride,)) - element(centres, p * centres.shape[1] + d)
            even, odd = odd, u * u * element(factors, (p * groups * dimensions + d) * 2 * GROUP) + even
        return even + odd + element(constants, p * groups * GROUP), one
    for first in range(0, size, GROUP):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
        for d in range(dimensions):
            u = load(tiles, (tile + d * stride,)) - element(centres, p * centres.shape[1] + d)
            square, own = (
                u * u,
                simd.pointer(factors, ((p * groups * GROUP + first) * dimensions + d * GROUP) * 2),
            )
            a0, b0 = square * own[0] + a0, u * own[1] + b0
            a1, b1 = square * own[2] + a1, u * own[3] + b1
            a2, b2 = square * own[4] + a2, u * own[5] + b2
            a3, b3 = square * own[6] + a3, u * own[7] + b3
        top = _keep(a0 + b0, constants, p, first, densities, top)
        top = _keep(a1 + b1, constants, p, first + 1, densities, top)
        top = _keep(a2 + b2, constants, p, first + 2, densities, top)
        top = _keep(a3 + b3, constants, p, first + 3, densities, top)
    total = zero
    for m in range(size):
        share = _exp(load(densities, (m * LANES,)) - top)
        store(densities, (m * LANES,), share)
        total = total + share
    return top, total


@inline
def _exp(logs: Any) -> Any:
    """For logs <= 0. It is right to float32's precision of 1, which is all that a share of a mixture needs."""
    logs = maximum(logs, -50.0)
    power = logs * (1 / np.log(2)) + _ROUNDING - _ROUNDING
    x = logs - power * np.log(2)
    return (
        (((((x * (1 / 720) + 1 / 120) * x + 1 / 24) * x + 1 / 6) * x + 0.5) * x + 1) * x + 1
    ) * simd.power_of_two(power)


@inline
def _keep(terms: Any, constants: np.ndarray, p: int, m: int, densities: np.ndarray, top: Any) -> Any:
    density = terms + element(constants, p * constants.shape[1] + m)
    store(densities, (m * LANES,), density)
    return maximum(top, density)


@plain_kernel
def mark_occupied(counter: np.ndarray, posteriors: np.ndarray, marks: np.ndarray) -> None:
    """Set bit k of marks[b, c, u] if frame k of chunk c has a posterior that counts. A task is an utterance."""
    if done_by_team(counter):
        return
    _, frames, count = posteriors.shape
    while True:
        utterance = next_task(counter)
        if utterance >= len(posteriors):
            return
        for frame in range(frames):
            for run in range(0, count, LANES):
                start = min(run, count - LANES)
                found = simd.lanes_above(
                    simd.magnitude(load(posteriors, (utterance, frame, start))), SMALLEST_POSTERIOR
                )
                while found:
                    marks[utterance, frame // CHUNK, start + simd.lowest_bit(found)] |= 1 << frame % CHUNK
                    found &= found - 1


@kernel
def accumulate(
    counter: np.ndarray,
    features: np.ndarray,
    posteriors: np.ndarray,
    runs: Runs,
    starts: np.ndarray,
    mixtures: MixtureArrays,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Fill the counts, sums and squares, from (B, T, D) frames with posteriors of either sign.

    Mixture p has the runs from starts[p] to starts[p + 1]. It is a task, so the sums do not depend on the number of
    threads.
    """
    if done_by_team(counter):
        return
    width, (counts, sums, squares) = features.shape[2], results
    room, padded = mixtures.constants.shape[1], (width + LANES - 1) // LANES * LANES
    rows, weights = np.full(LANES, 0), simd.aligned(LANES, features)
    tiles = (
        simd.aligned(width * LANES, features),
        simd.aligned(room * LANES, features),
        simd.aligned(2 * padded * LANES, features),
    )
    moments = simd.aligned(room * 2 * padded, sums)
    while True:
        p = next_task(counter)
        if p >= len(counts):
            return
        size, filled, own_counts = element(mixtures.sizes, p), 0, counts[p]
        for place in range(size * 2 * padded):
            moments[place] = 0
        for run in range(starts[p], starts[p + 1]):
            bits, frame, place = runs.bits[run], runs.frames[run], runs.places[run]
            while bits:
                k = simd.lowest_bit(bits)
                rows[filled], weights[filled] = (
                    (frame + k) * width,
                    element(posteriors, place + k * runs.stride),
                )
                bits, filled = bits & bits - 1, filled + 1
                if filled == LANES:
                    _add_tile(features, rows, weights, mixtures, p, tiles, own_counts, moments)
                    filled = 0
        if filled:
            for lane in range(filled, LANES):
                rows[lane], weights[lane] = rows[0], 0
            _add_tile(features, rows, weights, mixtures, p, tiles, own_counts, moments)
        for m in range(size):
            _uncentre(
                moments[2 * m * padded :], own_counts[m], mixtures.centres[p], sums[p, m], squares[p, m]
            )


@plain_kernel
def _uncentre(
    moments: np.ndarray, count: float, centres: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> None:
    """From the sums of u and u^2 to those of x and x^2. The results are as wide as the features."""
    padded = (len(centres) + LANES - 1) // LANES * LANES
    for run in range(0, padded, LANES):
        start = min(run, len(centres) - LANES)
        centre, offsets = simd.converted(load(centres, (start,)), moments), load(moments, (run,))
        total = centre * count + offsets
        store(sums, (start,), total)
        store(squares, (start,), centre * (offsets + total) + load(moments, (padded + run,)))


@plain_kernel
def _add_tile(
    features: np.ndarray,
    rows: np.ndarray,
    posteriors: np.ndarray,
    mixtures: MixtureArrays,
    p: int,
    tiles: tuple[np.ndarray, ...],
    counts: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add to the sums of u and u^2. Those of one tile are small enough to be taken in float32."""
    (tile, shares, powers), size, width = tiles, element(mixtures.sizes, p), features.shape[2]
    padded, scale, zero = len(powers) // (2 * LANES), load(posteriors, (0,)), simd.filled(powers, 0.0)
    store(shares, (0,), simd.filled(shares, 1.0))
    if size > 1:
        turn_frames(features, rows, tile, 0, LANES)
        scale = scale / _densities(tile, np.int64(0), np.int64(LANES), mixtures, p, shares)[1]
    for run in range(0, padded, LANES):
        start = min(run, width - LANES)
        centre = load(mixtures.centres, (p, start))
        for lane in range(LANES):
            u = load(features, (0, 0, element(rows, lane) + start)) - centre
            store(powers, (2 * lane * padded + run,), u)
            store(powers, ((2 * lane + 1) * padded + run,), u * u)
    for m in range(size):
        store(shares, (m * LANES,), load(shares, (m * LANES,)) * scale)
        chosen = simd.lanes_above(simd.magnitude(load(shares, (m * LANES,))), SMALLEST_POSTERIOR)
        if not chosen:
            continue
        counts[m] += simd.lane_sum(simd.converted(_counted(load(shares, (m * LANES,))), counts))
        # Three vectors of each sum stay in registers. At the end the last is repeated.
        for a in range(0, padded, 3 * LANES):
            b, c, left = min(a + LANES, padded - LANES), min(a + 2 * LANES, padded - LANES), chosen
            sum_a = sum_b = sum_c = square_a = square_b = square_c = zero
            while left:
                lane, left = simd.lowest_bit(left), left & left - 1
                weight, place = element(shares, m * LANES + lane), 2 * lane * padded
                sum_a = load(powers, (place + a,)) * weight + sum_a
                sum_b = load(powers, (place + b,)) * weight + sum_b
                sum_c = load(powers, (place + c,)) * weight + sum_c
                square_a = load(powers, (place + padded + a,)) * weight + square_a
                square_b = load(powers, (place + padded + b,)) * weight + square_b
                square_c = load(powers, (place + padded + c,)) * weight + square_c
            _add_moments(moments, 2 * m * padded + a, padded, sum_a, square_a)
            if b > a:
                _add_moments(moments, 2 * m * padded + b, padded, sum_b, square_b)
            if c > b:
                _add_moments(moments, 2 * m * padded + c, padded, sum_c, square_c)


@inline
def _add_moments(moments: np.ndarray, place: int, padded: int, sums: Any, squares: Any) -> None:
    store(moments, (place,), load(moments, (place,)) + simd.converted(sums, moments))
    store(moments, (place + padded,), load(moments, (place + padded,)) + simd.converted(squares, moments))


@inline
def _counted(weights: Any) -> Any:
    return simd.where_above(weights, SMALLEST_POSTERIOR) - simd.where_above(
        weights * -1.0, SMALLEST_POSTERIOR
    )
