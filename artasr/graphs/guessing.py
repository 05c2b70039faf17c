"""Grapheme-to-phoneme conversion (G2P) for OOV words, by analogy with the lexicon's entries, in any language.

Each letter of the lexicon's words is aligned with no phone, one or two. A new word's letter then sounds as it
mostly does between the same neighbours, taking as many of them as occur anywhere. A listed word with a regular
ending keeps its own phones.
"""

import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from artasr.graphs.endings import Endings
from artasr.graphs.graphones import Graphones
from artasr.graphs.lexicon import SILENCE, Lexicon, Pronunciation, fold, graphemes

_MOST_ENTRIES, _MOST_THOROUGH_ENTRIES = 40_000, 200_000
_ESTIMATING_ENTRIES = 4000
_LONGEST_WORD = 16  # the most letters in an entry that is learned from
_LONGEST_GUESS = 100
_ROUNDS = 4
_NEIGHBOURS = (1, -1, 2, -2, 3, -3, 4, -4)
_EDGE = 0  # the number of the letter between words, and of no phone


def guess_pronunciations(
    lexicon: Lexicon, words: Iterable[str], is_thorough: bool = False
) -> dict[str, Pronunciation]:
    """Guess a pronunciation for each word.

    A word gets none if it has a letter that the lexicon never uses, even without its accent. With
    `is_thorough`, a joint-sequence model of the whole lexicon makes fewer errors, but takes seconds to learn.
    """
    if lexicon.is_phonetic or not (words := list(words)):
        return {}
    analogy = _analogy(lexicon, is_thorough)
    return {word: phones for word in words if (phones := analogy.guess(word))}


