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

_BLOCK = 32  # n-grams whose best weight is kept, so that a long range is quick to scan
_MEMO = np.dtype(
    [
        ("event", np.int32),
        ("history", np.int32),
        ("target", np.int32),
        ("ahead", np.float32),
        ("weight", np.float64),
    ],
    align=True,
)
_LARGEST_MEMO = 1 << 15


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
    ranges: np.ndarray  # (ranges, 2) the first entry below a node of the tree, and the one after its last
    unigrams: np.ndarray  # (ranges,) the best weight in each, after the empty history
    first: np.ndarray  # (histories + 1,)
    entries: np.ndarray
    weights: np.ndarray
    block_weights: np.ndarray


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
    language = Language(
        ngrams, ranges, np.empty(len(ranges), np.float32), first, entries, weights, block_weights
    )
    for number in range(len(ranges)):
        language.unigrams[number] = _best_listed(language, np.int64(EMPTY_HISTORY), number)[0]
    return language


@inline
def _sort(values: np.ndarray, start: int, stop: int) -> None:
    """Nearly all histories have a few n-grams, for which a call of the general sort would cost the most."""
    if stop - start > _BLOCK:
        values[start:stop].sort()
        return
    for place in range(start + 1, stop):
        while place > start and values[place - 1] > values[place]:
            values[place - 1], values[place] = values[place], values[place - 1]
            place -= 1


@kernel
def new_memo(language: Language) -> np.ndarray:
    """Make a table for `apply_language`'s recent results. A token asks the same for as long as it lives."""
    size = 1 << 8
    while size < min(4 * len(language.entries), _LARGEST_MEMO):
        size *= 2
    return np.zeros(size, _MEMO)


@inline
def apply_language(
    language: Language, memo: np.ndarray, history: int, event: int
) -> tuple[float, int, np.float32]:
    """Take an arc's event. Give the log probability that is now certain, the next history, and its look-ahead."""
    known = memo[np.uint64((event + history * 2654435761) & (len(memo) - 1))]
    if known.event != event or known.history != history:
        known.event, known.history = event, history
        if event < 0:
            known.weight, known.target = word_weight(language.ngrams, history, ~np.int64(event))
            known.ahead = 0
        else:
            known.weight, known.target, known.ahead = _look_ahead(language, history, np.int64(event))
    return known.weight, np.int64(known.target), known.ahead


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


@plain_kernel
def _look_ahead(language: Language, history: int, words: int) -> tuple[float, int, float]:
    """Back off as far as is certain for this range of words, and bound their log probability from there."""
    ngrams, certain, kept = language.ngrams, 0.0, np.int64(EMPTY_HISTORY)
    best, backed_off = -np.inf, 0.0
    while history != EMPTY_HISTORY:
        listed, has_any = _best_listed(language, history, words)
        if has_any and kept == EMPTY_HISTORY:
            certain, kept, backed_off = backed_off, history, 0.0
        best = max(best, backed_off + listed)
        backed_off += element(ngrams.backoff_weights, history)
        history = element(ngrams.backoff_targets, history)
    if kept == EMPTY_HISTORY:
        certain, backed_off = backed_off, 0.0
    return certain, kept, max(best, backed_off + element(language.unigrams, words))


@inline
def _best_listed(language: Language, history: int, words: int) -> tuple[float, bool]:
    """Give the best weight among the history's own n-grams for a range of words, and whether it has any."""
    entries, stop, after = language.entries, element(language.first, history + 1), language.ranges[words, 1]
    start = place = _bisect(entries, element(language.first, history), stop, language.ranges[words, 0])
    best = -np.inf
    while place < stop and element(entries, place) < after:
        if place % _BLOCK == 0 and place + _BLOCK <= stop and element(entries, place + _BLOCK - 1) < after:
            best, place = max(best, element(language.block_weights, place // _BLOCK)), place + _BLOCK
        else:
            best, place = max(best, element(language.weights, place)), place + 1
    return best, place > start


@inline
def _bisect(values: np.ndarray, start: int, stop: int, wanted: int) -> int:
    """Find the first place from `start` whose value is at least the one wanted. No branch depends on the values."""
    count = stop - start
    while count > 1:
        half = count >> 1
        start += half * (element(values, start + half - 1) < wanted)
        count -= half
    return start + (count == 1 and element(values, start) < wanted)
