"""Token passing for semi-Markov models, whose states each emit a whole segment.

There are tokens only at the boundaries between frames: one for leaving a state there, and one for entering it. So
paths that are compared have scored the same frames.
"""

from collections.abc import Iterable

import numpy as np

from artasr.decoding.beam_search import (
    TOKEN,
    Network,
    Ngrams,
    _cutoff,
    _find,
    _make_room,
    _write,
    final_scores,
    follow,
)
from artasr.kernels.cpu.simd import inline
from artasr.kernels.cpu.threads import kernel


def search_segments(
    chunks: Iterable[np.ndarray],
    network: Network,
    ngrams: Ngrams,
    language_weight: float,
    beam: float,
    max_active: int,
    keep_losers: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """`search`, for (T, D, P) scores that come some frames at a time."""
    tokens = np.zeros(1 << 16, TOKEN)
    tokens[0] = (0.0, network.start, ngrams.start, -1, -1, 0, 0)
    bounds = np.array([0, 1])
    opened = None
    for scores in chunks:
        opened = np.zeros((scores.shape[1], 2), np.int64) if opened is None else opened
        settings = (language_weight, beam, max_active, keep_losers)
        tokens = _advance(scores, tokens, bounds, opened, network, ngrams, *settings)
    return tokens[: bounds[1]], final_scores(tokens, *bounds, network, ngrams, language_weight)


@kernel
def _advance(
    scores: np.ndarray,
    tokens: np.ndarray,
    bounds: np.ndarray,
    opened: np.ndarray,
    network: Network,
    ngrams: Ngrams,
    language_weight: float,
    beam: float,
    max_active: int,
    keep_losers: bool,
) -> np.ndarray:
    """`bounds` is the range of tokens at the last boundary, and `opened[d]` of those that entered d frames before."""
    table = np.full(1 << 10, -1, np.int32)
    begin, end = bounds[0], bounds[1]
    for step in range(3 * len(scores)):
        # Each frame has three steps: into states, out of states, and from there into junctions.
        frame, closing, to_junctions = scores[step // 3], step % 3 == 1, step % 3 // 2
        best, arrivals = -np.inf, 0
        if closing:
            for d in range(len(opened)):
                for index in range(opened[d, 0], opened[d, 1]):
                    if tokens[index].winner == index:
                        best = max(best, tokens[index].score + frame[d, network.pdfs[tokens[index].state]])
                        arrivals += 1
        else:
            for index in range(begin, end):
                row = 2 * tokens[index].state + to_junctions
                best = max(best, tokens[index].score)
                arrivals += (network.first[row + 1] - network.first[row]) * (tokens[index].winner == index)
        if end + arrivals > len(tokens):
            tokens, removed = _make_room(tokens, opened[-1, 0], end, arrivals, beam if keep_losers else 0.0)
            begin, end, table = begin - removed, end - removed, np.full(len(table), -1, np.int32)
            opened -= removed
        while len(table) < 2 * arrivals:
            table = np.full(2 * len(table), -1, np.int32)

        count, floor = end, -np.inf if to_junctions else best - beam
        if closing:
            for d in range(len(opened)):
                for index in range(opened[d, 0], opened[d, 1]):
                    token = tokens[index]
                    score = token.score + frame[d, network.pdfs[token.state]]
                    if token.winner == index and score > floor:
                        arrival = (
                            score,
                            np.int64(token.state),
                            np.int64(token.history),
                            np.int64(-1),
                            index,
                            d + 1,
                        )
                        count = _arrive(tokens, table, end, count, arrival, keep_losers)
            begin = end
        else:
            cutoff = floor if to_junctions else _cutoff(tokens, begin, end, floor, max_active)
            for index in range(begin, end):
                token = tokens[index]
                if token.winner != index or token.score < cutoff:
                    continue
                row = 2 * token.state + to_junctions
                for arc in range(network.first[row], network.first[row + 1]):
                    score, history, word = (
                        token.score + network.weights[arc],
                        np.int64(token.history),
                        network.words[arc],
                    )
                    if word >= 0 and score > floor:
                        weight, history = follow(ngrams, history, word)
                        score += language_weight * weight
                    if score > floor:
                        arrival = (
                            score,
                            np.int64(network.targets[arc]),
                            np.int64(history),
                            np.int64(word),
                            index,
                            0,
                        )
                        count = _arrive(tokens, table, end, count, arrival, keep_losers)
            if not to_junctions:
                for d in range(len(opened) - 1, 0, -1):
                    opened[d, 0], opened[d, 1] = opened[d - 1, 0], opened[d - 1, 1]
                opened[0, 0], opened[0, 1] = end, count
        end = count
    bounds[0], bounds[1] = begin, end
    return tokens


@inline
def _arrive(
    tokens: np.ndarray, table: np.ndarray, oldest: int, count: int, arrival: tuple, keep_loser: bool
) -> int:
    """Add a token, or let it compete with the one from `oldest` on that has its state and history."""
    score, state, history, word, parent, frames = arrival
    slot = _find(table, tokens, oldest, state, history)
    is_new = table[slot] < oldest
    if is_new:
        table[slot] = count
    elif score > tokens[table[slot]].score:
        holder = tokens[table[slot]]
        score, holder.score = holder.score, score
        word, holder.word = holder.word, word
        parent, holder.parent = holder.parent, parent
        frames, holder.frames = holder.frames, frames
    _write(tokens[count], score, state, history, word, parent, table[slot])
    tokens[count].frames = frames
    return count + (is_new or keep_loser)
