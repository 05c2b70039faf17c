"""Words and their pronunciations."""

from __future__ import annotations

import copy
import math
import re
import sys
import unicodedata
from bisect import bisect_left
from collections import UserDict
from collections.abc import Collection, Iterable, Iterator, Mapping, MutableMapping, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

from artasr.errors import InputError
from artasr.graphs.ipa import ipa_phones

SILENCE = "SIL"

Pronunciation = tuple[str, ...]
_Variant = tuple[str, Pronunciation, float]  # a word as it is spelled, its phones and their probability

_LEAST_PROBABILITY = 1e-5  # relative to a word's likeliest pronunciation, so that none is ruled out
_SAMPLED_WORDS = 1000
_LEAST_MIXED_SHARE = 0.15  # well above that of names such as McCoy in any ordinary spelling
_POSSIBLE_LETTERS = "<>{}*|~^+=$&@:`"
_LEAST_MARKED_SHARE = 0.002  # above that of a few names of signs, such as &AMPERSAND
# Tags such as <unk> and +BREATH+, and formulas, say nothing about the spelling.
_TAG = re.compile(r"<[^<>]*>|\{[^{}]*\}|^[\[(]|^([+*]).*\1$|\d\W\d")

_APOSTROPHES = str.maketrans("\u2018\u2019", "''")
_HANGUL, _ACCENTS, _HAN = "[\uac00-\ud7a3]", "[\u0300-\u036f]", re.compile("[\u3400-\u9fff]")


def fold(word: str) -> str:
    """Normalise a word for comparison: lower case, one kind of apostrophe, and composed accents."""
    if word.isascii():
        return word.lower()
    return unicodedata.normalize("NFC", word).lower().translate(_APOSTROPHES)


def graphemes(word: str) -> Pronunciation:
    """Split a word into letters, each with its accents. A Korean syllable gives its jamo, and digits are letters."""
    spelled = re.sub(_HANGUL, lambda syllable: unicodedata.normalize("NFD", syllable[0]), fold(word))
    return tuple(re.findall(f"[^'\u200c\u200d]{_ACCENTS}*", spelled))


