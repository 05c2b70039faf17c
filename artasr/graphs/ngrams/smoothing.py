"""Interpolated modified Kneser-Ney smoothing (Chen and Goodman, 1998)."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from artasr.compiling import kernel
from artasr.graphs.language_model import BEGIN, END, LanguageModel
from artasr.graphs.ngrams.counting import Counts, count_ngrams, labelled
from artasr.graphs.ngrams.pruning import pruned
from artasr.graphs.ngrams.trie import ROOT, Trie, first_children, levels_of

_USUAL_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)  # of the counts 0, 1, 2, and 3 or more


def kneser_ney(
    sentences: Iterable[Sequence[str]], order: int = 3, words: Iterable[str] | None = None
) -> LanguageModel:
    """Estimate an interpolated modified Kneser-Ney model.

    Args:
        sentences: the training text, with each sentence as a sequence of words.
        order: the length of the longest n-grams.
        words: the vocabulary; by default the text's words. No n-gram holds or spans any other word.
    """
    return of_sentences(sentences, order, words).automaton()


def of_sentences(sentences: Iterable[Sequence[str]], order: int, words: Iterable[str] | None = None) -> Trie:
    sentences = [[word for word in sentence if word not in (BEGIN, END)] for sentence in sentences]
    words = (word for sentence in sentences for word in sentence) if words is None else words
    vocabulary = tuple(sorted(set(words) - {BEGIN, END}))
    return estimate(labelled(sentences, vocabulary), vocabulary, order)


def estimate(
    text: np.ndarray,
    words: tuple[str, ...],
    order: int,
    size: int | None = None,
    threshold: float | None = None,
) -> Trie:
    """Estimate a model from a row of labels, and prune it to `size` n-grams or by `threshold`."""
    if order < 1:
        raise ValueError(f"order must be at least 1, got {order}")
    ngrams = count_ngrams(text, len(words), order)
    trie = _smoothed(words, ngrams)
    if threshold is None and (size is None or size >= len(trie.labels) - 1):
        return trie
    # The counts say how probable a history is far better than Kneser-Ney's lower orders do.
    shares = np.divide(ngrams.counts, max(len(text), 1), dtype=np.float32)
    del ngrams
    return pruned(trie, shares, size, threshold)


def discounts(counts: np.ndarray) -> tuple[float, ...]:
    """D(k) = k - (k + 1) Y n(k + 1) / n(k), where n(k) n-grams have the count k, and Y = n(1) / (n(1) + 2 n(2)).

    On little or repetitive text some n(k) is 0 or some D(k) is not positive, and fixed discounts serve.
    """
    n = [np.count_nonzero(counts == count) for count in range(5)]
    if not all(n[1:]):
        return _USUAL_DISCOUNTS
    estimated = [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)]
    return (0.0, *estimated) if min(estimated) > 0 else _USUAL_DISCOUNTS


@kernel
def _adjusted_counts(ngrams: Counts, begin: int) -> np.ndarray:
    """Count an n-gram once for each word that precedes it, and once for each time that no known word does."""
    adjusted = ngrams.counts.copy()
    for node in range(begin + 2, len(adjusted)):
        adjusted[ngrams.suffixes[node]] -= ngrams.counts[node] - 1
    adjusted[begin + 1] = 0  # the beginning of a sentence is never predicted
    return adjusted


def _smoothed(words: tuple[str, ...], ngrams: Counts) -> Trie:
    counts, first = _adjusted_counts(ngrams, len(words) + 1), first_children(ngrams.parents)
    weights, backoffs = np.ones(len(counts), np.float32), np.ones(len(counts), np.float32)
    weights[ROOT] = 1 / (len(words) + 1)  # below the unigrams lies a uniform distribution
    for histories, level in pairwise([slice(ROOT, ROOT + 1), *levels_of(ngrams.parents)]):
        own = np.array(discounts(counts[level]))
        _interpolate(histories.start, histories.stop, first, ngrams.suffixes, counts, own, weights, backoffs)
    np.log(weights, out=weights)
    np.log(backoffs, out=backoffs)
    weights[ROOT], backoffs[ROOT], weights[len(words) + 2] = 0, 0, -np.inf
    return Trie(words, ngrams.parents, ngrams.labels, weights, backoffs, ngrams.suffixes)


@kernel
def _interpolate(
    start: int,
    stop: int,
    first: np.ndarray,
    suffixes: np.ndarray,
    counts: np.ndarray,
    discount: np.ndarray,
    probabilities: np.ndarray,
    backoffs: np.ndarray,
) -> None:
    """P(w | h) = (count(h, w) - D) / count(h) + backoff(h) P(w | shorter h), where backoff(h) is what was taken."""
    for history in range(start, stop):
        total, taken = 0.0, 0.0
        for node in range(first[history], first[history + 1]):
            total += counts[node]
            taken += discount[min(counts[node], 3)]
        backoff = taken / total if total else 1.0
        backoffs[history] = backoff
        for node in range(first[history], first[history + 1]):
            own = (counts[node] - discount[min(counts[node], 3)]) / max(total, 1.0)
            probabilities[node] = own + backoff * probabilities[suffixes[node]]
