"""Scores and statistics of diagonal Gaussian mixtures, for only the states and frames that matter.

With u = x - centre, a component's log density is its constant plus the sum of a u^2 + b u over the dimensions. The
centre is its mixture's, so the terms stay small and hardly cancel. The lanes hold a tile of frames. Features and
scores have at least LANES values a frame, of which the last may be padding.
"""

from typing import Any, NamedTuple

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, store
from artasr.kernels.cpu.threads import kernel, next_task, plain_kernel

CHUNK = 64  # frames that share a fetch of a mixture's parameters, and a word of marks
STEP = 8  # frames that share a bit of `wanted`
GROUP = 4  # components scored together, which keeps the multipliers busy
SMALLEST_POSTERIOR = 1e-5


class MixtureArrays(NamedTuple):
    sizes: np.ndarray  # (P,) components in use
    constants: np.ndarray  # (P, M), where M is a multiple of GROUP
    centres: np.ndarray  # (P, D)
    factors: np.ndarray  # (P, M / GROUP, D, 2 * GROUP) a and b of each component in a group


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
    wanted: np.ndarray,
    mixtures: MixtureArrays,
    scores: np.ndarray,
) -> None:
    """Fill scores[b, t, u] from mixture columns[b, u], unless that is negative. A task is a chunk of frames.

    If `wanted` has a (B, chunks, U) byte, a score may be -inf where that has no bit.
    """
    (_, frames, width), count = features.shape, scores.shape[2]
    chunks, rows, sizes = (frames + CHUNK - 1) // CHUNK, np.full(LANES, 0), mixtures.sizes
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
            _turn_frames(features, rows, tiles, first * width)
        for column in range(count):
            p = columns[utterance, column] if column < columns.shape[1] else -1
            bits = np.int64(wanted[utterance, chunk, column]) if wanted.size and p >= 0 else -1
            for first in range(0, length, LANES):
                score = simd.filled(tiles, 0.0 if p < 0 else -np.inf)
                if p >= 0 and bits >> first // STEP & (1 << LANES // STEP) - 1:
                    top, total = _densities(tiles, first * width, mixtures, p, densities)
                    score = top + simd.log(total) if sizes[p] > 1 else top
                store(turned, (first * count + column * LANES,), score)
        for first in range(0, length, LANES):
            for lane in range(LANES):
                rows[lane] = (origin + min(first + lane, length - 1)) * count
            for run in range(0, count, LANES):
                start = min(run, count - LANES)
                simd.transpose((turned, first * count + start * LANES, LANES), (scores, start, rows, 0))


@inline
def _turn_frames(features: np.ndarray, rows: np.ndarray, tiles: np.ndarray, tile: int) -> None:
    """The frames that start at `rows` become a (D, LANES) tile."""
    for run in range(0, features.shape[2], LANES):
        start = min(run, features.shape[2] - LANES)
        simd.transpose((features, start, rows, 0), (tiles, tile + start * LANES, LANES))


@plain_kernel
def _densities(
    tiles: np.ndarray, tile: int, mixtures: MixtureArrays, p: int, densities: np.ndarray
) -> tuple[Any, Any]:
    """Put each component's weighted density over exp(top) into `densities`, and give top and their sum."""
    sizes, constants, centres, factors = mixtures
    size, (_, groups, dimensions, _) = element(sizes, p), factors.shape
    top, zero, one = simd.filled(tiles, -np.inf), simd.filled(tiles, 0.0), simd.filled(tiles, 1.0)
    if size == 1:
        even = odd = zero  # two sums, so that each addition need not wait for the last
        for d in range(dimensions):
            u = load(tiles, (tile + d * LANES,)) - element(centres, p * dimensions + d)
            even, odd = odd, u * u * element(factors, (p * groups * dimensions + d) * 2 * GROUP) + even
        return even + odd + element(constants, p * groups * GROUP), one
    for first in range(0, size, GROUP):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
        for d in range(dimensions):
            u = load(tiles, (tile + d * LANES,)) - element(centres, p * dimensions + d)
            square, at = u * u, ((p * groups * GROUP + first) * dimensions + d * GROUP) * 2
            a0, b0 = square * element(factors, at) + a0, u * element(factors, at + 1) + b0
            a1, b1 = square * element(factors, at + 2) + a1, u * element(factors, at + 3) + b1
            a2, b2 = square * element(factors, at + 4) + a2, u * element(factors, at + 5) + b2
            a3, b3 = square * element(factors, at + 6) + a3, u * element(factors, at + 7) + b3
        top = _keep(a0 + b0, constants, p, first, densities, top)
        top = _keep(a1 + b1, constants, p, first + 1, densities, top)
        top = _keep(a2 + b2, constants, p, first + 2, densities, top)
        top = _keep(a3 + b3, constants, p, first + 3, densities, top)
    total = zero
    for m in range(size):
        share = simd.exp(load(densities, (m * LANES,)) - top)
        store(densities, (m * LANES,), share)
        total = total + share
    return top, total


@inline
def _keep(terms: Any, constants: np.ndarray, p: int, m: int, densities: np.ndarray, top: Any) -> Any:
    density = terms + element(constants, p * constants.shape[1] + m)
    store(densities, (m * LANES,), density)
    return maximum(top, density)


