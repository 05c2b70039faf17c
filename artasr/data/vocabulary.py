"""Choosing a corpus's lexicon, and handling its out-of-vocabulary (OOV) words."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from artasr.data.corpus import Corpus, Utterance, are_words
from artasr.data.language_text import LanguageText
from artasr.errors import InputError, refuse
from artasr.formats.ipa_transcripts import as_ipa_lexicon
from artasr.formats.lexicons import read_cmudict, read_lexicon
from artasr.formats.phone_notation import ARPABET_TO_IPA
from artasr.formats.transcripts import spoken_phones
from artasr.formats.words import split_words
from artasr.graphs import Lexicon
from artasr.graphs.guessing import guess_pronunciations
from artasr.graphs.lexicon import fold

logger = logging.getLogger(__name__)

GRAPHEMES, CMUDICT = "graphemes", "cmudict"
_LEAST_KNOWN_SHARE = 0.5  # of the distinct words; with fewer in CMUdict, the language is not English


class Vocabulary(NamedTuple):
    """A corpus's lexicon, with its out-of-vocabulary words and their guessed pronunciations."""

    lexicon: Lexicon  # with the guesses for the words of the training set and of the language model's text
    unknown: Counter[str]
    guesses: dict[str, tuple[str, ...]]


def choose_lexicon(corpus: Corpus) -> Lexicon:
    """Give the lexicon that `read_corpus` was asked for, or else the corpus's own, CMUdict or letters.

    The out-of-vocabulary words of the training set, and the frequent ones of `language_text`, are added with
    pronunciations guessed by G2P.
    """
    return choose_vocabulary(corpus).lexicon


def choose_vocabulary(
    corpus: Corpus,
    given: Lexicon | None = None,
    events: Sequence[str] = (),
    report: Callable[[InputError], None] = refuse,
) -> Vocabulary:
    """Choose the lexicon, count the OOV words, and guess their pronunciations by G2P.

    `given` is the lexicon of a model that training goes on with, and each of the `events` gets its own phone.
    """
    choices = corpus.choices
    if given is None or not len(given):
        lexicon = _choose_lexicon(choices.lexicon, corpus, report)
    else:
        lexicon = _extended(given, choices.lexicon, corpus, report)
    if lexicon.is_phonetic:
        return Vocabulary(lexicon, Counter(), {})
    if choices.extra_lexicon is not None:
        lexicon = lexicon.with_lexicon(read_lexicon(Path(choices.extra_lexicon).expanduser(), report))
    lexicon = lexicon.with_entries((event, f"+{number}+") for number, event in enumerate(events, 1))
    trained, tested = (_count_unknown(part, lexicon) for part in (corpus.train, corpus.test))
    text = LanguageText.of_corpus(corpus, lexicon)
    guesses = guess_pronunciations(lexicon, trained + tested, is_thorough=text is not None)
    if choices.guesses_unknown_words:  # the test set's own words stay OOV, as they would in use
        added = {word: guesses[word] for word in trained if word in guesses}
        lexicon = lexicon.with_entries(((text.guesses(lexicon) if text else {}) | added).items())
    return Vocabulary(lexicon, trained + tested, guesses)


def _extended(
    given: Lexicon, choice: str | None, corpus: Corpus, report: Callable[[InputError], None]
) -> Lexicon:
    """Extend the lexicon of the model that a run goes on with by the corpus's words.

    One whose phones are mostly new takes its place.
    """
    is_named, has_text = (
        choice is not None or corpus.lexicon is not None,
        any(utterance.text for utterance in corpus.train),
    )
    if not is_named and has_text and given.is_ipa:
        words = _words_of([utterance.text for utterance in corpus.train if utterance.text], given)
        return given.with_entries((word, given[word][0]) for word in sorted(words) if word in given)
    if not is_named and has_text and not (given.is_phonetic or given.is_graphemic):
        lacking = _count_unknown(corpus.train + corpus.test, given)
        english = read_cmudict() if lacking else Lexicon(())
        entries = [(word, phones) for word in lacking if word in english for phones in english[word]]
        return given.with_lexicon(Lexicon(entries), set(given.phones))
    if not is_named and has_text and given.is_graphemic:
        return given
    chosen = _choose_lexicon(choice, corpus, report, needs_spaces=not given.is_ipa)
    if (chosen.is_phonetic, chosen.is_graphemic) != (given.is_phonetic, given.is_graphemic):
        return chosen
    if given.is_ipa:
        return as_ipa_lexicon(chosen, Path(choice or corpus.lexicon or CMUDICT), ARPABET_TO_IPA)
    if given.is_phonetic:
        return given
    is_other_language = 2 * len(set(chosen.phones) - set(given.phones)) > len(chosen.phones)
    return chosen if is_other_language else given.with_lexicon(chosen)


def _choose_lexicon(
    choice: str | None, corpus: Corpus, report: Callable[[InputError], None], needs_spaces: bool = True
) -> Lexicon:
    """Choose the configured lexicon, or the corpus's own, CMUdict or letters. With no text, phones serve as words."""
    texts = [utterance.text for utterance in corpus.train if utterance.text is not None]
    labels = (
        []
        if texts
        else [label for utterance in corpus.train for label in spoken_phones(utterance.phones or ())]
    )
    if not texts and choice in (None, GRAPHEMES):
        return Lexicon.of_phones(labels)
    if choice == GRAPHEMES:
        return _letters_of(texts)
    path = corpus.lexicon if choice is None else Path(choice).expanduser()
    if path is not None and choice != CMUDICT and not path.exists():
        raise InputError(
            f"{path}: no such lexicon; set data.lexicon to a file, or to {CMUDICT} or {GRAPHEMES}"
        )
    lexicon = (
        read_cmudict() if path is None or choice == CMUDICT else read_lexicon(path, report, needs_spaces)
    )
    if not texts:
        return lexicon if are_words(labels, lexicon) else Lexicon.of_phones(labels)
    if path is None:
        words = {fold(word) for word in _words_of(texts, lexicon)}
        if (
            share := sum(word in lexicon for word in words) / max(len(words), 1)
        ) < _LEAST_KNOWN_SHARE and words:
            logger.warning(
                "only %.0f%% of the corpus's words are in CMUdict, so letters serve as phones; to choose for "
                "yourself, set data.lexicon to a file, or to %s or %s",
                *(100 * share, CMUDICT, GRAPHEMES),
            )
            return _letters_of(texts)
    return lexicon


def _letters_of(texts: Sequence[str]) -> Lexicon:
    return Lexicon.of_graphemes(_words_of(texts, Lexicon.of_graphemes(())))


def _words_of(texts: Sequence[str], lexicon: Lexicon) -> set[str]:
    words: set[str] = set()
    for text in texts:
        with suppress(InputError):  # reported when the utterance is skipped
            words.update(split_words(text, lexicon))
    return words


def _count_unknown(utterances: Sequence[Utterance], lexicon: Lexicon) -> Counter[str]:
    counts: Counter[str] = Counter()
    for utterance in utterances:
        with suppress(InputError):
            counts.update(fold(word) for word in utterance.words(lexicon) if word not in lexicon)
    return counts
