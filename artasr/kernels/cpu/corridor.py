"""Baum-Welch's scoring and recursions for Gaussian mixtures, with each state held to a range of frames: its stay.

That leaves about six states a frame, too few for vectors, so the recursions are scalar, in float64, and rescaled at
each frame. Rescaling could lose a path, so no alpha may fall below a floor. That errs only upwards, and so the result
is right unless a floored alpha has a posterior. Then the kernel gives the utterance up.
"""

from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.gaussians import SMALLEST_POSTERIOR, MixtureArrays, score_tile, turn_frames
from artasr.kernels.cpu.simd import LANES, element, load, maximum, store
from artasr.kernels.cpu.threads import done_by_team, next_task

_FLOOR = 1e-140  # above the smallest that `simd.wide_exp` gives
_NEGLIGIBLE = 1e-12
_WIDEST = 128  # states a frame. The trellis is held whole, so a wider one is left to the general kernel


class Transcripts(NamedTuple):
    """A `TransitionGraph`'s arrays, with probabilities for weights. Transitions are numbered from 1; 0 is none."""

    initial: np.ndarray
    final: np.ndarray
    pdfs: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    arc_transitions: np.ndarray
    final_transitions: np.ndarray


class Corridor(NamedTuple):
    """Of a batch or of one utterance. A state's values for the frames of its stay lie side by side."""

    firsts: np.ndarray  # (B, S) frames
    stops: np.ndarray
    # (B, S + 1) where each state's values begin. It has room for a vector more than it needs.
    places: np.ndarray


class _Arcs(NamedTuple):
    """Those into state s are from starts[s] to starts[s + 1]."""

    starts: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    transitions: np.ndarray


class _Trellis(NamedTuple):
    """Frame t has the states from lows[t] to highs[t], and state s's cell is rows[t] + s."""

    lows: np.ndarray
    highs: np.ndarray
    rows: np.ndarray
    alphas: np.ndarray
    arrivals: np.ndarray  # alpha before the emission, and before rescaling


