"""Viterbi in float64, whose sums stay exact over hours of speech.

No back-pointers are stored: the way back needs only one state a frame, whose best arc is found again.
"""

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.diagonals import MARGIN, Diagonals, GraphArrays, arrange_weights, find_diagonals
from artasr.kernels.cpu.simd import LANES, inline, load, maximum, store
from artasr.kernels.cpu.threads import kernel, next_task


@kernel
def best_paths(
    counter: np.ndarray,
    scores: np.ndarray,
    graphs: GraphArrays,
    lengths: np.ndarray,
    span: int,
    best: np.ndarray,
    states: np.ndarray,
) -> None:
    """Fill `best` and `states` for each utterance that this thread takes.

    The trellis holds `span` frames. Longer utterances keep one row of each span, and compute it again.
    """
    width = graphs.initial.shape[1] + LANES + 2 * MARGIN
    trellis = np.empty((span + 1, width))
    kept = np.empty(((scores.shape[1] - 1) // span + 1, width))
    graph = -1

    while True:
        utterance = next_task(counter)
        if utterance >= len(scores):
            return
        if graph != utterance % len(graphs.initial):
            graph = utterance % len(graphs.initial)
            diagonals = find_diagonals(graphs, graph)
            weights = arrange_weights(graphs, graph, diagonals)
            weights_valid = True
            for slot in range(len(weights)):
                weights_valid = weights_valid and weights[slot] < np.inf
            for row in range(len(trellis)):
                for margin in (0, MARGIN + len(diagonals.pdfs)):
                    store(trellis, (row, margin), simd.filled(trellis, -np.inf))
        length = lengths[utterance]
        if length == 0:
            continue

        valid = weights_valid
        for start in range(0, length, span):
            if start > 0:
                for column in range(width):
                    trellis[0, column] = kept[start // span, column] = trellis[span, column]
            valid &= _advance(
                trellis, scores, utterance, start, min(start + span, length), diagonals, weights
            )
        top, state = -np.inf, -1
        final = len(weights) - len(diagonals.pdfs)
        for candidate in range(len(diagonals.pdfs)):
            ending = trellis[(length - 1) % span + 1, MARGIN + candidate] + weights[final + candidate]
            if ending > top:
                top, state = ending, candidate
        best[utterance] = top if valid else np.nan
        if state < 0 or not valid:
            continue

        for start in range((length - 1) // span * span, -1, -span):
            stop = min(start + span, length)
            if stop < length:
                for column in range(width if start > 0 else 0):
                    trellis[0, column] = kept[start // span, column]
                _advance(trellis, scores, utterance, start, stop, diagonals, weights)
            for t in range(stop - 1, start - 1, -1):
                states[utterance, t] = state
                if t > 0:
                    state = _best_source(trellis, t - start, state, diagonals, weights)


@kernel
def _advance(
    trellis: np.ndarray,
    scores: np.ndarray,
    utterance: int,
    start: int,
    stop: int,
    diagonals: Diagonals,
    weights: np.ndarray,
) -> bool:
    """delta[t, j] = max_i(delta[t - 1, i] + weight[i, j]) + score[t, j], into row t - start + 1.

    Returns whether the scores were free of NaN and +inf.
    """
    first, origins, _, pdfs = diagonals
    initial = first[-1] * LANES
    zero = poison = simd.filled(scores, 0.0)
    for t in range(start, stop):
        row, end = t - start, 0
        for block in range(len(first) - 1):
            begin, end = end, first[np.uint64(block + 1)]
            top = simd.filled(trellis, -np.inf)
            if t == 0:
                top = load(weights, (initial + block * LANES,))
            else:
                for diagonal in range(np.uint64(begin), np.uint64(end)):
                    weight = load(weights, (np.int64(diagonal) * LANES,))
                    top = maximum(load(trellis, (row, origins[diagonal])) + weight, top)
            score = simd.gather(scores, (utterance, t, 0), pdfs, block * LANES)
            store(trellis, (row + 1, MARGIN + block * LANES), top + simd.converted(score, trellis))
            poison = poison + maximum(zero, score) * zero  # zero times an infinity is NaN
    return simd.lane_sum(poison) == 0


@inline
def _best_source(trellis: np.ndarray, row: int, state: int, diagonals: Diagonals, weights: np.ndarray) -> int:
    block, lane = state // LANES, state % LANES
    top, best = -np.inf, 0
    for diagonal in range(diagonals.first[block], diagonals.first[block + 1]):
        source = diagonals.origins[diagonal] + lane - MARGIN
        arriving = trellis[row, MARGIN + source] + weights[diagonal * LANES + lane]
        if arriving > top or (arriving == top > -np.inf and source < best):
            top, best = arriving, source
    return best
