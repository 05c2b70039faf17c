"""Scores of all segments under mixtures of trajectories, from prefix sums over a tile of frames."""

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, load, maximum, store
from artasr.kernels.cpu.threads import done_by_team, next_task

_TILE = 128  # frames; sums over more would lose precision and leave the cache
_NEGLIGIBLE_NATS = 14.0


@kernel
def score_segments(
    counter: np.ndarray,
    densities: np.ndarray,
    log_weights: np.ndarray,
    first: np.ndarray,
    spans: tuple[np.ndarray, ...],
    scores: np.ndarray,
) -> None:
    """Fill (T, D, P) scores from (K, Q, T) densities. Column p, a task, mixes trajectories first[p] to first[p + 1]."""
    if done_by_team(counter):
        return
    begins, ends, weights = spans
    frames, durations, columns = scores.shape
    room, points = np.diff(first).max(), densities.shape[1]
    sums = np.zeros((room, points, durations + _TILE + 1), np.float32)
    terms, mixed = np.empty((room, LANES), np.float32), np.empty(LANES, np.float32)
    while True:
        column = next_task(counter)
        if column >= columns:
            return
        own = first[column]
        count = first[column + 1] - own
        for start in range(0, frames, _TILE):
            length = min(_TILE, frames - start)
            # sums[..., i] ends before frame start - durations + i.
            for k in range(count):
                for q in range(points):
                    total = np.float32(0)
                    for i in range(max(durations - start, 0), durations + length):
                        sums[k, q, np.uint64(i)] = total
                        total += densities[own + k, q, np.uint64(start - durations + i)]
                    sums[k, q, durations + length] = total
            for now in range(0, length, LANES):
                for d in range(durations):
                    origin, top = durations + now - d, simd.filled(sums, -np.inf)
                    for k in range(count):
                        term = simd.filled(sums, log_weights[own + k])
                        for q in range(points):
                            part = load(sums, (k, q, origin + ends[d, q])) - load(
                                sums, (k, q, origin + begins[d, q])
                            )
                            term = part * weights[d, q] + term
                        store(terms, (k, 0), term)
                        top = maximum(top, term)
                    shares = simd.filled(sums, 0.0)
                    for k in range(count):
                        shares = shares + simd.exp(load(terms, (k, 0)) - top)
                    store(mixed, (0,), top + simd.log(shares))
                    for lane in range(min(LANES, length - now)):
                        t = start + now + lane
                        scores[t, d, column] = mixed[lane] if d <= t else -np.inf


@kernel
def spread_gradient(
    counter: np.ndarray,
    sums: np.ndarray,
    log_weights: np.ndarray,
    first: np.ndarray,
    spans: tuple[np.ndarray, ...],
    gradient: np.ndarray,
    smallest: float,
    by_sums: np.ndarray,
    by_weights: np.ndarray,
) -> None:
    """From the scores' (P, T, D) gradient, where it is above `smallest`, to that by their (Q, T + 1, K) prefix sums."""
    if done_by_team(counter):
        return
    begins, ends, weights = spans
    columns, frames, durations = gradient.shape
    while True:
        column = next_task(counter)
        if column >= columns:
            return
        own, stop = np.uint64(first[column]), np.uint64(first[column + 1])
        shares = np.empty(len(log_weights))
        for t in range(frames):
            for d in range(min(durations, t + 1)):
                if not abs(gradient[column, t, d]) > smallest:
                    continue
                for k in range(own, stop):
                    shares[k] = log_weights[k]
                for q in range(len(sums)):
                    after, before = np.uint64(t - d + ends[d, q]), np.uint64(t - d + begins[d, q])
                    for k in range(own, stop):
                        shares[k] += weights[d, q] * (sums[q, after, k] - sums[q, before, k])
                top, total = shares[own:stop].max(), 0.0
                for k in range(own, stop):
                    shares[k] = np.exp(shares[k] - top) if shares[k] > top - _NEGLIGIBLE_NATS else 0.0
                    total += shares[k]
                for k in range(own, stop):
                    if shares[k] > 0:
                        share = gradient[column, t, d] * shares[k] / total
                        by_weights[k] += share
                        for q in range(len(sums)):
                            by_sums[q, t - d + ends[d, q], k] += share * weights[d, q]
                            by_sums[q, t - d + begins[d, q], k] -= share * weights[d, q]
