"""The language model as the search uses it: word probabilities, and full-order look-ahead.

A path that is still inside the lexicon tree already pays for the likeliest word that it can become, given its whole
history. The arc that names the word takes that back, so totals are unchanged, but paths are compared fairly when
pruning. Once a history has no n-gram for any word that is left, the path backs off at once. That is exact, and lets
it merge with the paths of other histories. After Nolden, Ney and Schlüter, "Exploiting sparseness of backing-off
language models for efficient look-ahead in LVCSR".
"""

from typing import NamedTuple

import numpy as np

from artasr.graphs.language_model import EMPTY_HISTORY, LanguageModel
from artasr.kernels.cpu.simd import element, inline
from artasr.kernels.cpu.threads import kernel, plain_kernel

_BLOCK = 16  # n-grams whose best weight is kept, so that a long range is quick to scan
_FEW = 32
UNKNOWN, UNNAMED = -1, -2  # in place of an arc's next history: nothing is known yet, or only its gain

# What the language model does to one arc out of one pair of a state and a history.
_STEP = np.dtype([("gain", np.float32), ("history", np.int32), ("ahead", np.float32)])
# Where such a pair's steps begin, and its levels once they are needed.
_ROW = np.dtype([("state", np.int32), ("history", np.int32), ("steps", np.int32), ("levels", np.int32)])
# The n-grams that one of the histories on the way to the empty one has for the words below a state.
_LEVEL = np.dtype([("history", np.int32), ("start", np.int32), ("stop", np.int32), ("backoff", np.float32)])
_MOST_STEPS, _STEPS_A_ROW = 1 << 19, 16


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

    @classmethod
    def of(cls, model: LanguageModel) -> "Ngrams":
        return cls(model.start, len(model.words), *(getattr(model, name) for name in cls._fields[2:]))


class Language(NamedTuple):
    """A language model, with each history's n-grams listed again in the order of a lexicon tree's entries."""

    ngrams: Ngrams
    order: int
    labels: np.ndarray  # (entries,)
    ranges: np.ndarray  # (ranges, 2) the first entry below a node of the tree, and the one after its last
    unigrams: (
        np.ndarray
    )  # (ranges + entries,) the best weight in each after the empty history; ~entry for the latter
    first: np.ndarray  # (histories + 1,)
    entries: np.ndarray
    weights: np.ndarray
    block_weights: np.ndarray


class Memo(NamedTuple):
    """What a search has found out lately, since a token asks the same for as long as it lives."""

    rows: np.ndarray  # a hash table, in which a new pair takes an old one's place
    steps: np.ndarray  # the first are all 0, for the states whose arcs do not concern the language model
    levels: np.ndarray
    used: np.ndarray  # of the steps, of the levels, and of the steps that are all 0


