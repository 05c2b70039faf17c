"""Viterbi in float64, whose sums stay exact over hours of speech.

No back-pointers are stored: the way back needs only one state a frame, whose best arc is found again.
"""

from typing import Any

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.columns import Columns, find_columns, read_tile
from artasr.kernels.cpu.diagonals import (
    GROUP,
    MARGIN,
    Diagonals,
    GraphArrays,
    arrange_weights,
    find_diagonals,
)
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, store
from artasr.kernels.cpu.threads import next_task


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
    frames, widest = scores.shape[1], (graphs.initial.shape[1] // LANES + 1) * LANES + 2 * MARGIN
    kept = np.empty(((frames - 1) // span + 1, widest))
    trellis = simd.aligned((span + 1) * widest, kept)
    tiles = simd.aligned(scores.shape[2] * LANES, scores), simd.aligned(LANES * widest, scores)
    room = trellis, kept, tiles

    utterance = next_task(counter)
    while utterance < len(scores):
        graph = utterance % len(graphs.initial)
        diagonals = find_diagonals(graphs, graph)
        weights = arrange_weights(graphs, graph, diagonals)
        network = diagonals, find_columns(diagonals.pdfs, scores.shape[2]), weights
        is_valid = _prepare(trellis, span, len(diagonals.pdfs) + MARGIN, weights)
        while utterance < len(scores) and utterance % len(graphs.initial) == graph:
            length, origin, path = lengths[utterance], utterance * frames, states[utterance]
            if length > 0:
                best[utterance] = _best_path(scores, origin, length, span, network, is_valid, room, path)
            utterance = next_task(counter)


@inline
def _prepare(trellis: np.ndarray, span: int, width: int, weights: np.ndarray) -> bool:
    """One row's right margin is the next one's left. Tells whether no weight is NaN or +inf."""
    for row in range(span + 2):
        store(trellis, (row * width,), simd.filled(trellis, -np.inf))
    is_valid = True
    for slot in range(len(weights)):
        is_valid &= weights[slot] < np.inf
    return is_valid


@plain_kernel
def _best_path(
    scores: np.ndarray,
    origin: int,
    length: int,
    span: int,
    network: tuple[Diagonals, Columns, np.ndarray],
    is_valid: bool,
    room: tuple[Any, ...],
    path: np.ndarray,
) -> float:
    (diagonals, _, weights), (trellis, kept, tiles) = network, room
    states, width = len(diagonals.pdfs), len(diagonals.pdfs) + MARGIN
    for start in range(0, length, span):
        for column in range(width if start > 0 else 0):
            trellis[column] = trellis[span * width + column]
            kept[start // span, column] = trellis[column]
        is_valid &= _advance(trellis, scores, origin, start, min(start + span, length), network, tiles)
    if not is_valid:
        return np.nan
    top, state, last = -np.inf, -1, ((length - 1) % span + 1) * width + MARGIN
    for candidate in range(states):
        ending = trellis[last + candidate] + weights[len(weights) - states + candidate]
        if ending > top:
            top, state = ending, candidate

    for start in range((length - 1) // span * span if state >= 0 else -1, -1, -span):
        stop = min(start + span, length)
        if stop < length:
            for column in range(width if start > 0 else 0):
                trellis[column] = kept[start // span, column]
            _advance(trellis, scores, origin, start, stop, network, tiles)
        state = _walk_back(trellis, start, stop, state, diagonals, weights, path)
    return top


@plain_kernel
def _advance(
    trellis: np.ndarray,
    scores: np.ndarray,
    origin: int,
    start: int,
    stop: int,
    network: tuple[Diagonals, Columns, np.ndarray],
    tiles: tuple[np.ndarray, np.ndarray],
) -> bool:
    """delta[t, j] = max_i(delta[t - 1, i] + weight[i, j]) + score[t, j], into row t - start + 1.

    Returns whether the scores were free of NaN and +inf.
    """
    ((first, origins, _, _, pdfs), columns, weights), (by_column, by_state) = network, tiles
    blocks, states = len(first) - 1, len(pdfs)
    zero = poison = simd.filled(scores, 0.0)
    for tile in range(start, stop, LANES):
        length = min(LANES, stop - tile)
        read_tile(scores, origin + tile, length, columns, by_column)
        for place in columns.used:
            poison = poison + maximum(zero, load(by_column, (place,))) * zero  # zero times an infinity is NaN
        for state in range(0, states, LANES):
            simd.transpose((by_column, 0, columns.places, state), (by_state, state, states))

        for t in range(tile, tile + length):
            row, diagonal = (t - start) * (states + MARGIN), 0
            for block in range(blocks):
                if t == 0:
                    top = load(weights, ((element(first, blocks) + block) * LANES,))
                else:
                    top = _best_of_group(trellis, row, origins, weights, diagonal)
                    diagonal += GROUP
                    while diagonal < element(first, block + 1):
                        top = maximum(_best_of_group(trellis, row, origins, weights, diagonal), top)
                        diagonal += GROUP
                score = simd.converted(load(by_state, ((t - tile) * states + block * LANES,)), trellis)
                store(trellis, (row + states + 2 * MARGIN + block * LANES,), top + score)
    return simd.lane_sum(poison) == 0


@inline
def _best_of_group(
    trellis: np.ndarray, row: int, origins: np.ndarray, weights: np.ndarray, first: int
) -> Any:
    a = load(trellis, (row + element(origins, first),)) + load(weights, (first * LANES,))
    b = load(trellis, (row + element(origins, first + 1),)) + load(weights, ((first + 1) * LANES,))
    c = load(trellis, (row + element(origins, first + 2),)) + load(weights, ((first + 2) * LANES,))
    return maximum(maximum(a, b), c)


@inline
def _walk_back(
    trellis: np.ndarray,
    start: int,
    stop: int,
    state: int,
    diagonals: Diagonals,
    weights: np.ndarray,
    path: np.ndarray,
) -> int:
    """From the state at frame `stop` - 1 to that before `start`."""
    first, origins, _, _, pdfs = diagonals
    for t in range(stop - 1, start - 1, -1):
        path[t] = state
        row, block, lane, top = (t - start) * (len(pdfs) + MARGIN), state // LANES, state % LANES, -np.inf
        for diagonal in range(element(first, block), element(first, block + 1) if t > 0 else 0):
            source = element(origins, diagonal) + lane - MARGIN
            arriving = element(trellis, row + MARGIN + source) + element(weights, diagonal * LANES + lane)
            if arriving > top or (arriving == top > -np.inf and source < state):
                top, state = arriving, source
    return state