@kernel
def expect(
    counter: np.ndarray,
    features: np.ndarray,
    lengths: np.ndarray,
    graphs: Transcripts,
    corridor: Corridor,
    mixtures: MixtureArrays,
    results: tuple[np.ndarray, ...],
) -> None:
    """Fill the (B,) totals, which stay -inf if it gives up; the (B, transitions) counts; and, by the corridor's places,
    the posteriors, with a bit for each that counts. A task is an utterance."""
    if done_by_team(counter):
        return
    (_, frames, width), (totals, counts, posteriors, bits) = features.shape, results
    stride = ((frames // LANES + 2) | 1) * LANES  # odd, so that a tile's vectors do not share cache sets
    turned, tops = simd.aligned(width * stride, features), simd.aligned(stride, features)
    densities, rows = simd.aligned(mixtures.constants.shape[1] * LANES, features), np.full(LANES, 0)
    while True:
        utterance = next_task(counter)
        if utterance >= len(features):
            return
        own = Corridor(corridor.firsts[utterance], corridor.stops[utterance], corridor.places[utterance])
        length, begin, end = lengths[utterance], own.places[0], own.places[-1]
        trellis = _trellis(own, length)
        if len(trellis.alphas) == 0:
            continue
        for first in range(0, length + LANES, LANES):
            for lane in range(LANES):
                rows[lane] = (utterance * frames + min(first + lane, length - 1)) * width
            turn_frames(features, rows, turned, first, stride)
        scratch = densities, np.full(len(mixtures.sizes), -1), np.full(len(own.firsts), 0)
        _score(turned, stride, graphs.pdfs[utterance], own, mixtures, scratch, posteriors)
        emissions, arcs = simd.aligned(end - begin, totals), _arcs(graphs, utterance)
        total = _exponentiate(posteriors, own, length, tops, emissions)
        total += _advance(emissions, graphs.initial[utterance], arcs, own, trellis)
        shares = np.zeros((2, len(own.firsts)))
        ends = graphs.final[utterance], graphs.final_transitions[utterance]
        total += _retreat(ends, arcs, own, trellis, shares, counts[utterance], posteriors)
        if total > -np.inf:
            totals[utterance] = total
            for place in range(begin, end, LANES):
                bits[place // LANES] = simd.lanes_above(load(posteriors, (place,)), SMALLEST_POSTERIOR)


@simd.inline
def _trellis(corridor: Corridor, length: int) -> _Trellis:
    """With no cells if the corridor is too wide."""
    firsts, stops, _ = corridor
    lows, highs, rows = np.full(length, 0), np.full(length, 0), np.full(length, 0)
    for state in range(len(firsts)):
        if firsts[state] < stops[state]:
            highs[firsts[state]] = state + 1
    low = high = cells = 0
    for t in range(length):
        high = max(high, highs[t])
        while low < high and stops[low] <= t:
            low += 1
        lows[t], highs[t], rows[t] = low, high, cells - low
        cells += high - low
    cells *= cells <= _WIDEST * length
    return _Trellis(lows, highs, rows, np.empty(cells), np.empty(cells))


@simd.inline
def _arcs(graphs: Transcripts, index: int) -> _Arcs:
    targets, weights = graphs.targets[index], graphs.weights[index]
    starts, count = np.full(graphs.pdfs.shape[1] + 1, 0), len(weights)
    for arc in range(count):
        starts[targets[arc]] += weights[arc] > 0
    for state in range(1, len(starts)):
        starts[state] += starts[state - 1]
    arcs = _Arcs(starts, np.full(count, 0), np.empty(count), np.full(count, 0))
    for arc in range(count):
        if weights[arc] > 0:
            starts[targets[arc]] = place = starts[targets[arc]] - 1
            arcs.sources[place], arcs.weights[place] = graphs.sources[index, arc], weights[arc]
            arcs.transitions[place] = graphs.arc_transitions[index, arc]
    return arcs


@plain_kernel
def _score(
    turned: np.ndarray,
    stride: int,
    pdfs: np.ndarray,
    corridor: Corridor,
    mixtures: MixtureArrays,
    scratch: tuple[np.ndarray, ...],
    scores: np.ndarray,
) -> None:
    """What the last state with the same mixture has scored already is copied."""
    (firsts, stops, places), (densities, latest, scored_to) = corridor, scratch
    for state in range(len(pdfs)):
        first, stop, p = firsts[state], stops[state], pdfs[state]
        if first == stop:
            continue
        row, other, t = places[state] - first, latest[p], first
        if other >= 0 and firsts[other] <= first:
            while t < min(stop, scored_to[other]):
                store(scores, (row + t,), load(scores, (places[other] - firsts[other] + t,)))
                t = min(t + LANES, scored_to[other])
        while t < stop:
            store(scores, (row + t,), score_tile(turned, t, stride, mixtures, p, densities))
            t += LANES
        latest[p], scored_to[state] = state, t


@plain_kernel
def _exponentiate(
    scores: np.ndarray, corridor: Corridor, length: int, tops: np.ndarray, emissions: np.ndarray
) -> float:
    """exp(score - the frame's best). Gives the sum of the best, and leaves the scores as zeros."""
    firsts, stops, places = corridor
    for t in range(0, length + LANES, LANES):
        store(tops, (t,), simd.filled(tops, -np.inf))
    for state in range(len(firsts)):
        for t in range(firsts[state], stops[state], LANES):
            own = simd.before_lane(load(scores, (places[state] + t - firsts[state],)), stops[state] - t)
            store(tops, (t,), maximum(load(tops, (t,)), own))
    for state in range(len(firsts)):
        for t in range(firsts[state], stops[state], LANES):
            place = places[state] + t - firsts[state]
            own = simd.before_lane(load(scores, (place,)) - load(tops, (t,)), stops[state] - t)
            store(emissions, (place - places[0],), simd.wide_exp(own, emissions))
    for place in range(places[0], places[-1], LANES):
        store(scores, (place,), simd.filled(scores, 0.0))
    total = 0.0
    for t in range(length):
        total += tops[t]
    return total


@plain_kernel
def _advance(
    emissions: np.ndarray, initial: np.ndarray, arcs: _Arcs, corridor: Corridor, trellis: _Trellis
) -> float:
    """alpha[t, j] = emission[t, j] sum_i alpha[t - 1, i] weight[i, j] / top[t - 1]. Gives the sum of log top."""
    (firsts, stops, places), (lows, highs, rows, alphas, arrivals) = corridor, trellis
    total, product, top, origin = 0.0, 1.0, 1.0, element(places, 0)
    before = before_low = before_count = 0
    for t in range(len(rows)):
        product *= top
        if not _FLOOR < product < 1 / _FLOOR:
            total, product = total + np.log(product), 1.0
        scale, top, row, low, high = 1 / top, _FLOOR, element(rows, t), element(lows, t), element(highs, t)
        for state in range(low, high):
            first, alpha, arrival = element(firsts, state), 0.0, 0.0
            if first <= t < element(stops, state):
                for arc in range(element(arcs.starts, state), element(arcs.starts, state + 1)):
                    source = element(arcs.sources, arc)
                    if np.uint64(source - before_low) < np.uint64(before_count):
                        arrival += element(alphas, before + source) * element(arcs.weights, arc)
                if t == 0:
                    arrival = element(initial, state)
                alpha = arrival * scale * element(emissions, element(places, state) - origin + t - first)
                alpha = alpha if alpha > _FLOOR else _FLOOR
                top = alpha if alpha > top else top
            alphas[np.uint64(row + state)], arrivals[np.uint64(row + state)] = alpha, arrival
        before, before_low, before_count = row, low, high - low
    return total + np.log(product)


@plain_kernel
def _retreat(
    ends: tuple[np.ndarray, np.ndarray],
    arcs: _Arcs,
    corridor: Corridor,
    trellis: _Trellis,
    shares: np.ndarray,
    counts: np.ndarray,
    posteriors: np.ndarray,
) -> float:
    """posterior[t - 1, i] = sum_j posterior[t, j] * (the share of i -> j in what arrived at j).

    Gives log sum_s alpha[s] final[s] of the last frame, or -inf to give up.
    """
    (firsts, _, places), (final, final_transitions) = corridor, ends
    lows, highs, rows, alphas, arrivals = trellis
    last, total = len(rows) - 1, 0.0
    low, high = lows[last], highs[last]  # of the states that have a posterior
    for state in range(low, high):
        total += alphas[rows[last] + state] * final[state]
    for state in range(low, high if total > 0 else low):
        shares[last & 1, state] = alphas[rows[last] + state] * final[state] / total
        counts[final_transitions[state]] += shares[last & 1, state]
    for t in range(last, -1, -1):
        now, earlier = shares[t & 1], shares[~t & 1]
        row, before = element(rows, t), element(rows, max(t - 1, 0))
        before_low = element(lows, max(t - 1, 0))
        before_count = element(highs, t - 1) - before_low if t else 0
        in_use, low, high = range(low, high), len(firsts), 0
        for state in in_use:
            posterior, now[np.uint64(state)] = element(now, state), 0
            if posterior < _NEGLIGIBLE:
                continue
            if element(alphas, row + state) <= _FLOOR:
                return -np.inf
            posteriors[np.uint64(element(places, state) + t - element(firsts, state))] = posterior
            ratio = posterior / element(arrivals, row + state)
            for arc in range(element(arcs.starts, state), element(arcs.starts, state + 1)):
                source = element(arcs.sources, arc)
                if np.uint64(source - before_low) < np.uint64(before_count):
                    flow = ratio * element(alphas, before + source) * element(arcs.weights, arc)
                    earlier[np.uint64(source)] += flow
                    counts[np.uint64(element(arcs.transitions, arc))] += flow
                    low, high = min(low, source), max(high, source + 1)
    return np.log(total)
