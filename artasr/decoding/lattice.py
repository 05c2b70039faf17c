"""Word lattices: the word strings that a search found likely, held as a graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from artasr.decoding.hypothesis import Hypothesis, TimedPath
from artasr.decoding.lattice_making import NO_LABEL
from artasr.decoding.lattice_paths import arc_posteriors, best_strings, composed
from artasr.decoding.ngrams import Ngrams
from artasr.errors import InputError
from artasr.formats.labels import Interval
from artasr.graphs import LanguageModel
from artasr.graphs.lexicon import fold


class WordString(NamedTuple):
    """A path through a lattice, without its alignment."""

    words: tuple[str, ...]
    acoustic_score: float
    language_score: float


@dataclass(frozen=True, eq=False)
class Lattice:
    """A word lattice. Other weights, another language model and confidences can be had from it with no new search.

    Get one from `Recogniser.lattices` or `Decoder.lattices`.

    Attributes:
        arcs: a NumPy record array, in order of `target`. Each arc leads from node `source` to node `target`, over the
            frames from `start` to `end`. Its `label` is a place in `vocabulary`, or -1 for a pause or the sentence's
            end. `acoustic` and `language` are its unweighted scores. Paths go from node 0 to the highest.
        vocabulary: the words.
        times: the start of each frame and the end of the last, in seconds.
        language_weight: the scale of the language scores in a path's total.
        word_penalty: what each word costs in that total.
    """

    arcs: np.ndarray = field(repr=False)
    vocabulary: tuple[str, ...] = field(repr=False)
    times: np.ndarray = field(repr=False)
    language_weight: float
    word_penalty: float
    _steps: np.ndarray = field(repr=False)
    _read: Callable[[np.ndarray], TimedPath] = field(repr=False)

    @classmethod
    def from_search(
        cls,
        arcs: np.ndarray,
        steps: np.ndarray,
        times: np.ndarray,
        vocabulary: tuple[str, ...],
        read: Callable[[np.ndarray], TimedPath],
        language_weight: float,
        word_penalty: float,
    ) -> Lattice:
        """Make one from the result of `word_lattice`. `read` gives the words and phones on the search's arcs."""
        nodes = np.union1d(arcs["source"], arcs["target"])
        arcs["source"], arcs["target"] = (
            nodes.searchsorted(arcs["source"]),
            nodes.searchsorted(arcs["target"]),
        )
        return cls(arcs, vocabulary, times, language_weight, word_penalty, steps, read)

    def without_alignments(self) -> Lattice:
        """Give a lattice that is small enough to keep or to pickle. It has `strings`, but no `nbest`."""
        return replace(self, _steps=self._steps[:0], _read=_no_alignment)

    def reweighted(self, language_weight: float, word_penalty: float = 0.0) -> Lattice:
        """Give the same lattice with other weights."""
        return replace(self, language_weight=language_weight, word_penalty=word_penalty)

    def rescored(self, language_model: LanguageModel) -> Lattice:
        """Give the lattice with another model's language scores. Words that it lacks count as its <unk>, if any."""
        labels = _labels_in(language_model, _Vocabulary(self.vocabulary))
        if not len(arcs := composed(self.arcs, Ngrams.of(language_model), labels)):
            raise InputError(
                "the language model rules out every path of a lattice; give one with the same words"
            )
        return replace(self, arcs=arcs)

    def nbest(self, count: int = 1) -> list[Hypothesis]:
        """List the best distinct word strings, each with its alignment."""
        hypotheses = []
        for path in self._best_paths(count):
            taken = []
            for step in path["step"].tolist():
                while 0 <= step < len(self._steps):
                    arc, step = self._steps[step].tolist()
                    taken.append(arc)
            words, acoustic, language = self._string(path)
            score = acoustic + self.language_weight * language - self.word_penalty * len(words)
            hypotheses.append(Hypothesis(*self._read(np.array(taken)), acoustic, language, score))
        return hypotheses

    def strings(self, count: int = 1) -> list[WordString]:
        """List the best distinct word strings with their scores alone, which is much quicker than `nbest`."""
        return list(map(self._string, self._best_paths(count)))

    def posteriors(self, scale: float | None = None) -> np.ndarray:
        """Give each arc's posterior, with the paths' totals times `scale`; by default 1 / `language_weight`."""
        return arc_posteriors(self.arcs, (scale or 1 / max(self.language_weight, 1e-3)) * self._scores())

    def confidences(self, words: Sequence[Interval], scale: float | None = None) -> list[float]:
        """Give each timed word's probability: the most posterior that arcs of the same word have at one moment of it.

        After Wessel, Schlüter, Macherey and Ney, "Confidence measures for large vocabulary continuous speech
        recognition".
        """
        arcs, posteriors = self.arcs, self.posteriors(scale)
        label_of = {
            self.vocabulary[label]: label for label in np.unique(arcs["label"]).tolist() if label >= 0
        }
        found = []
        for start, end, word in words:
            same = np.flatnonzero(arcs["label"] == label_of.get(word, NO_LABEL - 1))
            moments = np.linspace(start, end, 7)[1:-1, None]
            covers = (self.times[arcs["start"][same]] <= moments) & (moments < self.times[arcs["end"][same]])
            found.append(min(float((covers * posteriors[same]).sum(1).max()), 1.0))
        return found

    def _scores(self) -> np.ndarray:
        arcs = self.arcs
        return (
            arcs["acoustic"]
            + self.language_weight * arcs["language"]
            - self.word_penalty * (arcs["label"] >= 0)
        )

    def _best_paths(self, count: int) -> list[np.ndarray]:
        if count < 1:
            raise InputError(f"count must be at least 1, got {count}")
        return [self.arcs[path] for path in best_strings(self.arcs, self._scores(), count)]

    def _string(self, path: np.ndarray) -> WordString:
        words = tuple(self.vocabulary[label] for label in path["label"].tolist() if label >= 0)
        return WordString(words, float(path["acoustic"].sum()), float(path["language"].sum()))

    def beside(self, other: Lattice, log_priors: tuple[float, float]) -> Lattice:
        """Give the paths of this lattice and of another from the same search network, each with its prior added."""
        first, second, steps = self.arcs.copy(), other.arcs.copy(), other._steps.copy()
        first["acoustic"][first["source"] == 0] += log_priors[0]
        second["acoustic"][second["source"] == 0] += log_priors[1]
        shift = first["target"][-1] - 1
        for numbers, added, lowest in (
            (second["source"], shift, 1),
            (second["target"], shift, 1),
            (second["step"], len(self._steps), 0),
            (steps[:, 1], len(self._steps), 0),
        ):
            numbers[numbers >= lowest] += added
        first["target"][first["target"] > shift] = second["target"][-1]
        arcs = np.concatenate([first, second], dtype=first.dtype)
        arcs = arcs[arcs["target"].argsort(kind="stable")]
        return replace(self, arcs=arcs, _steps=np.concatenate([self._steps, steps]))