class Lexicon:
    """A pronunciation lexicon. Words are looked up in any case; of entries that differ only so, an exact match wins.

    Args:
        entries: a mapping from each word to its pronunciations, or pairs of a word and one pronunciation.
            A pronunciation is a sequence of phones, or one string with spaces between them.
        probabilities: one for each pronunciation, in the same order. Only their ratios within a word count.
    """

    def __init__(
        self,
        entries: Mapping[str, Iterable[Sequence[str]]] | Iterable[tuple[str, Sequence[str]]],
        probabilities: Iterable[float] | None = None,
    ) -> None:
        if isinstance(entries, Mapping):
            entries = [
                (word, phones)
                for word, variants in entries.items()
                for phones in ([variants] if isinstance(variants, str) else variants)
            ]
        weights: Iterable[float] = repeat(1.0)
        if probabilities is not None:
            entries, weights = list(entries), list(probabilities)
            if len(weights) != len(entries) or not all(0 <= weight < math.inf for weight in weights):
                raise InputError(
                    f"the probabilities do not fit the {len(entries)} pronunciation(s); "
                    "give one number, 0 or more, for each"
                )
        self._entries: MutableMapping[str, list[_Variant]] = {}
        for (word, phones), probability in zip(entries, weights, strict=False):
            pronunciation = tuple(phones.split() if isinstance(phones, str) else phones)
            if not pronunciation:
                raise InputError(f'the word "{word}" has no phones; give it some, or leave it out')
            self._entries.setdefault(fold(word), []).append((word, pronunciation, probability))

    @classmethod
    def of_phones(cls, phones: Iterable[str]) -> Lexicon:
        """Make a lexicon whose words are single phones, for phone loops and phone recognition."""
        lexicon = _PhoneLexicon(())
        lexicon._entries = {phone: [(phone, (phone,), 1.0)] for phone in sorted(set(phones) - {SILENCE})}
        return lexicon

    @classmethod
    def of_graphemes(cls, words: Iterable[str]) -> Lexicon:
        """Make a graphemic lexicon, which spells any word from the letters of `words`, for languages with none."""
        return _GraphemeLexicon(
            (letter, [letter])
            for letter in sorted({grapheme for word in words for grapheme in graphemes(word)})
        )

    @classmethod
    def of_ipa(cls, phones: Iterable[str] = ()) -> Lexicon:
        """Make a lexicon that pronounces any word as the IPA that it is written in. It lists the `phones` as words."""
        return _IpaLexicon((phone, [phone]) for phone in sorted(set(phones) - {SILENCE}))

    def with_entries(
        self, entries: Iterable[tuple[str, Sequence[str]]], probabilities: Iterable[float] | None = None
    ) -> Lexicon:
        """Return a copy in which these words have these pronunciations, in place of any that they had.

        Args:
            entries: pairs of a word and one of its pronunciations.
            probabilities: one for each entry, in the same order. Only their ratios within a word count.
        """
        return self.with_lexicon(Lexicon(entries, probabilities))

    def with_lexicon(self, other: Lexicon, phones: Collection[str] | None = None) -> Lexicon:
        """Return a copy in which the other's words have its pronunciations and probabilities, in place of any.

        Args:
            other: the words to add.
            phones: if given, only pronunciations made of these are taken. A word left with none is not changed.
        """
        allowed = None if phones is None else set(phones)
        entries = copy.copy(self._entries)
        for key, variants in other._entries.items():
            if usable := [
                variant for variant in variants if allowed is None or allowed.issuperset(variant[1])
            ]:
                spellings = {spelling for spelling, _, _ in usable}
                twins = entries[key] if key in entries and self.is_case_sensitive else []
                entries[key] = [*usable, *(variant for variant in twins if variant[0] not in spellings)]
        changed = copy.copy(self)
        changed.__dict__ = {"_entries": entries}
        return changed

    @cached_property
    def phones(self) -> tuple[str, ...]:
        """Silence, then every other phone in alphabetical order."""
        if isinstance(self._entries, _Lines):
            used = self._entries.phones()
        else:
            used = {
                phone for variants in self._entries.values() for _, phones, _ in variants for phone in phones
            }
        return (SILENCE, *sorted(used - {SILENCE}))

    @property
    def is_phonetic(self) -> bool:
        """Whether the words are phones."""
        return isinstance(self, _PhoneLexicon)

    @property
    def is_graphemic(self) -> bool:
        """Whether the phones are letters."""
        return isinstance(self, _GraphemeLexicon)

    @property
    def is_ipa(self) -> bool:
        """Whether the words are written in IPA."""
        return isinstance(self, _IpaLexicon)

    @cached_property
    def is_case_sensitive(self) -> bool:
        """Whether capitals are letters of their own, as in Buckwalter or SAMPA, where many stand inside words."""
        keys = list(self._entries)
        spellings = [self._entries[key][0][0] for key in keys[:: len(keys) // _SAMPLED_WORDS + 1]]
        mixed = sum(word[1:] != word[1:].lower() and word != word.upper() for word in spellings)
        return mixed > _LEAST_MIXED_SHARE * len(spellings)

    @cached_property
    def letter_marks(self) -> str:
        """The symbols that serve as letters, such as Buckwalter's < and *, or a colon for length."""
        words = [word for word in self._entries if len(word) > 1 and not _TAG.search(word)]
        text, least = "".join(words), _LEAST_MARKED_SHARE * len(words)
        return "".join(mark for mark in _POSSIBLE_LETTERS if text.count(mark) > least)

    @cached_property
    def _sorted_words(self) -> list[str]:
        return sorted(self._entries)

    def words_beginning(self, start: str) -> list[str]:
        """List the words that begin with `start`, in lower case and alphabetical order."""
        words, start = self._sorted_words, self._fold(start)
        return words[bisect_left(words, start) : bisect_left(words, start + chr(sys.maxunicode))]

    def entries(self) -> Iterator[tuple[str, Pronunciation]]:
        """Yield each pair of a word and one of its pronunciations, as the constructor takes them."""
        return (entry for variants in self._entries.values() for entry in _distinct(variants))

    def probabilities(self) -> Iterator[float]:
        """Yield the probability of each of `entries()` as it was given, or 1 if none was."""
        return (weight for variants in self._entries.values() for weight in _distinct(variants).values())

    def log_probabilities(self, word: str) -> list[float]:
        """Return the log probability of each pronunciation in `lexicon[word]`, shifted so that the likeliest has 0."""
        weights = self._pronunciations(word).values()
        likeliest = max(weights)
        return [
            math.log(max(weight / likeliest, _LEAST_PROBABILITY)) if likeliest else 0.0 for weight in weights
        ]

    def key(self, word: str) -> str:
        """Return the form of the word by which this lexicon compares it with others."""
        spellings = self.spellings(word)
        return word if len(spellings) > 1 and word in spellings else self._fold(word)

    def spelling(self, word: str) -> str:
        """Return the word as the lexicon writes it, or as given if it is OOV."""
        return self._variants(word)[0][0] if self.lists(word) else word

    def spellings(self, word: str) -> list[str]:
        """List the spellings of the entries that differ from the word by case at most."""
        return list(dict.fromkeys(spelling for spelling, _, _ in self._entries.get(self._fold(word), ())))

    def lists(self, word: str) -> bool:
        """Whether the word has an entry. A graphemic lexicon also holds the words that it can spell."""
        return self._fold(word) in self._entries

    def check(self, words: Iterable[str]) -> None:
        """Raise an `InputError` that names the OOV words, if there are any."""
        unknown = list(dict.fromkeys(word for word in words if word not in self))
        if unknown:
            listed = ", ".join(f'"{word}"' for word in unknown[:10]) + (", ..." if len(unknown) > 10 else "")
            raise InputError(f"not in the lexicon: {listed}; correct the spelling, or add a pronunciation")

    def _fold(self, word: str) -> str:
        return fold(word)

    def _variants(self, word: str) -> list[_Variant]:
        variants = self._entries[self._fold(word)]
        return [variant for variant in variants if variant[0] == word] or variants

    def _pronunciations(self, word: str) -> dict[Pronunciation, float]:
        if not self.lists(word):
            self.check([word])
        weights: dict[Pronunciation, float] = {}
        for _, phones, probability in self._variants(word):
            weights[phones] = max(probability, weights.get(phones, 0.0))
        return weights

    def __getitem__(self, word: str) -> list[Pronunciation]:
        return list(self._pronunciations(word))

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and self._fold(word) in self._entries

    def __iter__(self) -> Iterator[str]:
        return (variants[0][0] for variants in self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)


def _distinct(variants: list[_Variant]) -> dict[tuple[str, Pronunciation], float]:
    """A pronunciation that is listed twice has the higher of its probabilities."""
    weights: dict[tuple[str, Pronunciation], float] = {}
    for spelling, phones, probability in variants:
        weights[spelling, phones] = max(probability, weights.get((spelling, phones), 0.0))
    return weights


def from_lines(text: str, probabilities: Sequence[float] | None = None) -> Lexicon:
    """Read lines that a lexicon wrote, each a word, a tab and its phones. A line is parsed only when it is needed."""
    lines = text.split("\n")[:-1]
    if probabilities is not None:
        lines = [f"{line}\t{probability}" for line, probability in zip(lines, probabilities, strict=True)]
    lexicon = Lexicon(())
    lexicon._entries = _Lines(lines)
    return lexicon


class _Lines(UserDict[str, Any]):
    def __init__(self, lines: Iterable[str]) -> None:
        super().__init__()
        unparsed = self.data
        for line in lines:
            key = fold(line[: line.index("\t")])
            unparsed[key] = f"{unparsed[key]}\n{line}" if key in unparsed else line

    def phones(self) -> set[str]:
        """Collect the phones, without parsing the lines that have not been needed."""
        unparsed = "\n".join(lines for lines in self.data.values() if isinstance(lines, str))
        parsed = (variant for own in self.data.values() if not isinstance(own, str) for variant in own)
        pronunciations = re.findall(r"(?m)^[^\t]*\t([^\t\n]*)", unparsed)
        return {*" ".join(pronunciations).split(), *(phone for _, phones, _ in parsed for phone in phones)}

    def __getitem__(self, key: str) -> list[_Variant]:
        if isinstance(variants := self.data[key], str):
            rows = (line.split("\t") for line in variants.split("\n"))
            variants = self.data[key] = [
                (word, tuple(phones.split()), float(probability[0]) if probability else 1.0)
                for word, phones, *probability in rows
            ]
        return variants


class _PhoneLexicon(Lexicon):
    def _fold(self, word: str) -> str:
        return word  # case tells phones apart: s and S in SAMPA


class _GraphemeLexicon(Lexicon):
    def spelling(self, word: str) -> str:
        return super().spelling(word) if self.lists(word) else fold(word)

    def _pronunciations(self, word: str) -> dict[Pronunciation, float]:
        is_spelled = not self.lists(word) and word in self
        return {graphemes(word): 1.0} if is_spelled else super()._pronunciations(word)

    def __contains__(self, word: object) -> bool:
        if not isinstance(word, str) or super().__contains__(word):
            return isinstance(word, str)
        # With no list of words, each Chinese character stands for one.
        letters = () if _HAN.search(word) else graphemes(word)
        return bool(letters) and all(letter in self._entries for letter in letters)


class _IpaLexicon(Lexicon):
    def _pronunciations(self, word: str) -> dict[Pronunciation, float]:
        is_spelled = not self.lists(word) and word in self
        return {ipa_phones(word): 1.0} if is_spelled else super()._pronunciations(word)

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and (self.lists(word) or bool(ipa_phones(word)))