class _Analogy:
    def __init__(self, lexicon: Lexicon, is_thorough: bool) -> None:
        most = _MOST_THOROUGH_ENTRIES if is_thorough else _MOST_ENTRIES
        signs = tuple(lexicon.letter_marks)
        entries = [
            (word, phones)
            for word, phones in lexicon.entries()
            if (word[:1].isalpha() or word.startswith(signs)) and SILENCE not in phones
        ]
        spelled = [(graphemes(word), phones) for word, phones in entries[:: len(entries) // most + 1]]
        pairs = [
            (word, phones) for word, phones in spelled if len(phones) <= 2 * len(word) <= 2 * _LONGEST_WORD
        ]
        seen = {letter for word, _ in pairs for letter in word}
        used = sorted(letter for letter in seen if letter[0].isalpha() or letter in signs or _is_mark(letter))
        self._letters = {letter: number for number, letter in enumerate(used, 1)}
        self._phones = ["", *lexicon.phones]
        numbers = {phone: number for number, phone in enumerate(self._phones)}
        pairs = [(word, phones) for word, phones in pairs if all(letter in self._letters for letter in word)]
        letters = np.zeros((len(pairs), _LONGEST_WORD + 1), np.int64)
        phones = np.zeros((len(pairs), 2 * _LONGEST_WORD + 1), np.int64)
        for row, (word, pronunciation) in enumerate(pairs):
            letters[row, : len(word)] = [self._letters[letter] for letter in word]
            phones[row, : len(pronunciation)] = [numbers[phone] for phone in pronunciation]
        self._text = letters.ravel()
        self._sounds = (
            _align(letters, phones, len(used) + 1, len(self._phones)).ravel() if pairs else self._text
        )
        self._places: dict[tuple[int, ...], np.ndarray] = {}
        self._usual_sounds: dict[tuple[int, ...], int] = {}
        # A rule must be surer to beat the better model of letters.
        self._endings, self._graphones = Endings(entries, least_share=0.85 if is_thorough else 0.6), None
        if is_thorough and pairs:
            self._graphones = Graphones(letters, self._sounds.reshape(letters.shape), len(used) + 1)

    def guess(self, word: str) -> Pronunciation:
        if phones := self._endings.guess(word):
            return phones
        # The lexicon's possessives also show how that of an unlisted word ends.
        host, apostrophe, clitic = fold(word).rpartition("'")
        stem = (self._endings.guess(host) or self._by_letters(host)) if len(host) > 1 and clitic else ()
        return (stem and self._endings.attach(host, stem, apostrophe + clitic)) or self._by_letters(word)

    def _by_letters(self, word: str) -> Pronunciation:
        plain = (
            letter if letter in self._letters else unicodedata.normalize("NFD", letter)[0]
            for letter in graphemes(word)
        )
        spelled = [self._letters.get(letter, -1) for letter in plain]
        if -1 in spelled or not 0 < len(spelled) <= _LONGEST_GUESS:
            return ()
        if self._graphones is not None:
            numbers = self._graphones.likeliest_sounds(spelled)
        else:
            numbers = [self._sound([_EDGE, *spelled, _EDGE], at + 1) for at in range(len(spelled))]
        sounds = (divmod(number, len(self._phones)) for number in numbers)
        return tuple(self._phones[phone] for pair in sounds for phone in pair if phone != _EDGE)

    def _sound(self, word: list[int], at: int) -> int:
        context: tuple[int, ...] = (word[at],)
        if context not in self._places:
            self._places[context] = np.flatnonzero(self._text == word[at])
        for offset in (offset for offset in _NEIGHBOURS if 0 <= at + offset < len(word)):
            wider = (*context, offset, word[at + offset])
            if wider not in self._places:
                places = self._places[context]
                self._places[wider] = places[self._text.take(places + offset, mode="wrap") == wider[-1]]
            if not len(self._places[wider]):
                break
            context = wider
        if context not in self._usual_sounds:
            sounds = self._sounds[self._places[context]]
            self._usual_sounds[context] = int(np.bincount(sounds, minlength=1).argmax())
        return self._usual_sounds[context]


_analogy = lru_cache(1)(_Analogy)


def _is_mark(letter: str) -> bool:
    return unicodedata.category(letter[0])[0] == "M"


def _align(letters: np.ndarray, phones: np.ndarray, letter_count: int, phone_count: int) -> np.ndarray:
    """Align (words, letters) letters with their words' phones by Viterbi training.

    Each letter gets its first phone times `phone_count`, plus its second.
    """
    step = len(letters) // _ESTIMATING_ENTRIES + 1
    some_letters, some_phones = letters[::step], phones[::step]
    ratios = (some_phones > 0).sum(1, keepdims=True) / (some_letters > 0).sum(1, keepdims=True)
    places = ((np.arange(letters.shape[1]) + 0.5) * ratios).astype(int).clip(max=phones.shape[1] - 1)
    first, second = np.take_along_axis(some_phones, places, 1), np.zeros_like(places)
    for last in [False] * _ROUNDS + [True]:
        sounds, counts = (
            np.full((letter_count, phone_count), 0.01),
            np.tile([0.5, 1.0, 0.1], (letter_count, 1)),
        )
        for aligned in (first, second):
            np.add.at(sounds, (some_letters, aligned), aligned > 0)
        np.add.at(counts, (some_letters, (first > 0).astype(int) + (second > 0)), 1)
        # The first alignment has one phone for every letter.
        counts[:, ::2] += 0.01 * counts.sum(1, keepdims=True)
        tables = (
            np.log(table / table.sum(1, keepdims=True)).astype(np.float32) for table in (sounds, counts)
        )
        first, second = _best_chunks(*((letters, phones) if last else (some_letters, some_phones)), *tables)
    return first * phone_count + second


def _best_chunks(
    letters: np.ndarray, phones: np.ndarray, log_sounds: np.ndarray, log_counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find each letter's best first and second phone, under P(number of phones | letter) P(phone | letter)."""
    ends, rows = (phones > 0).sum(1), np.arange(len(letters))
    phones = phones[:, : ends.max()]
    best = np.full((len(rows), phones.shape[1] + 1), -np.inf, np.float32)
    best[:, 0] = 0
    taken = np.zeros((letters.shape[1], *best.shape), np.int8)
    for place, column in enumerate(letters.T):
        (active,) = np.nonzero(column)
        fits, before = log_sounds[column[active, None], phones[active]], best[active]
        options = np.full((3, *before.shape), -np.inf, np.float32)
        options[0], options[1, :, 1:], options[2, :, 2:] = (
            before,
            before[:, :-1] + fits,
            before[:, :-2] + fits[:, :-1] + fits[:, 1:],
        )
        options += log_counts[column[active]].T[..., None]
        best[active], taken[place, active] = options.max(0), options.argmax(0)
    first, second = np.zeros_like(letters), np.zeros_like(letters)
    for place in reversed(range(letters.shape[1])):
        count = taken[place, rows, ends]
        ends = ends - count
        for found, offset in ((first, 0), (second, 1)):
            found[:, place] = (count > offset) * phones[rows, (ends + offset).clip(max=phones.shape[1] - 1)]
    return first, second