@plain_kernel
def mark_wanted(counter: np.ndarray, posteriors: np.ndarray, wanted: np.ndarray) -> None:
    """Set the bits of the steps that have any posterior, or are next to a frame that has. A task is an utterance."""
    _, frames, count = posteriors.shape
    while True:
        utterance = next_task(counter)
        if utterance >= len(posteriors):
            return
        for first in range(0, frames, STEP):
            for run in range(0, count, LANES):
                start, top = min(run, count - LANES), simd.filled(posteriors, 0.0)
                for frame in range(max(first - 2, 0), min(first + STEP + 2, frames)):
                    top = maximum(top, load(posteriors, (utterance, frame, start)))
                found = simd.lanes_above(top, 0.0)
                while found:
                    wanted[utterance, first // CHUNK, start + simd.lowest_bit(found)] |= (
                        1 << first % CHUNK // STEP
                    )
                    found &= found - 1


@plain_kernel
def mark_occupied(counter: np.ndarray, posteriors: np.ndarray, marks: np.ndarray) -> None:
    """Set bit k of marks[b, c, u] if frame k of chunk c has a posterior that counts. A task is an utterance."""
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
    marks: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
    mixtures: MixtureArrays,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Fill the counts, sums and squares, from (B, T, D) frames with (B, T, U) posteriors of either sign.

    Mixture p has the columns b * U + u in places[starts[p] : starts[p + 1]]. A task is a mixture, so the sums do not
    depend on the number of threads.
    """
    (_, frames, count), width, (counts, sums, squares) = posteriors.shape, features.shape[2], results
    room, padded = mixtures.constants.shape[1], (width + LANES - 1) // LANES * LANES
    rows, weights = np.full(LANES, 0), simd.aligned(LANES, features)
    tiles = (
        simd.aligned(width * LANES, features),
        simd.aligned(room * LANES, features),
        simd.aligned(2 * padded * LANES, sums),
    )
    moments = simd.aligned(room * 2 * padded, sums)
    while True:
        p = next_task(counter)
        if p >= len(counts):
            return
        size, filled, own_counts = element(mixtures.sizes, p), 0, counts[p]
        for place in range(size * 2 * padded):
            moments[place] = 0
        for number in range(starts[p], starts[p + 1]):
            utterance, column = places[number] // count, places[number] % count
            for chunk in range(marks.shape[1]):
                bits = marks[utterance, chunk, column]
                while bits:
                    frame = utterance * frames + chunk * CHUNK + simd.lowest_bit(bits)
                    rows[filled], weights[filled] = frame * width, element(posteriors, frame * count + column)
                    bits, filled = bits & bits - 1, filled + 1
                    if filled == LANES:
                        _add_tile(features, rows, weights, mixtures, p, tiles, own_counts, moments)
                        filled = 0
        if filled:
            for lane in range(filled, LANES):
                rows[lane], weights[lane] = rows[0], 0
            _add_tile(features, rows, weights, mixtures, p, tiles, own_counts, moments)
        for m in range(size):
            for d in range(sums.shape[2]):
                place = 2 * m * padded + (
                    d if d < padded - LANES else d + padded - width
                )  # the last vector overlaps
                sums[p, m, d], squares[p, m, d] = element(moments, place), element(moments, place + padded)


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
    (tile, shares, powers), size, width = tiles, element(mixtures.sizes, p), features.shape[2]
    padded, scale = len(powers) // (2 * LANES), load(posteriors, (0,))
    last = 2 * padded - LANES
    store(shares, (0,), simd.filled(shares, 1.0))
    if size > 1:
        _turn_frames(features, rows, tile, 0)
        scale = scale / _densities(tile, 0, mixtures, p, shares)[1]
    for lane in range(LANES):
        for run in range(0, padded, LANES):
            x = simd.converted(load(features, (0, 0, element(rows, lane) + min(run, width - LANES))), powers)
            store(powers, (2 * lane * padded + run,), x)
            store(powers, ((2 * lane + 1) * padded + run,), x * x)
    for m in range(size):
        store(shares, (m * LANES,), load(shares, (m * LANES,)) * scale)
        chosen = simd.lanes_above(simd.magnitude(load(shares, (m * LANES,))), SMALLEST_POSTERIOR)
        if chosen:
            counts[m] += simd.lane_sum(simd.converted(_counted(load(shares, (m * LANES,))), counts))
        # Three vectors of sums stay in registers. At the end the last is repeated.
        for run in range(0, 2 * padded if chosen else 0, 3 * LANES):
            a, b, c, own = run, min(run + LANES, last), min(run + 2 * LANES, last), 2 * m * padded
            sum_a, sum_b, sum_c, left = (
                load(moments, (own + a,)),
                load(moments, (own + b,)),
                load(moments, (own + c,)),
                chosen,
            )
            while left:
                lane, left = simd.lowest_bit(left), left & left - 1
                weight, place = np.float64(element(shares, m * LANES + lane)), 2 * lane * padded
                sum_a = load(powers, (place + a,)) * weight + sum_a
                sum_b = load(powers, (place + b,)) * weight + sum_b
                sum_c = load(powers, (place + c,)) * weight + sum_c
            store(moments, (own + a,), sum_a)
            store(moments, (own + b,), sum_b)
            store(moments, (own + c,), sum_c)


@inline
def _counted(weights: Any) -> Any:
    return simd.where_above(weights, SMALLEST_POSTERIOR) - simd.where_above(
        weights * -1.0, SMALLEST_POSTERIOR
    )
