"""A language model's probabilities, for compiled code."""

from typing import NamedTuple

import numpy as np

from artasr.compiling import plain_kernel
from artasr.graphs.language_model import EMPTY_HISTORY, LanguageModel
from artasr.kernels.cpu.simd import element, inline, wide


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


@plain_kernel
def word_weight(ngrams: Ngrams, history: int, label: int) -> tuple[float, int]:
    """Return log P(label | history), backing off as needed, and the next history."""
    weight = 0.0
    while True:
        stop = element(ngrams.first, history + 1)
        place = bisect(ngrams.labels, element(ngrams.first, history), stop, label)
        if place < stop and element(ngrams.labels, place) == label:
            return weight + element(ngrams.weights, place), element(ngrams.targets, place)
        if history == EMPTY_HISTORY:
            return -np.inf, EMPTY_HISTORY
        weight += element(ngrams.backoff_weights, history)
        history = element(ngrams.backoff_targets, history)


@plain_kernel
def sentence_weight(ngrams: Ngrams, labels: np.ndarray) -> float:
    """Return log P(sentence), its end included."""
    total, history = 0.0, wide(ngrams.start)
    for label in labels:
        weight, history = word_weight(ngrams, history, wide(label))
        total += weight
    return total + word_weight(ngrams, history, wide(ngrams.end_label))[0]


@inline
def bisect(values: np.ndarray, start: int, stop: int, wanted: int) -> int:
    """Find the first place from `start` whose value is at least the one wanted."""
    count = stop - start
    while count > 1:
        half = count >> 1
        start += half * (element(values, start + half - 1) < wanted)
        count -= half
    return start + (count == 1 and element(values, start) < wanted)