@kernel
def with_lookahead(ngrams: Ngrams, entry_labels: np.ndarray, ranges: np.ndarray) -> Language:
    """Prepare a language model for a tree whose entries are pronunciations of these labels."""
    by_label = np.argsort(entry_labels, kind="mergesort")
    starts = np.searchsorted(entry_labels[by_label], np.arange(ngrams.end_label + 2))
    first = np.zeros(len(ngrams.first), np.int64)
    for history in range(len(first) - 1):
        first[history + 1] = first[history]
        for label in ngrams.labels[ngrams.first[history] : ngrams.first[history + 1]]:
            first[history + 1] += starts[label + 1] - starts[label]
    entries, weights = np.empty(first[-1], np.int32), np.empty(first[-1], np.float32)
    weight_of = np.empty(len(entry_labels), np.float32)
    for history in range(len(first) - 1):
        place = first[history]
        for ngram in range(ngrams.first[history], ngrams.first[history + 1]):
            for number in range(starts[ngrams.labels[ngram]], starts[ngrams.labels[ngram] + 1]):
                entries[place], weight_of[by_label[number]] = by_label[number], ngrams.weights[ngram]
                place += 1
        _sort(entries, first[history], place)
        for place in range(first[history], first[history + 1]):
            weights[place] = weight_of[entries[place]]
    block_weights = np.full(len(weights) // _BLOCK + 1, -np.inf, np.float32)
    for place in range(len(weights)):
        block_weights[place // _BLOCK] = max(block_weights[place // _BLOCK], weights[place])
    depths = np.ones(len(first) - 1, np.int32)
    for history in range(1, len(depths)):
        depths[history] = depths[ngrams.backoff_targets[history]] + 1
    unigrams = np.full(len(ranges) + len(entry_labels), -np.inf, np.float32)
    language = Language(
        ngrams, depths.max(), entry_labels, ranges, unigrams, first, entries, weights, block_weights
    )
    for number in range(len(ranges)):
        unigrams[number] = _best_listed(language, 0, first[1], ranges[number, 0], ranges[number, 1])[0]
    for place in range(first[1]):
        unigrams[~entries[place]] = weights[place]
    return language


@inline
def _sort(values: np.ndarray, start: int, stop: int) -> None:
    """Nearly all histories have a few n-grams, for which a call of the general sort would cost the most."""
    if stop - start > _FEW:
        values[start:stop].sort()
        return
    for place in range(start + 1, stop):
        while place > start and values[place - 1] > values[place]:
            values[place - 1], values[place] = values[place], values[place - 1]
            place -= 1


@kernel
def new_memo(language: Language, most_arcs: int) -> Memo:
    """Make the memo for a search whose states have at most so many arcs."""
    size = 1 << 12
    while size < min(16 * len(language.entries), _MOST_STEPS):
        size *= 2
    rows, steps = np.empty(size // _STEPS_A_ROW, _ROW), np.empty(size + 2 * most_arcs, _STEP)
    for row in rows:
        row.state = -1
    for step in steps[:most_arcs]:
        step.gain = 0
    return Memo(
        rows, steps, np.empty(size // 4 + language.order, _LEVEL), np.array([most_arcs, 0, most_arcs])
    )


@inline
def memo_row(language: Language, memo: Memo, state: int, history: int, arcs: int) -> int:
    """Find a pair's row, or begin one. Until a step is worked out its gain is 0, which no true gain exceeds."""
    if memo.used[0] + arcs > len(memo.steps) or memo.used[1] + language.order > len(memo.levels):
        for place in range(len(memo.rows)):
            memo.rows[place].state = -1
        memo.used[0], memo.used[1] = memo.used[2], 0
    slot = (state + history * 2654435761) & (len(memo.rows) - 1)
    row = memo.rows[np.uint64(slot)]
    if row.state != state or row.history != history:
        row.state, row.history, row.steps, row.levels = state, history, memo.used[0], UNKNOWN
        for place in range(memo.used[0], memo.used[0] + arcs):
            step = memo.steps[np.uint64(place)]
            step.gain, step.history = 0, UNKNOWN
        memo.used[0] += arcs
    return slot


@inline
def find_gain(
    language: Language, memo: Memo, row: np.record, step: np.record, scope: int, event: int, ahead: float
) -> None:
    """Work out an arc's step. `scope` is the range of words at the arc's source, and `ahead` the look-ahead there."""
    if row.levels == UNKNOWN:
        row.levels = memo.used[1]
        memo.used[1] = _find_levels(language, np.int64(row.history), scope, memo.levels, memo.used[1])
    low, high = np.int64(~event), np.int64(~event + 1)
    if event > 0:
        low, high = element(language.ranges, 2 * event), element(language.ranges, 2 * event + 1)
    best, certain, step.history, place = -np.inf, 0.0, UNKNOWN, np.int64(row.levels)
    while True:
        level = memo.levels[np.uint64(place)]
        if level.history == EMPTY_HISTORY:
            listed, has_any = np.float64(language.unigrams[event]), True
        else:
            listed, has_any = _best_listed(language, np.int64(level.start), np.int64(level.stop), low, high)
        best, place = max(best, level.backoff + listed), place + 1
        if has_any and step.history == UNKNOWN:
            step.history, certain = level.history, level.backoff
        if level.history == EMPTY_HISTORY or (has_any and event < 0):
            break
    step.gain, step.ahead = best - ahead, best - certain
    if event < 0:
        step.history, step.ahead = UNNAMED, 0


@inline
def find_history(language: Language, row: np.record, step: np.record, event: int) -> None:
    """Finish the step of an arc that names a word. Few words are likely enough to need it."""
    step.history = word_weight(language.ngrams, np.int64(row.history), element(language.labels, ~event))[1]


@inline
def _find_levels(language: Language, history: int, scope: int, levels: np.ndarray, place: int) -> int:
    """Write the levels that have any n-gram, and last the empty history's. Give the place after them."""
    backoff = 0.0
    while True:
        level = levels[np.uint64(place)]
        level.history, level.backoff = history, backoff
        if history == EMPTY_HISTORY:
            return place + 1
        start, stop = element(language.first, history), element(language.first, history + 1)
        if scope > 0:
            start = _bisect(language.entries, start, stop, element(language.ranges, 2 * scope))
            stop = _bisect(language.entries, start, stop, element(language.ranges, 2 * scope + 1))
        level.start, level.stop, place = start, stop, place + (start < stop)
        backoff += element(language.ngrams.backoff_weights, history)
        history = element(language.ngrams.backoff_targets, history)


@plain_kernel
def word_weight(ngrams: Ngrams, history: int, label: int) -> tuple[float, int]:
    """Return log P(label | history), backing off as needed, and the next history."""
    weight = 0.0
    while True:
        stop = element(ngrams.first, history + 1)
        place = _bisect(ngrams.labels, element(ngrams.first, history), stop, label)
        if place < stop and element(ngrams.labels, place) == label:
            return weight + element(ngrams.weights, place), element(ngrams.targets, place)
        if history == EMPTY_HISTORY:
            return -np.inf, EMPTY_HISTORY
        weight += element(ngrams.backoff_weights, history)
        history = element(ngrams.backoff_targets, history)


@plain_kernel
def sentence_weight(ngrams: Ngrams, labels: np.ndarray) -> float:
    """Return log P(sentence), its end included."""
    total, history = 0.0, np.int64(ngrams.start)
    for label in labels:
        weight, history = word_weight(ngrams, history, np.int64(label))
        total += weight
    return total + word_weight(ngrams, history, np.int64(ngrams.end_label))[0]


@inline
def _best_listed(language: Language, start: int, stop: int, low: int, high: int) -> tuple[float, bool]:
    """Give the best weight of those n-grams whose entries are from `low` to before `high`, and whether there are any."""
    entries, best = language.entries, np.float32(-np.inf)
    start = place = _bisect(entries, start, stop, low)
    while place < stop and element(entries, place) < high:
        if (
            place & (_BLOCK - 1) == 0
            and place + _BLOCK <= stop
            and element(entries, place + _BLOCK - 1) < high
        ):
            best, place = max(best, element(language.block_weights, place // _BLOCK)), place + _BLOCK
        else:
            best, place = max(best, element(language.weights, place)), place + 1
    return np.float64(best), place > start


@inline
def _bisect(values: np.ndarray, start: int, stop: int, wanted: int) -> int:
    """Find the first place from `start` whose value is at least the one wanted. No branch depends on the values."""
    count = stop - start
    while count > 1:
        half = count >> 1
        start += half * (element(values, start + half - 1) < wanted)
        count -= half
    return start + (count == 1 and element(values, start) < wanted)
