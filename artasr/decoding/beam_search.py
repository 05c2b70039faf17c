"""Token passing over a state graph, with the n-gram model applied as words are met.

A token is the best path so far into one pair of a graph state and a language model state. The two are
never composed in advance, so memory is the sum of their sizes, and back-off is exact.
"""

from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.decoding.lookahead import (
    UNKNOWN,
    UNNAMED,
    Language,
    Memo,
    find_gain,
    find_history,
    memo_row,
    new_memo,
)
from artasr.decoding.network import Network, arc_range, branching_of, column_of
from artasr.decoding.ngrams import word_weight
from artasr.decoding.ordering import nth_lowest
from artasr.kernels.cpu.simd import element, inline, wide

# A losing arrival that is kept for lattices and N-best lists is a token too, whose `winner` is another token.
TOKEN = np.dtype(
    [
        ("score", np.float64),
        ("state", np.int32),
        ("history", np.int32),  # state of the language model
        ("ahead", np.float32),  # the look-ahead that the score includes, until a word is named
        ("arc", np.int32),  # that was just taken, or -1
        ("parent", np.int32),
        ("winner", np.int32),
    ],
    align=True,
)
_BINS = 128
_SPARE_BEAM = 0.05  # of the beam; while `max_active` prunes, arrivals are let in this far below its threshold


class Pruning(NamedTuple):
    beam: float
    max_active: int
    max_word_ends: int
    lattice_beam: float  # losing arrivals are kept if they are less than this behind; 0 keeps none


@kernel
def search(
    scores: np.ndarray,
    ahead: np.ndarray,
    network: Network,
    language: Language,
    language_weight: float,
    pruning: Pruning,
) -> tuple[np.ndarray, np.ndarray]:
    """Beam-search (frames, pdfs) scores. Return the tokens, and the total score of ending at each, mostly -inf.

    A token's score includes the acoustic look-ahead, which is as `scores_ahead` gives it, or one row of zeros for none.
    """
    tokens, memo = first_tokens(network, language), new_memo(language, network.most_steps)
    table, chosen = np.full(1 << 10, -1, np.int32), np.full(1 << 10, 0)
    # The last frame's tokens, and which of them go on. For a bare 0 or 1, numba would compile the callees again.
    begin, end, cutoff, leader = wide(0), wide(1), -np.inf, wide(0)
    beam = pruning.beam

    # Each frame has two steps: into emitting states, and from those into junctions.
    for step in range(2 * len(scores)):
        frame, to_junctions = step // 2, step % 2
        if len(chosen) < end - begin:
            chosen = np.full(2 * (end - begin), 0)
        # The path that ends the utterance is among the last junctions, however far behind it is.
        lowest = -np.inf if step == 2 * len(scores) - 1 else cutoff
        going, arrivals = _choose(tokens, begin, end, cutoff, network, to_junctions, chosen)
        if to_junctions and going > pruning.max_word_ends and lowest > -np.inf:
            ending = np.full(going, -np.inf)
            for place in range(going):
                ending[place] = tokens[begin + chosen[place]].score
            least = nth_lowest(ending, going - pruning.max_word_ends)
            going, arrivals = _choose(tokens, begin, end, least, network, to_junctions, chosen)
        if end + arrivals > len(tokens):
            tokens, removed = compact_tokens(tokens, begin, end, arrivals, pruning.lattice_beam)
            begin, end, leader = begin - removed, end - removed, leader - removed
            table = np.full(len(table), -1, np.int32)
        while len(table) < 2 * arrivals:
            table = np.full(2 * len(table), -1, np.int32)

        live = begin, end, leader, chosen[:going]
        settings = language_weight, lowest if to_junctions else -np.inf, beam, pruning.lattice_beam
        before, after = min(frame + to_junctions, len(ahead) - 1), min(frame + 1, len(ahead) - 1)
        acoustic = scores[frame], ahead[before], ahead[after]
        count, best = _take_arcs(
            tokens, table, live, acoustic, to_junctions, network, language, memo, settings
        )
        if not to_junctions:
            if count == end:
                return tokens[:1], np.full(1, -np.inf)
            begin, leader, top = end, best, tokens[best].score
            cutoff = pruning_cutoff(tokens, begin, count, top - beam, pruning.max_active)
            beam = min(top - cutoff + _SPARE_BEAM * pruning.beam, pruning.beam)
        end = count

    return tokens[:end], final_scores(tokens, begin, end, network, language, language_weight)


