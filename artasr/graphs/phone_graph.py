"""Graphs of phones, made from a lexicon and either a transcript or a language model."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from artasr.graphs.language_model import LanguageModel
from artasr.graphs.lexicon import SILENCE, Lexicon, Pronunciation
from artasr.graphs.tokens import Token, Word, plain_tokens

NO_WORD = -1
UNTYPED_ENTRY, UNTYPED = -2, -3  # in place of a word, on the nodes for speech that the transcript lacks
START = 0
SILENCE_PROBABILITY = 0.5


@dataclass(frozen=True, eq=False)
class PhoneGraph:
    """A weighted graph whose nodes are phones, or junctions between words that take no time.

    No arc joins two junctions. Paths begin at the junction START and end at a junction. Each word on a path is
    named by one of its phones, or in a graph whose words share their phones, by one of its arcs.
    """

    vocabulary: tuple[str, ...]
    phones: tuple[str | None, ...]  # (nodes,) None for a junction
    words: np.ndarray  # (nodes,) place in the vocabulary of the word that the node names, or NO_WORD
    begins_word: np.ndarray  # (nodes,) whether it is a word's first phone, or a pause
    pauses: np.ndarray  # (nodes,) whether it is an optional silence
    final: np.ndarray  # (nodes,)
    sources: np.ndarray  # (arcs,)
    targets: np.ndarray  # (arcs,)
    weights: np.ndarray  # (arcs,)
    arc_words: np.ndarray | None = None  # (arcs,) in place of `words`
    # (nodes, 2) in a lexicon tree, the range of the vocabulary that a node can still become; (0, 0) where all or one
    word_ranges: np.ndarray | None = None
    originals: np.ndarray | None = None  # (nodes,) after a context expansion, the node that each is a copy of

    @property
    def words_by_arc(self) -> np.ndarray:
        """The word that is named on taking each arc, or NO_WORD."""
        return self.words[self.targets] if self.arc_words is None else self.arc_words

    def scaled(self, weight: float) -> PhoneGraph:
        """Multiply all log weights by a number above 0."""
        return (
            self if weight == 1 else replace(self, final=weight * self.final, weights=weight * self.weights)
        )


def alignment_graph(
    lexicon: Lexicon, words: Sequence[str], silence_probability: float = SILENCE_PROBABILITY
) -> PhoneGraph:
    """Build a transcript's phone graph, for forced alignment and for training.

    Args:
        lexicon: the pronunciations. An OOV word raises an `InputError`.
        words: the transcript.
        silence_probability: the probability of the optional silence before, between and after the words.

    Returns:
        A graph of the words in order, each in any of its pronunciations.
    """
    return token_graph(lexicon, plain_tokens(words), silence_probability)


def token_graph(
    lexicon: Lexicon,
    tokens: Sequence[Token],
    silence_probability: float = SILENCE_PROBABILITY,
    pronunciation_weight: float = 1.0,
    untyped: bool = False,
) -> PhoneGraph:
    """Build the graph of the tokens in order, each in any of its readings. Its vocabulary lists all their words.

    Args:
        pronunciation_weight: multiplies the log probabilities of the lexicon's pronunciations.
        untyped: whether a loop for untyped speech stands around each token. Its nodes are silences, marked
            UNTYPED_ENTRY and UNTYPED, which the caller gives other scores.
    """
    words = [word for token in tokens for reading in token for word in reading]
    lexicon.check(word.label for word in words if not word.pronunciations)
    builder, places = _Builder(silence_probability), iter(range(len(words)))
    between_tokens = [builder.junction()]
    for token in tokens:
        ends: list[int] = []
        for reading in token:
            before = between_tokens[-1]
            for word in reading[:-1]:
                choices = _pronunciations(lexicon, word, pronunciation_weight)
                before = builder.join(builder.fork(before, choices, next(places)))
            choices = _pronunciations(lexicon, reading[-1], pronunciation_weight)
            ends += builder.fork(before, choices, next(places))
        between_tokens.append(builder.join(ends))
    for junction in between_tokens if untyped else ():
        (entry, _), (body, _) = builder.word([SILENCE], UNTYPED_ENTRY), builder.word([SILENCE], UNTYPED)
        builder.arcs += [(junction, entry, 0.0), (entry, body, 0.0), (body, junction, 0.0)]
    builder.finish_at(between_tokens[-1], 0.0)
    return builder.build([word.label for word in words])


def _pronunciations(lexicon: Lexicon, word: Word, weight: float) -> list[tuple[Pronunciation, float]]:
    """List the word's pronunciations, each with the weight of the arc that leads to it."""
    if word.pronunciations:
        return [(phones, 0.0) for phones in word.pronunciations]
    weights = (weight * value for value in lexicon.log_probabilities(word.label))
    return list(zip(lexicon[word.label], weights, strict=True))