def joined_lattices(lattices: Sequence[tuple[Lattice, float]]) -> Lattice | None:
    """Join the lattices of an utterance's environments, each with its log prior."""
    if not lattices:
        return None
    (whole, log_prior), *others = lattices
    for lattice, other_prior in others:
        whole, log_prior = whole.beside(lattice, (log_prior, other_prior)), 0.0
    return whole


def _no_alignment(_: np.ndarray) -> TimedPath:
    raise InputError("this lattice has no alignments; use strings in place of nbest")


class _Vocabulary:
    """A key for a cache that is quick to compare, since all lattices of a decoder share one long tuple."""

    def __init__(self, words: tuple[str, ...]) -> None:
        self.words = words

    def __hash__(self) -> int:
        return id(self.words)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Vocabulary) and other.words is self.words


@lru_cache(1)
def _labels_in(language_model: LanguageModel, vocabulary: _Vocabulary) -> np.ndarray:
    """Find each word among the model's, in any case if not as it is spelled. One that is lacking counts as <unk>."""
    spelled = {word: label for label, word in enumerate(language_model.words)}
    folded = {fold(word): label for word, label in spelled.items()}
    unknown = folded.get("<unk>", NO_LABEL)
    return np.array(
        [spelled.get(word, folded.get(fold(word), unknown)) for word in vocabulary.words], np.int64
    )
