"""Token passing over a state graph, with the n-gram model applied as words are met.

A token is the best path so far into one pair of a graph state and a language model state. The two are
never composed in advance, so memory is the sum of their sizes, and back-off is exact.
"""

from typing import NamedTuple

import numpy as np

from artasr.graphs.language_model import EMPTY_HISTORY
from artasr.kernels.cpu.simd import inline
from artasr.kernels.cpu.threads import kernel, plain_kernel

# A losing arrival that is kept for N-best lists is a token too, whose `winner` is another token.
TOKEN = np.dtype(
    [
        ("score", np.float64),
        ("state", np.int32),
        ("history", np.int32),  # state of the language model
        ("word", np.int32),  # met on the arc that was just taken, or negative
        ("parent", np.int32),
        ("winner", np.int32),
        ("frames", np.int32),  # that the token emits, in a segmental search
    ],
    align=True,
)


class Network(NamedTuple):
    """A state graph's arcs by source: state s has those to emitting states in row 2s, to junctions in 2s + 1."""

    start: int
    pdfs: np.ndarray
    final: np.ndarray
    first: np.ndarray
    targets: np.ndarray
    words: np.ndarray
    weights: np.ndarray


class Ngrams(NamedTuple):
    """The arrays of a `LanguageModel`."""

    start: int
    end_label: int
    first: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    backoff_weights: np.ndarray
    backoff_targets: np.ndarray


@plain_kernel
def follow(ngrams: Ngrams, history: int, label: int) -> tuple[float, int]:
    """log P(label | history), and the next history."""
    weight = 0.0
    while True:
        low, high = ngrams.first[history], ngrams.first[history + 1]
        while low < high:
            middle = (low + high) // 2
            if ngrams.labels[middle] == label:
                return weight + ngrams.weights[middle], ngrams.targets[middle]
            low, high = (middle + 1, high) if ngrams.labels[middle] < label else (low, middle)
        if history == EMPTY_HISTORY:
            return -np.inf, EMPTY_HISTORY
        weight += ngrams.backoff_weights[history]
        history = ngrams.backoff_targets[history]


@plain_kernel
def sentence_weight(ngrams: Ngrams, words: np.ndarray) -> float:
    """log P(sentence), of the `word` of each of a path's tokens."""
    total, history = 0.0, np.int64(ngrams.start)
    for label in words:
        if label >= 0:
            weight, history = follow(ngrams, history, label)
            total += weight
    return total + follow(ngrams, history, np.int32(ngrams.end_label))[0]