def sentence_tree(
    lexicon: Lexicon, sentences: Sequence[Sequence[str]], silence_probability: float = SILENCE_PROBABILITY
) -> PhoneGraph:
    """Merge distinct sentences' `alignment_graph`s into a prefix tree. A sentence's last junction holds its number."""
    builder = _Builder(silence_probability)
    junction_of: dict[tuple[str, ...], int] = {(): builder.junction()}
    choices = {word: _pronunciations(lexicon, Word(word), 1.0) for word in set().union(*sentences)}
    for number, sentence in enumerate(map(tuple, sentences)):
        for length, word in enumerate(sentence):
            if sentence[: length + 1] not in junction_of:
                ends = builder.fork(junction_of[sentence[:length]], choices[word], NO_WORD)
                junction_of[sentence[: length + 1]] = builder.join(ends)
        builder.finish_at(junction_of[sentence], 0.0)
        builder.words[junction_of[sentence]] = number
    return builder.build([" ".join(sentence) for sentence in sentences])


def chain_graph(phones: Sequence[str]) -> PhoneGraph:
    """Build the graph of exactly these phones, with no optional silence."""
    builder = _Builder(0.0)
    start = builder.junction()
    first, last = builder.word(phones, NO_WORD)
    builder.leave(start, first, 0.0)
    builder.arcs.append((last, end := builder.junction(), 0.0))
    builder.finish_at(end, 0.0)
    return builder.build(())


def language_graph(
    lexicon: Lexicon, language_model: LanguageModel, silence_probability: float = SILENCE_PROBABILITY
) -> PhoneGraph:
    """Build the phone graph of every sentence of a language model, with its exact probability.

    There is an arc for each history and word, so this suits loops, phone n-grams and small vocabularies.

    Args:
        lexicon: the pronunciations. Words that it lacks are left out.
        language_model: the sentences and their probabilities.
        silence_probability: the probability of the optional silence before, between and after the words.
    """
    builder = _Builder(silence_probability)
    junction_of = {language_model.start: builder.junction()}
    first_phones: dict[tuple[int, int], list[int]] = {}  # by label and following history
    waiting = [language_model.start]
    while waiting:
        history = waiting.pop()
        weights, targets = language_model.successors(history)
        builder.finish_at(junction_of[history], weights[-1])
        for label, word in enumerate(language_model.words):
            if weights[label] == -math.inf or word not in lexicon:
                continue
            target = int(targets[label])
            if target not in junction_of:
                junction_of[target] = builder.junction()
                waiting.append(target)
            if (label, target) not in first_phones:
                chains = [builder.word(pronunciation, label) for pronunciation in lexicon[word]]
                first_phones[label, target] = [first for first, _ in chains]
                builder.arcs += [
                    (last, junction_of[target], weight)
                    for (_, last), weight in zip(chains, lexicon.log_probabilities(word), strict=True)
                ]
            for first in first_phones[label, target]:
                builder.leave(junction_of[history], first, weights[label])
    return builder.build(language_model.words)


