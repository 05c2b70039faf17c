"""Static interpolation: two back-off models as one."""

from dataclasses import replace

import numpy as np

from artasr.compiling import plain_kernel
from artasr.graphs.language_model import LanguageModel
from artasr.graphs.ngrams.trie import ROOT, Links, Trie, follow

_LEAST_WEIGHT = 0.001  # so that each model's own words stay possible
_ROUNDS = 100


def interpolate(first: LanguageModel, second: LanguageModel, weight: float) -> LanguageModel:
    """Mix two models into one that has the words and the n-grams of both.

    Each n-gram gets (1 - weight) P_first + weight P_second, and the back-off weights are renormalised.
    """
    return mixed(Trie.of(first), Trie.of(second), weight).automaton()


def mixed(first: Trie, second: Trie, weight: float) -> Trie:
    if not 0 < weight < 1:
        raise ValueError(f"weight must lie between 0 and 1, got {weight}")
    words = tuple(sorted(dict.fromkeys(first.words + second.words)))
    size = len(first.labels) + len(second.labels)
    parents, labels = np.full(size, -1, np.int32), np.zeros(size, np.int32)
    weights, sources = np.zeros(size, np.float32), np.zeros((size, 2), np.int32)
    links = (_relabelled(trie, words).links for trie in (first, second))
    count = _merge(*links, weight, parents, labels, weights, sources)
    arrays = parents[:count], labels[:count], weights[:count], np.zeros(count, np.float32)
    return Trie.linked(words, *arrays).normalised()


def best_weight(first: np.ndarray, second: np.ndarray) -> float:
    """Fit the second model's weight by EM, to the log probabilities that both give to the same held-out words."""
    is_possible = np.maximum(first, second) > -np.inf
    first, second, weight = np.exp(first[is_possible]), np.exp(second[is_possible]), 0.5
    for _ in range(_ROUNDS if is_possible.any() else 0):
        weight = float(np.mean(weight * second / (weight * second + (1 - weight) * first)))
        weight = min(max(weight, _LEAST_WEIGHT), 1 - _LEAST_WEIGHT)
    return weight


def _relabelled(trie: Trie, words: tuple[str, ...]) -> Trie:
    if list(trie.words) != sorted(trie.words):
        raise ValueError("the language model's words must be sorted")
    label_of = {word: label for label, word in enumerate(words)}
    labels = np.array([*map(label_of.get, trie.words), len(words), len(words) + 1], np.int32)
    return replace(trie, words=words, labels=labels[trie.labels])


@plain_kernel
def _merge(
    first: Links,
    second: Links,
    weight: float,
    parents: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    sources: np.ndarray,
) -> int:
    """Merge the children of each history, and return the number of nodes.

    `sources` holds each n-gram's node in either model. If that lacks it, it holds ~(its longest suffix there).
    """
    node, count, beyond = ROOT, 1, np.iinfo(np.int32).max
    while node < count:
        a, b = sources[node, 0], sources[node, 1]
        i, i_end = (first.first[a], first.first[a + 1]) if a >= 0 else (0, 0)
        j, j_end = (second.first[b], second.first[b + 1]) if b >= 0 else (0, 0)
        while i < i_end or j < j_end:
            label = min(first.labels[i] if i < i_end else beyond, second.labels[j] if j < j_end else beyond)
            if i < i_end and first.labels[i] == label:
                of_first, sources[count, 0] = np.float64(first.weights[i]), i
                i += 1
            else:
                of_first, suffix = follow(first, max(a, ~a), label)
                sources[count, 0] = ~suffix
            if j < j_end and second.labels[j] == label:
                of_second, sources[count, 1] = np.float64(second.weights[j]), j
                j += 1
            else:
                of_second, suffix = follow(second, max(b, ~b), label)
                sources[count, 1] = ~suffix
            parents[count], labels[count] = node, label
            weights[count] = np.log((1 - weight) * np.exp(of_first) + weight * np.exp(of_second))
            count += 1
        node += 1
    return count
