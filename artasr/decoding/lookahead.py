"""The language model as the search uses it: word probabilities, and full-order look-ahead.

A path that is still inside the lexicon tree already pays for the likeliest word that it can become, given its whole
history. The arc that names the word takes that back, so totals are unchanged, but paths are compared fairly when
pruning. Once a history has no n-gram for any word that is left, the path backs off at once. That is exact, and lets
it merge with the paths of other histories. After Nolden, Ney and Schlüter, "Exploiting sparseness of backing-off
language models for efficient look-ahead in LVCSR".
"""

from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.decoding.ngram_ranges import MOST_ENTRIES, NEVER, Lists, in_tree_order, narrowed, weights_between
from artasr.decoding.ngrams import Ngrams, word_weight
from artasr.graphs.language_model import EMPTY_HISTORY
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import element, inline, wide

UNKNOWN, UNNAMED = -1, -2  # in place of a step's next history: nothing is known yet, or only its gain

# What the language model does to the arcs of one event, out of one pair of a branching and a history.
_STEP = np.dtype([("gain", np.float32), ("history", np.int32), ("ahead", np.float32)])
# Where such a pair's steps begin, and its levels once they are needed.
_ROW = np.dtype([("branching", np.int32), ("history", np.int32), ("steps", np.int32), ("levels", np.int32)])
# The n-grams that one of the histories on the way to the empty one has for the words below a branching.
_LEVEL = np.dtype([("history", np.int32), ("start", np.int32), ("stop", np.int32), ("backoff", np.float32)])
_MOST_STEPS, _STEPS_A_ROW = 1 << 18, 16


class Language(NamedTuple):
    """A language model that is prepared for one lexicon tree.

    An event above 0 is a range of words that an arc narrows the choice to, and one below 0 names the entry ~event.
    """

    ngrams: Ngrams
    lists: Lists
    order: int
    labels: np.ndarray  # (entries,)
    ranges: (
        np.ndarray
    )  # (ranges, 2) the first entry below a node, and the one after its last; range 0 has all
    unigrams: np.ndarray  # (ranges + entries,) each event's best weight after the empty history


class Memo(NamedTuple):
    """What a search has found out lately, since a token asks the same for as long as it lives."""

    rows: np.ndarray  # a hash table, in which a new pair takes an old one's place
    steps: np.ndarray  # the first, like the first of each row, is for arcs with no event
    levels: np.ndarray
    used: np.ndarray  # of the steps and of the levels


def with_lookahead(ngrams: Ngrams, entry_labels: np.ndarray, ranges: np.ndarray) -> Language:
    """Prepare a language model for a tree whose entries are pronunciations of these labels."""
    lists, ranges = in_tree_order(ngrams, entry_labels), ranges.copy()
    ranges[0] = 0, MOST_ENTRIES
    depths = np.ones(len(ngrams.backoff_targets), np.int32)
    _count_depths(ngrams.backoff_targets, depths)
    unigrams = np.full(len(ranges) + len(entry_labels), -np.inf, np.float32)
    _find_unigrams(lists, ranges, unigrams)
    return Language(ngrams, lists, int(depths.max()), entry_labels, ranges, unigrams)


@plain_kernel
def _count_depths(backoff_targets: np.ndarray, depths: np.ndarray) -> None:
    for history in range(1, len(depths)):
        depths[history] = depths[backoff_targets[history]] + 1


@plain_kernel
def _find_unigrams(lists: Lists, ranges: np.ndarray, unigrams: np.ndarray) -> None:
    for number in range(len(ranges)):
        low, high = wide(ranges[number, 0]), wide(ranges[number, 1])
        start, stop = narrowed(lists, wide(EMPTY_HISTORY), low, high)
        unigrams[number] = simd.lane_maximum(weights_between(lists, start, stop, low, high))
    for place in range(lists.first[1]):
        if lists.entries[place] < MOST_ENTRIES:
            unigrams[~wide(lists.entries[place])] = lists.weights[place]