def lexicon_tree(
    lexicon: Lexicon, vocabulary: Sequence[str], silence_probability: float = SILENCE_PROBABILITY
) -> PhoneGraph:
    """Build a loop over the lexical prefix tree of the known words. Beam search adds the language model.

    A word is named as soon as it has parted from all others, so that the language model applies early. From there on
    words share their endings, which keeps the copies for the contexts of a last phone few. The graph's vocabulary has
    an entry for each pronunciation, in the order of the phones, so the words below any node are a range of it.
    """
    words = {lexicon.key(word): word for word in vocabulary if word in lexicon}.values()
    entries = [(*choice, word) for word in words for choice in _pronunciations(lexicon, Word(word), 1.0)]
    entries.sort(key=itemgetter(0))
    sharing = Counter(phones[:length] for phones, *_ in entries for length in range(1, len(phones)))
    builder = _Builder(silence_probability)
    hub = builder.junction()
    builder.finish_at(hub, 0.0)
    beginnings, endings = {tuple[str, ...](): hub}, {tuple[str, ...](): hub}

    def before(ending: Pronunciation, phone: str) -> int:
        """Add a node that leads on through this ending."""
        if ending not in endings:
            endings[ending] = before(ending[1:], ending[0])
        node = builder.word([phone], NO_WORD)[0]
        builder.arcs.append((node, endings[ending], 0.0))
        return node

    naming_arcs, ranges = [], {}
    for number, (phones, weight, _) in enumerate(entries):
        shared = 0
        while sharing[beginning := phones[: shared + 1]] > 1 and shared + 1 < len(phones):
            if beginning not in beginnings:
                beginnings[beginning] = builder.word(beginning[-1:], NO_WORD)[0]
                builder.leave(beginnings[beginning[:-1]], beginnings[beginning], 0.0)
                ranges[beginnings[beginning]] = number, number + sharing[beginning]
            shared += 1
        if (first := endings.get(phones[shared:]) if shared else None) is None:
            first = before(phones[shared + 1 :], phones[shared])
            if shared:  # a word's first phone is marked as such, so it cannot lie inside another word
                endings[phones[shared:]] = first
        naming_arcs.append(len(builder.arcs))
        builder.leave(beginnings[phones[:shared]], first, weight)
    arc_words = np.full(len(builder.arcs), NO_WORD)
    arc_words[naming_arcs] = np.arange(len(entries))
    word_ranges = np.zeros((len(builder.phones), 2), np.int32)
    word_ranges[list(ranges)] = np.reshape(list(ranges.values()), (-1, 2))
    return replace(
        builder.build([word for *_, word in entries]), arc_words=arc_words, word_ranges=word_ranges
    )


class _Builder:
    def __init__(self, silence_probability: float) -> None:
        if not 0 <= silence_probability < 1:
            raise ValueError(f"silence_probability must be at least 0 and below 1, got {silence_probability}")
        self.silence_probability = silence_probability
        self.phones: list[str | None] = []
        self.words: list[int] = []
        self.pauses: list[int] = []
        self.final: dict[int, float] = {}
        self.arcs: list[tuple[int, int, float]] = []

    def junction(self) -> int:
        """Add a junction. Its silence leads back to it, so that a pause may have any length."""
        junction = len(self.phones)
        self.phones.append(None)
        self.words.append(NO_WORD)
        if self.silence_probability > 0:
            pause, _ = self.word([SILENCE], NO_WORD)
            self.pauses.append(pause)
            self.arcs += [(junction, pause, math.log(self.silence_probability)), (pause, junction, 0.0)]
        return junction

    def word(self, phones: Sequence[str], label: int) -> tuple[int, int]:
        """Add a chain of phones, and give its first and last node."""
        first, last = len(self.phones), len(self.phones) + len(phones) - 1
        self.phones += phones
        self.words += [label] + [NO_WORD] * (last - first)
        self.arcs += [(node, node + 1, 0.0) for node in range(first, last)]
        return first, last

    def fork(self, junction: int, choices: Sequence[tuple[Pronunciation, float]], label: int) -> list[int]:
        """Add a word's weighted pronunciations after a junction, and give the last node of each."""
        ends = []
        for pronunciation, weight in choices:
            first, last = self.word(pronunciation, label)
            self.leave(junction, first, weight)
            ends.append(last)
        return ends

    def join(self, ends: Sequence[int]) -> int:
        """Add the junction that these nodes lead to."""
        after = self.junction()
        self.arcs += [(last, after, 0.0) for last in ends]
        return after

    def leave(self, source: int, target: int, weight: float) -> None:
        no_pause = math.log1p(-self.silence_probability) if self.phones[source] is None else 0.0
        self.arcs.append((source, target, weight + no_pause))

    def finish_at(self, junction: int, weight: float) -> None:
        self.final[junction] = weight + math.log1p(-self.silence_probability)

    def build(self, vocabulary: Sequence[str]) -> PhoneGraph:
        arcs = np.array(self.arcs, np.float64).reshape(-1, 3)
        sources, targets = arcs[:, 0].astype(np.int64), arcs[:, 1].astype(np.int64)
        is_junction = np.array([phone is None for phone in self.phones])
        begins_word, pauses = np.zeros_like(is_junction), np.zeros_like(is_junction)
        begins_word[targets[is_junction[sources]]] = True
        pauses[self.pauses] = True
        final = np.full(len(self.phones), -np.inf)
        final[list(self.final)] = list(self.final.values())
        return PhoneGraph(
            vocabulary=tuple(vocabulary),
            phones=tuple(self.phones),
            words=np.array(self.words),
            begins_word=begins_word,
            pauses=pauses,
            final=final,
            sources=sources,
            targets=targets,
            weights=arcs[:, 2],
        )
