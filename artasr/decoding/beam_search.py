"""Token passing over a state graph, with the n-gram model applied as words are met.

A token is the best path so far into one pair of a graph state and a language model state. The two are
never composed in advance, so memory is the sum of their sizes, and back-off is exact.
"""

from typing import NamedTuple

import numpy as np

from artasr.graphs.language_model import EMPTY_HISTORY
from artasr.kernels.cpu.simd import element, inline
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
    """Return log P(label | history), backing off as needed, and the next history."""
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
    """Return the LM's log P(sentence), given the `word` of each of a path's tokens."""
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
    """Beam-search (frames, pdfs) scores. Return the tokens, and the total score of ending at each, mostly -inf."""
    tokens = np.empty(1 << 16, TOKEN)
    table, chosen = np.full(1 << 10, -1, np.int32), np.full(1 << 10, 0)
    _write(tokens[0], 0.0, network.start, ngrams.start, -1, -1, 0)
    begin, end, cutoff, leader = 0, 1, -np.inf, 0  # the last frame's tokens, and which of them go on

    # Each frame has two steps: into emitting states, and from those into junctions.
    for step in range(2 * len(scores)):
        frame, to_junctions = step // 2, step % 2
        if len(chosen) < end - begin:
            chosen = np.full(2 * (end - begin), 0)
        going, arrivals = _choose(tokens, begin, end, cutoff, network, to_junctions, chosen)
        if end + arrivals > len(tokens):
            tokens, removed = compact_tokens(tokens, begin, end, arrivals, beam if keep_losers else 0.0)
            begin, end, leader = begin - removed, end - removed, leader - removed
            table = np.full(len(table), -1, np.int32)
        while len(table) < 2 * arrivals:
            table = np.full(2 * len(table), -1, np.int32)

        live, settings = (begin, end, leader, chosen[:going]), (language_weight, beam, keep_losers)
        count, best = _take_arcs(tokens, table, live, scores[frame], to_junctions, network, ngrams, settings)
        if not to_junctions:
            if count == end:
                return tokens[:1], np.full(1, -np.inf)
            begin, leader = end, best
            cutoff = pruning_cutoff(tokens, begin, count, tokens[leader].score - beam, max_active)
        end = count

    return tokens[:end], final_scores(tokens, begin, end, network, ngrams, language_weight)


@plain_kernel
def _choose(
    tokens: np.ndarray,
    begin: int,
    end: int,
    cutoff: float,
    network: Network,
    to_junctions: int,
    chosen: np.ndarray,
) -> tuple[int, int]:
    """List the tokens that have arcs to take, counted from `begin`. Gives their number, and that of the arcs.

    Which they are cannot be predicted, so there is no branch.
    """
    count = arrivals = 0
    for index in range(begin, end):
        token = _at(tokens, index)
        row = 2 * token.state + to_junctions
        arcs = element(network.first, row + 1) - element(network.first, row)
        arcs *= (token.winner == index) & (token.score >= cutoff)
        chosen[np.uint64(count)] = index - begin
        count, arrivals = count + (arcs > 0), arrivals + arcs
    return count, arrivals


@plain_kernel
def _take_arcs(
    tokens: np.ndarray,
    table: np.ndarray,
    live: tuple[int, int, int, np.ndarray],
    scores: np.ndarray,
    to_junctions: int,
    network: Network,
    ngrams: Ngrams,
    settings: tuple[float, float, bool],
) -> tuple[int, int]:
    """Pass the chosen tokens along their arcs. Return the new number of tokens, and the best emitting one."""
    (begin, end, leader, chosen), (language_weight, beam, keep_losers) = live, settings
    # Junctions are not pruned as they arrive, since the path that ends the utterance is among them.
    count, top, floor, best = end, -np.inf, -np.inf, leader
    for turn in range(-1, len(chosen)):
        # The best goes first, to raise the floor at once.
        index = leader if turn < 0 else begin + element(chosen, turn)
        if turn >= 0 and index == leader:
            continue
        token = _at(tokens, index)
        row, token_score, token_history = 2 * token.state + to_junctions, token.score, np.int64(token.history)
        for arc in range(element(network.first, row), element(network.first, row + 1)):
            state, word, history = element(network.targets, arc), element(network.words, arc), token_history
            score = token_score + element(network.weights, arc)
            if not to_junctions:
                score += element(scores, element(network.pdfs, state))
            if word >= 0 and score > floor:
                weight, history = follow(ngrams, history, word)
                score += language_weight * weight
            if not score > floor:
                continue
            arrival = score, np.int64(state), np.int64(history), np.int64(word), index, 0
            count, holder = add_arrival(tokens, table, end, count, arrival, keep_losers)
            if not to_junctions and score > top:
                top, floor, best = score, score - beam, holder
    return count, best


@kernel
def final_scores(
    tokens: np.ndarray, begin: int, end: int, network: Network, ngrams: Ngrams, language_weight: float
) -> np.ndarray:
    """Add the graph's and the LM's final weights to the tokens from `begin` on. All other tokens get -inf."""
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
def _at(tokens: np.ndarray, index: int) -> np.record:
    return tokens[np.uint64(index)]  # without numba's test for an index from the end


@inline
def _write(
    token: np.record, score: float, state: int, history: int, word: int, parent: int, winner: int
) -> None:
    token.score, token.state, token.history = score, state, history
    token.word, token.parent, token.winner = word, parent, winner


@inline
def _find(table: np.ndarray, tokens: np.ndarray, oldest: int, state: int, history: int) -> int:
    """Find the hash slot of this pair's token, or a free one. Tokens before `oldest` are free, so none is cleared."""
    slot = (state + history * 2654435761) & (len(table) - 1)
    while element(table, slot) >= oldest:
        token = _at(tokens, element(table, slot))
        if token.state == state and token.history == history:
            break
        slot = (slot + 40503) & (len(table) - 1)
    return slot


@inline
def add_arrival(
    tokens: np.ndarray, table: np.ndarray, oldest: int, count: int, arrival: tuple, keep_loser: bool
) -> tuple[int, int]:
    """Add a token, or let it compete with the one from `oldest` on that has its state and history.

    Gives the new number of tokens, and the one that holds the pair.
    """
    score, state, history, word, parent, frames = arrival
    slot = _find(table, tokens, oldest, state, history)
    place: int = element(table, slot) + 0  # adding widens it
    is_new = place < oldest
    if is_new:
        table[np.uint64(slot)] = place = count
    elif score > _at(tokens, place).score:
        holder = _at(tokens, place)
        score, holder.score = holder.score, score
        word, holder.word = holder.word, word
        parent, holder.parent = holder.parent, parent
        frames, holder.frames = holder.frames, frames
    if is_new or keep_loser:
        _write(_at(tokens, count), score, state, history, word, parent, place)
        _at(tokens, count).frames = frames
    return count + (is_new or keep_loser), place


@plain_kernel
def pruning_cutoff(tokens: np.ndarray, begin: int, end: int, lowest: float, max_active: int) -> float:
    """Prune by histogram: raise the threshold from `lowest`, by bisection, until about `max_active` tokens pass."""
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
def compact_tokens(
    tokens: np.ndarray, begin: int, end: int, wanted: int, beam: float
) -> tuple[np.ndarray, int]:
    """Drop the tokens from which no path within `beam` of the best leads to a token from `begin` on."""
    slack = np.full(end, np.inf)
    kept = 0
    for index in range(end - 1, -1, -1):
        token = _at(tokens, index)
        loss = _at(tokens, token.winner).score - token.score
        slack[np.uint64(index)] = 0.0 if index >= begin else element(slack, token.winner) + loss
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
