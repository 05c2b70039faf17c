"""Back-off n-gram models of any order, as automata."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

BEGIN, END = "<s>", "</s>"
EMPTY_HISTORY = 0

Ngram = tuple[str, ...]


class Perplexity(NamedTuple):
    """How well a language model predicts some sentences. Their ends are predicted too, but OOV words are not."""

    log_probability: float  # natural
    sentences: int
    words: int  # with the OOV words
    oovs: int

    @property
    def perplexity(self) -> float:
        predicted = self.words - self.oovs + self.sentences
        return math.exp(-self.log_probability / predicted) if predicted else math.nan

    @property
    def oov_rate(self) -> float:
        return self.oovs / max(self.words, 1)


@dataclass(frozen=True, eq=False)
class LanguageModel:
    """A back-off n-gram language model of any order, held as an automaton.

    Make one with `estimate`, `loop`, `isolated` or `from_ngrams`. A state is a history, and backs off only for a
    word that it has no arc for. Weights are natural logs. Label i is `words[i]`, and label `len(words)` ends the
    sentence.
    """

    words: tuple[str, ...]
    start: int
    first: np.ndarray  # (states + 1,) state s has arcs first[s] to first[s + 1] - 1, sorted by label
    labels: np.ndarray  # (arcs,)
    weights: np.ndarray  # (arcs,)
    targets: np.ndarray  # (arcs,)
    backoff_weights: np.ndarray  # (states,)
    backoff_targets: np.ndarray  # (states,) each an earlier state

    def __post_init__(self) -> None:
        # The compiled search trusts these indices, and they may come from a file.
        states, arcs = len(self.backoff_targets), len(self.labels)
        whole = (
            len(self.first) - 1 == len(self.backoff_weights) == states > self.start >= 0
            and len(self.weights) == len(self.targets) == arcs
            and (np.diff(self.first, prepend=0, append=arcs) >= 0).all()
            and ((self.labels >= 0) & (self.labels <= len(self.words))).all()
            and ((self.targets >= 0) & (self.targets < states)).all()
            and ((self.backoff_targets >= 0) & (self.backoff_targets < np.arange(states)))[1:].all()
        )
        if not whole:
            raise ValueError("the language model's arrays do not fit together")

    @classmethod
    def from_ngrams(cls, weights: Mapping[Ngram, float], backoffs: Mapping[Ngram, float]) -> LanguageModel:
        """Make a model from log P(last word | the others) for each n-gram, and log back-off weights."""
        weights = _with_all_prefixes(weights, backoffs)
        words = tuple(sorted({ngram[-1] for ngram in weights} - {BEGIN, END}))
        label_of = {word: label for label, word in enumerate((*words, END))}
        # A history with no n-grams and no back-off weight predicts what its shorter form does.
        histories = {(), *(ngram[:-1] for ngram in weights), *(key for key in backoffs if backoffs[key] != 0)}
        state_of = {history: state for state, history in enumerate(sorted(sorted(histories), key=len))}

        def longest_known(history: Ngram) -> int:
            while history not in state_of:
                history = history[1:]
            return state_of[history]

        ngrams = [ngram for ngram in weights if ngram[-1] != BEGIN]
        sources = np.array([state_of[ngram[:-1]] for ngram in ngrams], np.int64)
        labels = np.array([label_of[ngram[-1]] for ngram in ngrams], np.int32)
        order = np.lexsort((labels, sources))
        return cls(
            words=words,
            start=longest_known((BEGIN,)),
            first=np.searchsorted(sources[order], np.arange(len(state_of) + 1)),
            labels=labels[order],
            weights=np.array([weights[ngram] for ngram in ngrams], np.float32)[order],
            targets=np.array([longest_known(ngram) for ngram in ngrams], np.int32)[order],
            backoff_weights=np.array([backoffs.get(history, 0) for history in state_of], np.float32),
            backoff_targets=np.array([longest_known(history[1:]) for history in state_of], np.int32),
        )

    @classmethod
    def loop(cls, words: Iterable[str]) -> LanguageModel:
        """Make a word loop: any sequence of the words, in which each is as likely as the end of the sentence."""
        choices = {*words, END}
        return cls.from_ngrams({(word,): -math.log(len(choices)) for word in choices}, {})

    @classmethod
    def isolated(cls, words: Iterable[str]) -> LanguageModel:
        """Make an isolated-word grammar: exactly one of the words, all equally likely."""
        choices = set(words)
        weights: dict[Ngram, float] = {(BEGIN, word): -math.log(len(choices)) for word in choices}
        return cls.from_ngrams({**weights, (END,): 0.0}, {(BEGIN,): -math.inf})

    @classmethod
    def estimate(cls, sentences: Iterable[Sequence[str]], order: int = 2) -> LanguageModel:
        """Estimate a back-off model by Witten-Bell interpolation, which holds up on very little text.

        P(w | h) = (count(h, w) + kinds(h) P(w | shorter h)) / (count(h) + kinds(h)), where kinds(h) is the
        number of different words seen after h. Below the unigrams lies a uniform distribution.

        Args:
            sentences: the training text, with each sentence as a sequence of words.
            order: the length of the longest n-grams; 2 is a bigram model.
        """
        if order < 1:
            raise ValueError(f"order must be at least 1, got {order}")
        followers: defaultdict[Ngram, Counter[str]] = defaultdict(Counter)
        for sentence in sentences:
            tokens = (BEGIN, *sentence, END)
            for end in range(1, len(tokens)):
                for begin in range(max(0, end - order + 1), end + 1):
                    followers[tokens[begin:end]][tokens[end]] += 1
        weights: dict[Ngram, float] = {}
        backoffs: dict[Ngram, float] = {}
        for history in sorted(followers, key=len):
            kinds = len(followers[history])
            mass = followers[history].total() + kinds
            for word, count in followers[history].items():
                shorter = math.exp(weights[(*history[1:], word)]) if history else 1 / kinds
                weights[(*history, word)] = math.log((count + kinds * shorter) / mass)
            if history:
                backoffs[history] = math.log(kinds / mass)
        return cls.from_ngrams(weights, backoffs)

    def successors(self, state: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the log probability of every label after `state`, and the state that each leads to."""
        if state == EMPTY_HISTORY:
            weights, targets = np.full(len(self.words) + 1, -np.inf), np.zeros(len(self.words) + 1, np.int64)
        else:
            weights, targets = self.successors(self.backoff_targets[state])
            weights += self.backoff_weights[state]
        arcs = slice(self.first[state], self.first[state + 1])
        weights[self.labels[arcs]], targets[self.labels[arcs]] = self.weights[arcs], self.targets[arcs]
        return weights, targets

    def score(self, words: Sequence[str]) -> float:
        """Return the natural log of a whole sentence's probability, its end included; -inf if a word is OOV."""
        return sum(-math.inf if score is None else score for score in self._scores(words))

    def perplexity(self, sentences: Iterable[Sequence[str]]) -> Perplexity:
        """Measure the perplexity of sentences, and count their OOV words. After one, the history is empty."""
        total, count, words, oovs = 0.0, 0, 0, 0
        for sentence in sentences:
            known = [score for score in self._scores(sentence) if score is not None]
            total, count, words = total + sum(known), count + 1, words + len(sentence)
            oovs += len(sentence) + 1 - len(known)
        return Perplexity(total, count, words, oovs)

    @cached_property
    def _label_of(self) -> dict[str, int]:
        return {word: label for label, word in enumerate((*self.words, END))}

    def _scores(self, words: Sequence[str]) -> Iterator[float | None]:
        """Yield the log probability of each word and of the end, or None for an OOV word."""
        first, labels, state = self.first.data, self.labels.data, self.start  # these index faster than arrays
        for word in (*words, END):
            if (label := self._label_of.get(word)) is None:
                yield None
                state = EMPTY_HISTORY
                continue
            score = 0.0
            while True:
                arc = bisect_left(labels, label, first[state], first[state + 1])
                if arc < first[state + 1] and labels[arc] == label:
                    score, state = score + self.weights.item(arc), self.targets.item(arc)
                    break
                if state == EMPTY_HISTORY:
                    score = -math.inf
                    break
                score, state = score + self.backoff_weights.item(state), self.backoff_targets.item(state)
            yield score


def _with_all_prefixes(weights: Mapping[Ngram, float], backoffs: Mapping[Ngram, float]) -> dict[Ngram, float]:
    """Add missing prefixes. Pruning can leave "a b c" without "a b", whose arc is the only way into that history."""

    def backed_off(ngram: Ngram) -> float:
        if ngram in weights or len(ngram) == 1:
            return weights.get(ngram, -math.inf)
        return backoffs.get(ngram[:-1], 0) + backed_off(ngram[1:])

    complete = dict(weights)
    for ngram in weights:
        while (ngram := ngram[:-1]) and ngram not in complete:
            complete[ngram] = backed_off(ngram)
    return complete