@kernel
def search(
    scores: np.ndarray,
    network: Network,
    ngrams: Ngrams,
    language_weight: float,
    beam: float,
    max_active: int,
    keep_losers: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Search (T, P) scores. Gives the tokens, and the total score of ending at each, -inf for most."""
    tokens = np.empty(1 << 16, TOKEN)
    table = np.full(1 << 10, -1, np.int32)
    _write(tokens[0], 0.0, network.start, ngrams.start, -1, -1, 0)
    begin, end, cutoff, leader = 0, 1, -np.inf, 0  # the last frame's tokens, and which of them go on

    # Each frame has two steps: into emitting states, and from those into junctions.
    for step in range(2 * len(scores)):
        frame, to_junctions = step // 2, step % 2
        arrivals = _count_arrivals(tokens, begin, end, cutoff, network, to_junctions)
        if end + arrivals > len(tokens):
            tokens, removed = _make_room(tokens, begin, end, arrivals, beam if keep_losers else 0.0)
            begin, end, leader = begin - removed, end - removed, leader - removed
            table = np.full(len(table), -1, np.int32)
        while len(table) < 2 * arrivals:
            table = np.full(2 * len(table), -1, np.int32)

        live, settings = (begin, end, leader, cutoff), (language_weight, beam, keep_losers)
        count, best = _take_arcs(tokens, table, live, scores[frame], to_junctions, network, ngrams, settings)
        if not to_junctions:
            if count == end:
                return tokens[:1], np.full(1, -np.inf)
            begin, leader = end, best
            cutoff = _cutoff(tokens, begin, count, tokens[leader].score - beam, max_active)
        end = count

    return tokens[:end], final_scores(tokens, begin, end, network, ngrams, language_weight)


@plain_kernel
def _count_arrivals(
    tokens: np.ndarray, begin: int, end: int, cutoff: float, network: Network, to_junctions: int
) -> int:
    arrivals = 0
    for index in range(begin, end):
        if tokens[index].winner == index and tokens[index].score >= cutoff:
            row = 2 * tokens[index].state + to_junctions
            arrivals += network.first[row + 1] - network.first[row]
    return arrivals


@plain_kernel
def _take_arcs(
    tokens: np.ndarray,
    table: np.ndarray,
    live: tuple[int, int, int, float],
    scores: np.ndarray,
    to_junctions: int,
    network: Network,
    ngrams: Ngrams,
    settings: tuple[float, float, bool],
) -> tuple[int, int]:
    """One step. Gives the new number of tokens, and the best of those that emit."""
    (begin, end, leader, cutoff), (language_weight, beam, keep_losers) = live, settings
    # Junctions are not pruned as they arrive, since the path that ends the utterance is among them.
    count, floor, best = end, -np.inf, leader
    for turn in range(begin - 1, end):
        index = leader if turn < begin else turn  # the best goes first, to raise the floor at once
        token = tokens[index]
        if turn == leader or token.winner != index or token.score < cutoff:
            continue
        row = 2 * token.state + to_junctions
        for arc in range(network.first[row], network.first[row + 1]):
            state, word, history = network.targets[arc], network.words[arc], np.int64(token.history)
            score = token.score + network.weights[arc]
            if not to_junctions:
                score += scores[network.pdfs[state]]
            if word >= 0 and score > floor:
                weight, history = follow(ngrams, history, word)
                score += language_weight * weight
            if not score > floor:
                continue
            arrival = score, np.int64(state), np.int64(history), np.int64(word), index, 0
            count, holder = _arrive(tokens, table, end, count, arrival, keep_losers)
            if not to_junctions and (best < end or score > tokens[best].score):
                floor, best = score - beam, holder
    return count, best


@kernel
def final_scores(
    tokens: np.ndarray, begin: int, end: int, network: Network, ngrams: Ngrams, language_weight: float
) -> np.ndarray:
    endings = np.full(end, -np.inf)
    for index in range(begin, end):
        if tokens[index].winner == index and network.final[tokens[index].state] > -np.inf:
            weight = follow(ngrams, np.int64(tokens[index].history), np.int32(ngrams.end_label))[0]
            if weight > -np.inf:
                endings[index] = (
                    tokens[index].score + network.final[tokens[index].state] + language_weight * weight
                )
    return endings


@inline
def _write(
    token: np.record, score: float, state: int, history: int, word: int, parent: int, winner: int
) -> None:
    token.score, token.state, token.history = score, state, history
    token.word, token.parent, token.winner = word, parent, winner


@inline
def _find(table: np.ndarray, tokens: np.ndarray, oldest: int, state: int, history: int) -> int:
    """The slot of this pair's token, or a free one. Tokens before `oldest` count as free, so none is cleared."""
    slot = (state + history * 2654435761) & (len(table) - 1)
    while table[slot] >= oldest and (
        tokens[table[slot]].state != state or tokens[table[slot]].history != history
    ):
        slot = (slot + 40503) & (len(table) - 1)
    return slot


@inline
def _arrive(
    tokens: np.ndarray, table: np.ndarray, oldest: int, count: int, arrival: tuple, keep_loser: bool
) -> tuple[int, int]:
    """Add a token, or let it compete with the one from `oldest` on that has its state and history.

    Gives the new number of tokens, and the one that holds the pair.
    """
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
    if is_new or keep_loser:
        _write(tokens[count], score, state, history, word, parent, table[slot])
        tokens[count].frames = frames
    return count + (is_new or keep_loser), table[slot] + 0


@plain_kernel
def _cutoff(tokens: np.ndarray, begin: int, end: int, lowest: float, max_active: int) -> float:
    """Raise the `lowest` score that goes on until about `max_active` tokens do, by bisection."""
    if end - begin <= max_active:
        return lowest
    low, high = np.inf, -np.inf
    for index in range(begin, end):
        low, high = min(low, tokens[index].score), max(high, tokens[index].score)
    low = max(low, lowest)
    threshold = low
    for _ in range(12):
        active = 0
        for index in range(begin, end):
            active += (tokens[index].score >= threshold) & (tokens[index].winner == index)
        if active <= max_active and (threshold == low or active > 0.9 * max_active):
            break
        low, high = (threshold, high) if active > max_active else (low, threshold)
        threshold = (low + high) / 2
    return threshold


@inline
def _make_room(tokens: np.ndarray, begin: int, end: int, wanted: int, beam: float) -> tuple[np.ndarray, int]:
    """Drop the tokens from which no path within `beam` of the best leads to a token from `begin` on."""
    slack = np.full(end, np.inf)
    kept = 0
    for index in range(end - 1, -1, -1):
        token = tokens[index]
        loss = tokens[token.winner].score - token.score
        slack[index] = 0.0 if index >= begin else slack[token.winner] + loss
        if slack[index] < np.inf and slack[index] <= beam:
            kept += 1
            if token.parent >= 0:
                slack[token.parent] = min(slack[token.parent], slack[index])
    fresh = np.empty(max(len(tokens), 2 * (kept + wanted)), TOKEN)
    moved = np.full(end, -1, np.int32)
    kept = 0
    for index in range(end):
        if slack[index] < np.inf and slack[index] <= beam:
            token, moved[index] = tokens[index], kept
            parent = moved[token.parent] if token.parent >= 0 else -1
            fresh[kept] = token
            fresh[kept].parent, fresh[kept].winner = parent, moved[token.winner]
            kept += 1
    return fresh, end - kept