@kernel
def first_tokens(network: Network, language: Language) -> np.ndarray:
    """Make room for a search's tokens, of which the first stands at the start."""
    tokens = np.empty(1 << 18, TOKEN)
    _write(tokens[0], (0.0, network.start, language.ngrams.start, np.float32(0), -1, -1), 0)
    return tokens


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
        first, stop = arc_range(network, token.state, to_junctions)
        arcs = stop - first
        arcs *= (token.winner == index) & (token.score >= cutoff)
        chosen[np.uint64(count)] = index - begin
        count, arrivals = count + (arcs > 0), arrivals + arcs
    return count, arrivals


@plain_kernel
def _take_arcs(
    tokens: np.ndarray,
    table: np.ndarray,
    live: tuple[int, int, int, np.ndarray],
    acoustic: tuple[np.ndarray, np.ndarray, np.ndarray],
    to_junctions: int,
    network: Network,
    language: Language,
    memo: Memo,
    settings: tuple[float, float, float, float],
) -> tuple[int, int]:
    """Pass the chosen tokens along their arcs. Return the new number of tokens, and the best emitting one.

    `acoustic` holds the frame's scores, the look-ahead that the tokens have, and that which the arrivals get.
    """
    scores, before, after = acoustic
    (begin, end, leader, chosen), (language_weight, floor, beam, lattice_beam) = live, settings
    count, top, best, likeliest = end, -np.inf, leader, np.float32(0 if to_junctions else -np.inf)
    for pdf in range(0 if to_junctions else min(len(scores), len(after))):
        likeliest = max(likeliest, element(scores, pdf) + element(after, pdf))
    for turn in range(-1, len(chosen)):
        # The best goes first, to raise the floor at once.
        index = leader if turn < 0 else begin + element(chosen, turn)
        if turn >= 0 and index == leader:
            continue
        token = _at(tokens, index)
        number, stop, scope, row, steps = arcs_of(token, to_junctions, network, language, memo)
        token_score = token.score - element(before, column_of(network, token.state))
        while number < stop:
            arc = _at(network.arcs, number)
            score, gain = token_score + arc.weight, language_weight * _at(memo.steps, steps + arc.step).gain
            if not score + gain + likeliest > floor:
                number += arc.alike
                continue
            score += element(after, arc.column)
            score += 0.0 if to_junctions else element(scores, arc.column)
            if score + gain > floor:
                known = scope, row, steps + arc.step
                arrival = along(
                    token, index, number, score, known, network, language, memo, language_weight, floor
                )
                if arrival[0] > floor:
                    count, holder = add_arrival(tokens, table, end, count, arrival, lattice_beam)
                    if not to_junctions and arrival[0] > top:
                        top, floor, best = arrival[0], arrival[0] - beam, holder
            number += 1
    return count, best


@inline
def arcs_of(
    token: np.record, to_junctions: int, network: Network, language: Language, memo: Memo
) -> tuple[int, int, int, int, int]:
    """Give the range of a token's arcs, the range of words below it, its row in the memo, and that row's first step."""
    (first, stop), branching = (
        arc_range(network, token.state, to_junctions),
        branching_of(network, token.state),
    )
    if to_junctions or branching < 0:
        return first, stop, 0, 0, 0
    scope, steps = element(network.branchings, 2 * branching), element(network.branchings, 2 * branching + 1)
    row = memo_row(language, memo, branching, wide(token.history), wide(steps))
    return first, stop, wide(scope), row, wide(_at(memo.rows, row).steps)


