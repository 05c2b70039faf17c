"""Token passing for semi-Markov models, whose states each emit a whole segment.

There are tokens only at the boundaries between frames: one for leaving a state there, and one for entering it. So
paths that are compared have scored the same frames. A token that leaves a state has taken no arc, and its `arc` is
minus the segment's number of frames.
"""

from collections.abc import Iterable

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.decoding.beam_search import (
    Pruning,
    add_arrival,
    along,
    arcs_of,
    compact_tokens,
    final_scores,
    first_tokens,
    pruning_cutoff,
)
from artasr.decoding.lookahead import Language, Memo, new_memo
from artasr.decoding.network import Network, arc_range
from artasr.kernels.cpu.simd import inline, wide


def search_segments(
    chunks: Iterable[np.ndarray],
    network: Network,
    language: Language,
    language_weight: float,
    pruning: Pruning,
) -> tuple[np.ndarray, np.ndarray]:
    """Run `search` on (frames, durations, pdfs) scores that come in chunks of frames."""
    tokens, bounds = first_tokens(network, language), np.array([0, 1])
    opened = None
    for scores in chunks:
        opened = np.zeros((scores.shape[1], 2), np.int64) if opened is None else opened
        tokens = _advance(scores, tokens, bounds, opened, network, language, language_weight, pruning)
    return tokens[: bounds[1]], final_scores(tokens, *bounds, network, language, language_weight)


@kernel
def _advance(
    scores: np.ndarray,
    tokens: np.ndarray,
    bounds: np.ndarray,
    opened: np.ndarray,
    network: Network,
    language: Language,
    language_weight: float,
    pruning: Pruning,
) -> np.ndarray:
    """Search one chunk of frames, updating `bounds` and `opened` in place.

    `bounds` is the range of tokens at the last boundary, and `opened[d]` that of the tokens which entered a state d
    frames before.
    """
    table, memo = np.full(1 << 10, -1, np.int32), new_memo(language, network.most_steps)
    begin, end, (beam, max_active, _, lattice_beam) = bounds[0], bounds[1], pruning
    for step in range(3 * len(scores)):
        # Each frame has three steps: into states, out of states, and from there into junctions.
        frame, closing, to_junctions = scores[step // 3], step % 3 == 1, step % 3 // 2
        if closing:
            best, arrivals = _survey_segments(tokens, opened, frame, network)
        else:
            best, arrivals = (
                _best_score(tokens, begin, end),
                _count_arrivals(tokens, begin, end, network, to_junctions),
            )
        if end + arrivals > len(tokens):
            tokens, removed = compact_tokens(tokens, opened[-1, 0], end, arrivals, lattice_beam)
            begin, end, table = begin - removed, end - removed, np.full(len(table), -1, np.int32)
            opened -= removed
        while len(table) < 2 * arrivals:
            table = np.full(2 * len(table), -1, np.int32)

        floor = -np.inf if to_junctions else best - beam
        if closing:
            begin, end = end, _close(tokens, table, end, opened, frame, network, floor, lattice_beam)
            continue
        cutoff = floor if to_junctions else pruning_cutoff(tokens, begin, end, floor, max_active)
        live, settings = (begin, end, cutoff), (language_weight, floor, lattice_beam)
        count = _leave(tokens, table, live, to_junctions, network, language, memo, settings)
        if not to_junctions:
            for d in range(len(opened) - 1, 0, -1):
                opened[d, 0], opened[d, 1] = opened[d - 1, 0], opened[d - 1, 1]
            opened[0, 0], opened[0, 1] = end, count
        end = count
    bounds[0], bounds[1] = begin, end
    return tokens


@inline
def _best_score(tokens: np.ndarray, begin: int, end: int) -> float:
    best = -np.inf
    for index in range(begin, end):
        best = max(best, tokens[index].score)
    return best


@plain_kernel
def _count_arrivals(tokens: np.ndarray, begin: int, end: int, network: Network, to_junctions: int) -> int:
    arrivals = 0
    for index in range(begin, end):
        if tokens[index].winner == index:
            first, stop = arc_range(network, tokens[index].state, to_junctions)
            arrivals += stop - first
    return arrivals


@plain_kernel
def _survey_segments(
    tokens: np.ndarray, opened: np.ndarray, frame: np.ndarray, network: Network
) -> tuple[float, int]:
    """Return the best score of the segments that can end with this frame, and their number."""
    best, arrivals = -np.inf, 0
    for d in range(len(opened)):
        for index in range(opened[d, 0], opened[d, 1]):
            if tokens[index].winner == index:
                best = max(best, tokens[index].score + frame[d, network.pdfs[tokens[index].state]])
                arrivals += 1
    return best, arrivals


@plain_kernel
def _close(
    tokens: np.ndarray,
    table: np.ndarray,
    end: int,
    opened: np.ndarray,
    frame: np.ndarray,
    network: Network,
    floor: float,
    lattice_beam: float,
) -> int:
    """End the open segments at this frame, and return the new number of tokens."""
    count = end
    for d in range(len(opened)):
        for index in range(opened[d, 0], opened[d, 1]):
            token = tokens[index]
            score = token.score + frame[d, network.pdfs[token.state]]
            if token.winner == index and score > floor:
                arrival = score, wide(token.state), wide(token.history), token.ahead, -1 - d, index
                count = add_arrival(tokens, table, end, count, arrival, lattice_beam)[0]
    return count


@plain_kernel
def _leave(
    tokens: np.ndarray,
    table: np.ndarray,
    live: tuple[int, int, float],
    to_junctions: int,
    network: Network,
    language: Language,
    memo: Memo,
    settings: tuple[float, float, float],
) -> int:
    """Pass the live tokens along their arcs, and return the new number of tokens."""
    (begin, end, cutoff), (language_weight, floor, lattice_beam), count = live, settings, live[1]
    for index in range(begin, end):
        token = tokens[index]
        if token.winner != index or token.score < cutoff:
            continue
        first, stop, scope, row, steps = arcs_of(token, to_junctions, network, language, memo)
        for number in range(first, stop):
            arc = network.arcs[number]
            score, known = token.score + arc.weight, (scope, row, steps + arc.step)
            if score > floor:
                arrival = along(
                    token, index, number, score, known, network, language, memo, language_weight, floor
                )
                if arrival[0] > floor:
                    count = add_arrival(tokens, table, end, count, arrival, lattice_beam)[0]
    return count
