"""A language model from running text: its vocabulary, and its n-grams."""

import hashlib
import logging
import math
from collections import Counter
from contextlib import suppress
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from artasr.data.corpus import Corpus, TextModelChoices
from artasr.errors import InputError
from artasr.formats.cache import Parts, cached_parts
from artasr.formats.files import FileVersion, file_version
from artasr.formats.lexicons import read_cmudict
from artasr.formats.prose.printed_tokens import UNREADABLE, Break, Script
from artasr.formats.prose.reading import Paths, cached_printed, text_files
from artasr.formats.prose.running_text import RunningText
from artasr.formats.prose.spelling import Habits, Speller
from artasr.formats.sizes import within_memory
from artasr.formats.text import excerpt, named_encoding
from artasr.graphs import LanguageModel, Lexicon
from artasr.graphs.guessing import guess_pronunciations
from artasr.graphs.lexicon import SILENCE, Pronunciation, fold
from artasr.graphs.ngrams.counting import GAP
from artasr.graphs.ngrams.smoothing import estimate
from artasr.graphs.ngrams.trie import Trie

logger = logging.getLogger(__name__)

OWN_WORDS = "text"  # as a vocabulary: every word of the text, and no other

_VERSION = 1  # raise it when the same text and settings would give another model
_LARGE_TEXT = (
    10**6
)  # words; from here on, an unlisted word that occurs once is mostly a misprint or a rare name
_LEAST_KNOWN_SHARE, _USUAL_KNOWN_SHARE = 0.5, 0.9  # of the running words
_LEAST_ENGLISH_SHARE = 0.8
# An utterance may hold several sentences, or start in the middle of one, so only these shares of the breaks count.
_CUT_SHARES = {Break.PARAGRAPH: 1.0, Break.SENTENCE: 0.25, Break.CLAUSE: 0.05}


class TextModel(NamedTuple):
    """A language model of a text, with a lexicon that has all its words."""

    language_model: LanguageModel
    lexicon: Lexicon
    guesses: dict[str, Pronunciation]  # the entries that were added to the lexicon


def language_model_from_text(
    paths: Paths,
    lexicon: Lexicon | None = None,
    order: int = TextModelChoices().order,
    vocabulary: int | str = TextModelChoices().vocabulary,
    prune: float = TextModelChoices().prune,
) -> TextModel:
    """Estimate a modified Kneser-Ney model from running text, as it is printed. The result is cached.

    Args:
        paths: a text file or a folder of them, or several.
        lexicon: spells the words. By default CMUdict, or letters if the text is not English.
        order: the length of the longest n-grams.
        vocabulary: the most words; the lexicon's fill the room that the text's leave. "text" is the text's alone.
        prune: the most n-grams, or a relative-entropy threshold below 1, or 0 for no pruning.
    """
    if (
        order < 1
        or not 0 <= prune < math.inf
        or not (vocabulary == OWN_WORDS or (isinstance(vocabulary, int) and vocabulary > 0))
    ):
        raise InputError(
            f'order and vocabulary must be whole numbers from 1 up, or vocabulary "{OWN_WORDS}", and prune a '
            f"number from 0 up; got {order}, {vocabulary} and {prune}"
        )
    text = LanguageText(paths, Habits(), TextModelChoices(order, vocabulary, float(prune)))
    lexicon = text.default_lexicon() if lexicon is None else lexicon
    guesses = text.guesses(lexicon)
    lexicon = lexicon.with_entries(guesses.items())
    return TextModel(text.trie(lexicon).automaton(), lexicon, guesses)