@inline
def along(
    token: np.record,
    index: int,
    number: int,
    score: float,
    known: tuple[int, int, int],
    network: Network,
    language: Language,
    memo: Memo,
    language_weight: float,
    floor: float,
) -> tuple:
    """Add the language model to the score along an arc, and give the arrival. It is whole only above the floor."""
    arc, history, ahead = _at(network.arcs, number), token.history, token.ahead
    if arc.step > 0:
        scope, row, step = known[0], _at(memo.rows, known[1]), _at(memo.steps, known[2])
        if step.history == UNKNOWN:
            find_gain(language, memo, row, step, scope, wide(arc.event), ahead)
        score += language_weight * step.gain
        if step.history == UNNAMED and score > floor:
            find_history(language, row, step, wide(arc.event))
        history, ahead = step.history, step.ahead
    return score, wide(arc.target), wide(history), ahead, wide(number), index


@kernel
def final_scores(
    tokens: np.ndarray, begin: int, end: int, network: Network, language: Language, language_weight: float
) -> np.ndarray:
    """Add the graph's and the LM's final weights to the tokens from `begin` on. All other tokens get -inf."""
    endings, ngrams = np.full(end, -np.inf), language.ngrams
    for index in range(begin, end):
        if tokens[index].winner == index and network.final[tokens[index].state] > -np.inf:
            weight = word_weight(ngrams, wide(tokens[index].history), wide(ngrams.end_label))[0]
            if weight > -np.inf:
                endings[index] = (
                    tokens[index].score + network.final[tokens[index].state] + language_weight * weight
                )
    return endings


@inline
def _at(tokens: np.ndarray, index: int) -> np.record:
    return tokens[np.uint64(index)]  # without numba's test for an index from the end


@inline
def _write(token: np.record, arrival: tuple, winner: int) -> None:
    token.score, token.state, token.history, token.ahead, token.arc, token.parent = arrival
    token.winner = winner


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
    tokens: np.ndarray, table: np.ndarray, oldest: int, count: int, arrival: tuple, lattice_beam: float
) -> tuple[int, int]:
    """Add a token, or let it compete with the one from `oldest` on that has its state and history.

    Gives the new number of tokens, and the one that holds the pair.
    """
    score, state, history, ahead, arc, parent = arrival
    slot = _find(table, tokens, oldest, state, history)
    place: int = element(table, slot) + 0  # adding widens it
    if place < oldest:
        table[np.uint64(slot)] = count
        _write(_at(tokens, count), arrival, count)
        return count + 1, count
    holder = _at(tokens, place)
    is_kept = abs(score - holder.score) < lattice_beam
    if score > holder.score:
        score, holder.score = holder.score, score
        arc, holder.arc = holder.arc, arc
        parent, holder.parent = holder.parent, parent
    if is_kept:
        _write(_at(tokens, count), (score, state, history, ahead, arc, parent), place)
    return count + is_kept, place


@kernel
def pruning_cutoff(tokens: np.ndarray, begin: int, end: int, lowest: float, max_active: int) -> float:
    """Prune by histogram: raise the threshold from `lowest` until at most about `max_active` tokens pass."""
    if end - begin <= max_active:
        return lowest
    low, high = np.inf, -np.inf
    for index in range(begin, end):
        low, high = min(low, _at(tokens, index).score), max(high, _at(tokens, index).score)
    width = (high - max(low, lowest)) / _BINS
    if not width > 0:
        return lowest
    counts = np.zeros(_BINS + 1, np.int64)
    for index in range(begin, end):
        token = _at(tokens, index)
        counts[np.uint64(min((high - token.score) / width, _BINS))] += token.winner == index
    active = counts[0]
    for full in range(1, _BINS):
        active += counts[full]
        if active > max_active:
            return high - full * width
    return lowest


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