@kernel
def new_memo(language: Language, most_steps: int) -> Memo:
    """Make the memo for a search whose branchings have at most so many steps."""
    size = 1 << 12
    while size < min(16 * len(language.lists.entries), _MOST_STEPS):
        size *= 2
    rows, steps = np.empty(size // _STEPS_A_ROW, _ROW), np.empty(size + most_steps, _STEP)
    rows["branching"][:], steps["gain"][0] = -1, 0
    return Memo(rows, steps, np.empty(size // 4 + language.order, _LEVEL), np.array([1, 0]))


@inline
def memo_row(language: Language, memo: Memo, branching: int, history: int, steps: int) -> int:
    """Find a pair's row, or begin one. Until a step is worked out its gain is 0, which no true gain exceeds."""
    if memo.used[0] + steps > len(memo.steps) or memo.used[1] + language.order > len(memo.levels):
        for place in range(len(memo.rows)):
            memo.rows[place].branching = -1
        memo.used[0], memo.used[1] = 1, 0
    slot = (branching * 40503 + history * 2654435761) >> 4 & (len(memo.rows) - 1)
    row = memo.rows[np.uint64(slot)]
    if row.branching != branching or row.history != history:
        row.branching, row.history, row.steps, row.levels = branching, history, memo.used[0], UNKNOWN
        for place in range(memo.used[0], memo.used[0] + steps):
            step = memo.steps[np.uint64(place)]
            step.gain, step.history = 0, UNKNOWN
        memo.used[0] += steps
    return slot


@inline
def find_gain(
    language: Language, memo: Memo, row: np.record, step: np.record, scope: int, event: int, ahead: float
) -> None:
    """Work out an event's step. `scope` is the range of words below the branching, and `ahead` the look-ahead there."""
    if row.levels == UNKNOWN:
        row.levels = memo.used[1]
        memo.used[1] = _find_levels(language, wide(row.history), scope, memo.levels, memo.used[1])
    low, high = wide(~event), wide(~event + 1)
    if event > 0:
        low, high = element(language.ranges, 2 * event), element(language.ranges, 2 * event + 1)
    place, best = wide(row.levels), simd.filled(language.unigrams, -np.inf)
    level, history, certain = memo.levels[np.uint64(place)], wide(EMPTY_HISTORY), np.float32(0)
    while level.history != EMPTY_HISTORY:
        listed = weights_between(language.lists, wide(level.start), wide(level.stop), low, high)
        best = simd.maximum(best, listed + level.backoff)
        if history == EMPTY_HISTORY and simd.any_above(listed, -np.inf):
            history, certain = level.history, level.backoff
            if event < 0:
                break
        place += 1
        level = memo.levels[np.uint64(place)]
    weight = simd.lane_maximum(best)
    if level.history == EMPTY_HISTORY:
        weight = max(weight, level.backoff + language.unigrams[event])
    weight = weight if weight > NEVER / 2 else np.float32(-np.inf)
    step.gain, step.history = weight - ahead, history if event > 0 else UNNAMED
    step.ahead = weight - (level.backoff if history == EMPTY_HISTORY else certain) if event > 0 else 0


@inline
def find_history(language: Language, row: np.record, step: np.record, event: int) -> None:
    """Finish the step of an arc that names a word. Few words are likely enough to need it."""
    step.history = word_weight(language.ngrams, wide(row.history), element(language.labels, ~event))[1]


@inline
def _find_levels(language: Language, history: int, scope: int, levels: np.ndarray, place: int) -> int:
    """Write the levels that have any n-gram, and last the empty history's. Give the place after them."""
    backoff, low, high = 0.0, element(language.ranges, 2 * scope), element(language.ranges, 2 * scope + 1)
    while True:
        level = levels[np.uint64(place)]
        level.history, level.backoff = history, backoff
        if history == EMPTY_HISTORY:
            return place + 1
        start, stop = narrowed(language.lists, history, wide(low), wide(high))
        level.start, level.stop = start, stop
        place += simd.any_above(weights_between(language.lists, start, stop, low, high), -np.inf)
        backoff += element(language.ngrams.backoff_weights, history)
        history = element(language.ngrams.backoff_targets, history)
