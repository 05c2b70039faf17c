"""Forward-backward on probabilities that each carry their own exponent.

A probability is mantissa * 2^exponent, both floats, with an exponent of -inf for zero. That has the range
of the log domain, so no path is ever lost, but a sum of arcs needs no exp or log.

The backward pass sends each state's posterior back along its arcs, in the shares that they had of its
alpha. Posteriors lie between 0 and 1, so they need no exponents, and blocks that hold none are skipped.
"""

from typing import Any

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.diagonals import MARGIN, Diagonals, GraphArrays, arrange_weights, find_diagonals
from artasr.kernels.cpu.simd import LANES, inline, load, maximum, store
from artasr.kernels.cpu.threads import kernel, next_task

MANTISSA, EXPONENT = 0, 1
FLOAT32_EXPONENTS = 2.0**22  # sums of a few exponents below this are exact in float32


@kernel
def sum_paths(
    counter: np.ndarray,
    scores: np.ndarray,
    graphs: GraphArrays,
    lengths: np.ndarray,
    span: int,
    results: tuple[np.ndarray, ...],
    needs_float64: np.ndarray,
) -> None:
    """Fill `results`, the arrays of `Posteriors`, for each utterance that this thread takes.

    The trellis holds `span` frames. Longer utterances keep one row of each span, and compute it again.
    """
    totals, pdfs, arcs, initial, final = results
    with_posteriors = pdfs.size > 0 or initial.size > 0
    width = graphs.initial.shape[1] + LANES + 2 * MARGIN
    trellis = np.empty((span + 1, 2, width), scores.dtype)
    kept = np.empty(((scores.shape[1] - 1) // span + 1 if with_posteriors else 1, 2, width), scores.dtype)
    posteriors = np.empty((2, width), scores.dtype)  # of even and of odd frames
    graph = -1

    while True:
        utterance = next_task(counter)
        if utterance >= len(scores):
            return
        if graph != utterance % len(graphs.initial):
            graph = utterance % len(graphs.initial)
            diagonals = find_diagonals(graphs, graph)
            weights, weights_valid = _split_weights(arrange_weights(graphs, graph, diagonals), scores)
            _clear_margins(trellis, len(diagonals.pdfs))
        length = lengths[utterance]
        totals[utterance] = -np.inf
        if length == 0:
            continue

        valid, fits = weights_valid, True
        for start in range(0, length, span):
            if start > 0:
                _copy_row(trellis, span, trellis, 0)
                _copy_row(trellis, span, kept, start // span % len(kept))
            stop = min(start + span, length)
            span_valid, span_fits = _advance(trellis, scores, utterance, start, stop, diagonals, weights)
            valid, fits = valid and span_valid, fits and span_fits
        if valid and not fits and scores.itemsize == 4:
            needs_float64[utterance] = True
            continue
        last_row = (length - 1) % span + 1
        total = _finish(trellis, last_row, diagonals, weights, posteriors, (length - 1) & 1)
        totals[utterance] = total if valid else np.nan
        if total == -np.inf or not valid or not with_posteriors:
            continue

        for state in range(min(final.shape[1], len(diagonals.pdfs))):
            final[utterance, state] = posteriors[(length - 1) & 1, MARGIN + state]
        counts = np.full(diagonals.first[-1] * LANES if initial.size else 0, 0.0)
        for start in range((length - 1) // span * span, -1, -span):
            stop = min(start + span, length)
            if stop < length:
                if start > 0:
                    _copy_row(kept, start // span, trellis, 0)
                _advance(trellis, scores, utterance, start, stop, diagonals, weights)
            _retreat(trellis, utterance, start, stop, diagonals, weights, posteriors, pdfs, counts)
        for state in range(min(initial.shape[1], len(diagonals.pdfs))):
            initial[utterance, state] = posteriors[0, MARGIN + state]
        for arc in range(arcs.shape[1]):
            if diagonals.slots[arc] >= 0:
                arcs[utterance, arc] = counts[diagonals.slots[arc]]


@inline
def _split_weights(rows: np.ndarray, like: np.ndarray) -> tuple[np.ndarray, bool]:
    weights = np.empty((len(rows) // LANES, 2, LANES), like.dtype)
    valid = True
    for row in range(len(weights)):
        for lane in range(LANES):
            valid = valid and rows[row * LANES + lane] < np.inf
            weights[row, EXPONENT, lane] = rows[row * LANES + lane]
        mantissa, exponent = simd.split_exp(load(weights, (row, EXPONENT, 0)))
        store(weights, (row, MANTISSA, 0), mantissa)
        store(weights, (row, EXPONENT, 0), exponent)
    return weights, valid


@inline
def _clear_margins(trellis: np.ndarray, states: int) -> None:
    for row in range(len(trellis)):
        for margin in (0, MARGIN + states):
            store(trellis, (row, MANTISSA, margin), simd.filled(trellis, 1.0))
            store(trellis, (row, EXPONENT, margin), simd.filled(trellis, -np.inf))


@inline
def _copy_row(source: np.ndarray, source_row: int, target: np.ndarray, target_row: int) -> None:
    for part in range(2):
        for column in range(source.shape[2]):
            target[target_row, part, column] = source[source_row, part, column]


@inline
def _arc_terms(
    trellis: np.ndarray, row: int, origin: int, weights: np.ndarray, diagonal: int, top: Any
) -> Any:
    """alpha[source] * weight / 2^top for the arcs of one diagonal."""
    exponent = load(trellis, (row, EXPONENT, origin)) + load(weights, (diagonal, EXPONENT, 0))
    mantissa = load(trellis, (row, MANTISSA, origin)) * load(weights, (diagonal, MANTISSA, 0))
    return mantissa * simd.power_of_two(exponent - top)


@inline
def _arriving(
    trellis: np.ndarray, row: int, begin: int, end: int, origins: np.ndarray, weights: np.ndarray
) -> tuple[Any, Any]:
    """Sum alpha[source] * weight over a block's diagonals, as a mantissa and an exponent."""
    top = simd.filled(trellis, -np.inf)
    for diagonal in range(np.uint64(begin), np.uint64(end)):
        exponent = load(trellis, (row, EXPONENT, origins[diagonal])) + load(weights, (diagonal, EXPONENT, 0))
        top = maximum(exponent, top)
    total = simd.filled(trellis, 0.0)
    for diagonal in range(np.uint64(begin), np.uint64(end)):
        total = total + _arc_terms(trellis, row, origins[diagonal], weights, diagonal, top)
    return total, top


@kernel
def _advance(
    trellis: np.ndarray,
    scores: np.ndarray,
    utterance: int,
    start: int,
    stop: int,
    diagonals: Diagonals,
    weights: np.ndarray,
) -> tuple[bool, bool]:
    """alpha[t, j] = exp(score[t, j]) sum_i alpha[t - 1, i] weight[i, j], into row t - start + 1.

    Returns whether the scores were free of NaN and +inf, and whether the exponents fit float32.
    """
    first, origins, _, pdfs = diagonals
    initial_rows = first[-1]
    zero = poison = reach = simd.filled(scores, 0.0)
    for t in range(start, stop):
        row, end = t - start, 0
        # Two short loops rather than one long one let the processor overlap more blocks.
        for block in range(len(first) - 1):
            score = simd.gather(scores, (utterance, t, 0), pdfs, block * LANES)
            mantissa, exponent = simd.split_exp(score)
            store(trellis, (row + 1, MANTISSA, MARGIN + block * LANES), mantissa)
            store(trellis, (row + 1, EXPONENT, MARGIN + block * LANES), exponent)
            poison = poison + maximum(zero, score) * zero  # zero times an infinity is NaN
        for block in range(len(first) - 1):
            begin, end = end, first[np.uint64(block + 1)]
            if t == 0:
                total = load(weights, (initial_rows + block, MANTISSA, 0))
                top = load(weights, (initial_rows + block, EXPONENT, 0))
            else:
                total, top = _arriving(trellis, row, begin, end, origins, weights)
            place = MARGIN + block * LANES
            mantissa, carry = simd.split(total * load(trellis, (row + 1, MANTISSA, place)))
            exponent = top + load(trellis, (row + 1, EXPONENT, place)) + carry
            store(trellis, (row + 1, MANTISSA, place), mantissa)
            store(trellis, (row + 1, EXPONENT, place), exponent)
            reach = maximum(exponent * zero + simd.magnitude(exponent), reach)  # skips -inf, as NaN
    return simd.lane_sum(poison) == 0, not simd.any_above(reach, FLOAT32_EXPONENTS)


@inline
def _finish(
    trellis: np.ndarray,
    row: int,
    diagonals: Diagonals,
    weights: np.ndarray,
    posteriors: np.ndarray,
    parity: int,
) -> float:
    """Give log sum_s alpha[s] final[s], and set the last frame's posteriors to the shares of that sum."""
    states = len(diagonals.pdfs)
    final_rows = len(weights) - states // LANES
    top = -np.inf
    for state in range(states):
        exponent = weights[final_rows + state // LANES, EXPONENT, state % LANES]
        top = max(top, np.float64(trellis[row, EXPONENT, MARGIN + state] + exponent))
    if top == -np.inf:
        return top
    for column in range(posteriors.shape[1]):
        posteriors[0, column] = posteriors[1, column] = 0
    total = 0.0
    for block in range(states // LANES):
        place = MARGIN + block * LANES
        terms = _arc_terms(trellis, row, place, weights, final_rows + block, simd.filled(trellis, top))
        store(posteriors, (parity, place), terms)
        total += simd.lane_sum(terms)
    for state in range(states):
        posteriors[parity, MARGIN + state] /= total
    return top * np.log(2.0) + np.log(total)


@inline
def _retreat(
    trellis: np.ndarray,
    utterance: int,
    start: int,
    stop: int,
    diagonals: Diagonals,
    weights: np.ndarray,
    posteriors: np.ndarray,
    pdf_posteriors: np.ndarray,
    counts: np.ndarray,
) -> None:
    """posterior[t - 1, i] = sum_j posterior[t, j] * (the share of i -> j in what arrived at j)."""
    first, origins, _, pdfs = diagonals
    zero = simd.filled(trellis, 0.0)
    negligible = 2.0**-50 if trellis.itemsize == 4 else 2.0**-200
    for t in range(stop - 1, start - 1, -1):
        now, before, row = t & 1, 1 - (t & 1), t - start
        mass = zero
        for block in range(len(first) - 1):
            mass = mass + load(posteriors, (now, MARGIN + block * LANES))
            store(posteriors, (before, MARGIN + block * LANES), zero)
        scale = 1 / simd.lane_sum(mass)  # 1 but for rounding, which would add up over a long utterance
        for block in range(len(first) - 1):
            place = MARGIN + block * LANES
            posterior = load(posteriors, (now, place)) * scale
            if not simd.any_above(posterior, negligible):
                continue
            store(posteriors, (now, place), posterior)
            if pdf_posteriors.size:
                simd.scatter_add(pdf_posteriors, (utterance, t, 0), pdfs, block * LANES, posterior)
            if t == 0:
                continue
            begin, end = first[block], first[block + 1]
            total, top = _arriving(trellis, row, begin, end, origins, weights)
            ratio = posterior / maximum(total, negligible)
            for diagonal in range(np.uint64(begin), np.uint64(end)):
                origin = origins[diagonal]
                flow = _arc_terms(trellis, row, origin, weights, diagonal, top) * ratio
                store(posteriors, (before, origin), load(posteriors, (before, origin)) + flow)
                if counts.size:
                    slot = np.int64(diagonal) * LANES
                    store(counts, (slot,), load(counts, (slot,)) + simd.converted(flow, counts))