class LanguageText:
    """Gives the words that a text adds to a lexicon, and then its model over that lexicon."""

    def __init__(self, paths: Paths, habits: Habits, choices: TextModelChoices) -> None:
        self._files, self._habits, self._choices = text_files(paths), habits, choices
        self._name = self._files[0] if len(self._files) == 1 else f"{self._files[0]} and the other texts"

    @classmethod
    def of_corpus(cls, corpus: Corpus, lexicon: Lexicon) -> "LanguageText | None":
        """Give the text that `read_corpus` was asked for, to be spelled as the training transcripts are."""
        if corpus.choices.language_text is None:
            return None
        counts: Counter[str] = Counter()
        for utterance in corpus.train:
            with suppress(InputError):  # reported when the utterance is skipped
                counts.update(utterance.words(lexicon))
        return cls(corpus.choices.language_text, Habits.of(counts), corpus.choices.text_model)

    def default_lexicon(self) -> Lexicon:
        english = read_cmudict()
        counts = self._word_counts(Speller(english, self._habits, finds_new_words=True))
        if (share := _known_share(counts, english)) >= _LEAST_ENGLISH_SHARE:
            return english
        logger.warning(
            "%s: only %.0f%% of its words are in CMUdict, so it is not read as English, and numbers stay as "
            "digits; to choose for yourself, give a lexicon",
            *(self._name, 100 * share),
        )
        return self.letters()

    def letters(self) -> Lexicon:
        """Make a graphemic lexicon that spells the text's words."""
        words = self._word_counts(Speller(Lexicon.of_graphemes(()), self._habits))
        return Lexicon.of_graphemes(word for word in words if word != UNREADABLE)

    def guesses(self, lexicon: Lexicon) -> dict[str, Pronunciation]:
        """Guess the pronunciations of the words that the lexicon lacks, as far as they are frequent enough."""

        def make() -> Parts:
            counts = self._word_counts(Speller(lexicon, self._habits, finds_new_words=True))
            least = 2 if counts.total() >= _LARGE_TEXT else 1
            frequent = (word for word in self._commonest(counts) if counts[word] >= least)
            unknown = [word for word in frequent if word not in lexicon and word != UNREADABLE]
            return {
                "guesses": {}
                if lexicon.is_graphemic
                else guess_pronunciations(lexicon, unknown, is_thorough=True)
            }

        guesses = cached_parts("guesses", (self._key(lexicon), self._choices.vocabulary), make)["guesses"]
        return {word: tuple(phones) for word, phones in guesses.items()}

    def trie(self, lexicon: Lexicon) -> Trie:
        """Estimate the model. Its words are all in the lexicon."""
        with within_memory(self._files[0]):
            parts = cached_parts(
                "model", (self._key(lexicon), self._choices), lambda: self._estimate(lexicon)
            )
        share, example = parts.pop("unknown")
        if share > 1 - _USUAL_KNOWN_SHARE:
            logger.warning(
                "%s: %.0f%% of its words, such as %s, are not in the lexicon, so the language model lacks them; "
                "check that both are in one language and one script",
                *(self._name, 100 * share, excerpt(example)),
            )
        return Trie(tuple(parts.pop("words")), **parts)

    def _estimate(self, lexicon: Lexicon) -> Parts:
        speller = Speller(lexicon, self._habits)
        text = self._printed(lexicon)[0].respelled(speller.words)
        counts = Counter(dict(zip(text.words, text.counts().tolist(), strict=False)))
        known = Counter(
            {word: n for word, n in counts.items() if n and word in lexicon and word != UNREADABLE}
        )
        share, example = (
            1 - known.total() / max(counts.total(), 1),
            max(counts - known, key=counts.__getitem__, default=""),
        )
        if not known or share > 1 - _LEAST_KNOWN_SHARE:
            raise InputError(
                f"{self._name}: most of its words, such as {excerpt(example)}, are not in the lexicon; "
                "give a text and a lexicon of one language and one script"
            )
        order, limit, _ = self._choices
        if counts.total() >= _LARGE_TEXT:
            logger.info("%s: estimating a %d-gram model of its %d words", self._name, order, counts.total())
        chosen = self._commonest(known)
        if isinstance(limit, int) and limit > len(chosen):
            chosen += _unseen_words(speller, known)[: limit - len(chosen)]
        words = tuple(sorted(chosen))
        labels = _as_utterances(text, words)
        del text, speller
        trie = estimate(labels, words, order, *self._choices.pruning)
        return {field.name: getattr(trie, field.name) for field in fields(trie)} | {
            "unknown": [share, example]
        }

    def _commonest(self, counts: Counter[str]) -> list[str]:
        limit = self._choices.vocabulary
        return [word for word, _ in counts.most_common()[: limit if isinstance(limit, int) else None]]

    def _word_counts(self, speller: Speller) -> Counter[str]:
        text = self._printed(speller.lexicon)[0]
        counts: Counter[str] = Counter()
        for printed, times in zip(text.words, text.counts().tolist(), strict=False):
            for word in speller.words(printed) if times else ():
                counts[word] += times
        return counts

    def _printed(self, lexicon: Lexicon) -> tuple[RunningText, object]:
        if lexicon.is_phonetic:
            raise InputError(
                f"{self._name}: is of no use here, since the corpus has phones and no words; "
                "leave out data.language_text, or give the recordings transcripts"
            )
        versions = tuple(map(file_version, self._files))
        return _printed(tuple(self._files), Script.of(lexicon), versions, named_encoding())

    def _key(self, lexicon: Lexicon) -> object:
        entries = "\n".join(f"{word}\t{' '.join(phones)}" for word, phones in lexicon.entries())
        digest = hashlib.sha256(entries.encode(errors="surrogatepass")).hexdigest()
        return _VERSION, self._printed(lexicon)[1], digest, self._habits


@lru_cache(1)  # a run asks twice, and should warn once
def _printed(
    files: tuple[Path, ...], script: Script, *_: tuple[FileVersion, ...] | str | None
) -> tuple[RunningText, object]:
    return cached_printed(list(files), script)


def _known_share(counts: Counter[str], lexicon: Lexicon) -> float:
    return sum(times for word, times in counts.items() if word in lexicon) / max(counts.total(), 1)


def _unseen_words(speller: Speller, seen: Counter[str]) -> list[str]:
    """List the lexicon's other words. Those that add an ending to a frequent word come first, and then short ones."""
    if speller.lexicon.is_graphemic:  # its entries are letters
        return []
    counts = {fold(word): times for word, times in seen.items()}

    def rank(word: str) -> tuple[int, int]:
        key = fold(word)
        return -max(counts.get(key[: max(len(key) - cut, 4)], 0) for cut in (1, 2, 3)), len(word)

    unseen = (word for word in speller.lexicon if word not in seen and speller.is_plain(word))
    return sorted((word for word in unseen if SILENCE not in speller.lexicon[word][0]), key=rank)


def _as_utterances(text: RunningText, words: tuple[str, ...]) -> np.ndarray:
    """Turn the text into labels, with an end and a beginning at the breaks that count."""
    label_of, end = {word: label for label, word in enumerate(words)}, len(words)
    labels = np.array([*(label_of.get(word, GAP) for word in text.words), *[end] * len(Break)], np.int32)
    breaks = np.flatnonzero(text.numbers < 0)
    shares = np.array([_CUT_SHARES[kind] for kind in sorted(Break)])[text.numbers[breaks]]
    repeats = np.ones(len(text.numbers), np.int8)
    repeats[breaks] = 2 * (np.random.RandomState(0).random_sample(len(breaks)) < shares)
    row = np.repeat(labels[text.numbers], repeats)
    row[np.flatnonzero(row == end)[1::2]] += 1
    return np.roll(row, 1)  # the beginning after the last end belongs to the first utterance
