"""Viterbi in float64, whose sums stay exact over hours of speech.

No back-pointers are stored: the way back needs only one state a frame, whose best arc is found again.
"""

from typing import Any

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.bands import Band, close_row, find_band, moved_on
from artasr.kernels.cpu.columns import Columns, find_columns, read_tile
from artasr.kernels.cpu.diagonals import (
    GROUP,
    MARGIN,
    Diagonals,
    GraphArrays,
    arrange_weights,
    find_diagonals,
)
from artasr.kernels.cpu.simd import LANES, element, inline, inner, load, maximum, store
from artasr.kernels.cpu.threads import done_by_team, next_task

Network = tuple[Diagonals, Columns, Band, np.ndarray]  # a graph, with its weights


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
    if done_by_team(counter):
        return
    (_, frames, columns), widest = scores.shape, (graphs.initial.shape[1] // LANES + 1) * LANES + 2 * MARGIN
    kept = np.empty(((frames - 1) // span + 1) * widest)
    trellis = simd.aligned((span + 1) * widest, kept)
    room = trellis, kept, simd.aligned(columns * LANES, scores), simd.aligned(LANES * widest, scores)

    utterance = next_task(counter)
    while utterance < len(scores):
        graph = utterance % len(graphs.initial)
        diagonals = find_diagonals(graphs, graph)
        network = (
            diagonals,
            find_columns(diagonals.pdfs, columns, columns),
            find_band(graphs, graph, diagonals),
            arrange_weights(graphs, graph, diagonals),
        )
        while utterance < len(scores) and utterance % len(graphs.initial) == graph:
            length, origin, path = lengths[utterance], utterance * frames, states[utterance]
            best[utterance] = _best_path(scores, origin, length, span, network, room, path)
            utterance = next_task(counter)


@inner
def _best_path(
    scores: np.ndarray,
    origin: int,
    length: int,
    span: int,
    network: Network,
    room: tuple[Any, ...],
    path: np.ndarray,
) -> float:
    (diagonals, _, band, weights), (trellis, kept, _, _) = network, room
    states, width = len(diagonals.pdfs), len(diagonals.pdfs) + MARGIN
    for t in range(len(path)):
        path[t] = -1
    if length == 0:
        return -np.inf
    poison = simd.filled(weights, 0.0)
    for place in range(0, len(weights), LANES):
        poison = simd.poisoned(poison, load(weights, (place,)))
    is_valid = simd.lane_sum(poison) == 0
    for start in range(0, length, span):
        simd.copy(trellis, span * width, kept, start // span * width, width if start else 0)
        is_valid &= _advance(scores, origin, start, length, span, network, room)
    if not is_valid:
        return np.nan
    top, state, last = -np.inf, -1, ((length - 1) % span + 1) * width + MARGIN
    low, high = moved_on(band, length - 1, length, 0, 0)
    for candidate in range(low * LANES, high * LANES):
        ending = trellis[last + candidate] + weights[len(weights) - states + candidate]
        if ending > top:
            top, state = ending, candidate

    for start in range((length - 1) // span * span if state >= 0 else -1, -1, -span):
        if start + span < length:
            _advance(scores, origin, start, length, span, network, room)
        state = _walk_back(trellis, start, min(start + span, length), state, diagonals, weights, path)
    return top


@inner
def _advance(
    scores: np.ndarray,
    origin: int,
    start: int,
    length: int,
    span: int,
    network: Network,
    room: tuple[Any, ...],
) -> bool:
    """delta[t, j] = max_i(delta[t - 1, i] + weight[i, j]) + score[t, j], into row t - start + 1, for a span of frames.

    Returns whether the scores were free of NaN and +inf.
    """
    ((first, origins, _, _, pdfs), columns, band, weights), (trellis, kept, by_column, by_state) = (
        network,
        room,
    )
    states, width, stop = len(pdfs), len(pdfs) + MARGIN, min(start + span, length)
    simd.copy(kept, start // span * width, trellis, 0, width if start else 0)
    store(trellis, (width,), simd.filled(trellis, -np.inf))  # one row's right margin is the next one's left
    poison, (low, high) = simd.filled(scores, 0.0), moved_on(band, start, length, 0, 0)
    for tile in range(start, stop, LANES):
        frames = min(LANES, stop - tile)
        read_tile(scores, origin + tile, frames, columns, by_column)
        for number in range(len(columns.used)):
            poison = simd.poisoned(poison, load(by_column, (element(columns.used, number),)))
        for state in range(
            low * LANES, moved_on(band, tile + frames - 1, length, low, high)[1] * LANES, LANES
        ):
            simd.transpose((by_column, 0, columns.places, state), (by_state, state, states))

        for t in range(tile, tile + frames):
            row, emitted, diagonal = (t - start) * width, (t - tile) * states, element(first, low)
            after = row + width + MARGIN
            for block in range(low, high):
                if t == 0:
                    top = load(weights, (len(weights) - 2 * states + block * LANES,))
                else:
                    top = _best_of_group(trellis, row, origins, weights, diagonal)
                    diagonal += GROUP
                    while diagonal < element(first, block + 1):
                        top = maximum(_best_of_group(trellis, row, origins, weights, diagonal), top)
                        diagonal += GROUP
                score = simd.converted(load(by_state, (emitted + block * LANES,)), trellis)
                store(trellis, (after + block * LANES,), top + score)
            low, high = close_row(band, trellis, after, t, length, low, high, -np.inf)
    return simd.lane_sum(poison) == 0


@inline
def _best_of_group(
    trellis: np.ndarray, row: int, origins: np.ndarray, weights: np.ndarray, first: int
) -> Any:
    a, b, c = simd.load_three(weights, first * LANES)
    a = a + load(trellis, (row + element(origins, first),))
    b = b + load(trellis, (row + element(origins, first + 1),))
    c = c + load(trellis, (row + element(origins, first + 2),))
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
