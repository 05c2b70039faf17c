"""Words and their pronunciations."""

from __future__ import annotations

import copy
import re
import unicodedata
from collections import UserDict
from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from functools import cached_property
from typing import Any

from artasr.errors import InputError

SILENCE = "SIL"

Pronunciation = tuple[str, ...]
_Entry = tuple[str, list[Pronunciation]]  # a word as it is spelled

_APOSTROPHES = str.maketrans("\u2018\u2019", "''")
_HANGUL, _ACCENTS, _HAN = "[\uac00-\ud7a3]", "[\u0300-\u036f]", re.compile("[\u3400-\u9fff]")


def fold(word: str) -> str:
    """The form in which words are compared: one case, one apostrophe, composed accents."""
    if word.isascii():
        return word.lower()
    return unicodedata.normalize("NFC", word).lower().translate(_APOSTROPHES)


def graphemes(word: str) -> Pronunciation:
    """A word's letters, each with its accents. A Korean syllable is its parts, and digits count as letters."""
    spelled = re.sub(_HANGUL, lambda syllable: unicodedata.normalize("NFD", syllable[0]), fold(word))
    return tuple(re.findall(f"[^'\u200c\u200d]{_ACCENTS}*", spelled))


class Lexicon:
    """Pronunciations by word, looked up in any case.

    Args:
        entries: a mapping from each word to its pronunciations, or pairs of a word and one pronunciation.
            A pronunciation is a sequence of phones, or one string with spaces between them.
    """

    def __init__(
        self, entries: Mapping[str, Iterable[Sequence[str]]] | Iterable[tuple[str, Sequence[str]]]
    ) -> None:
        if isinstance(entries, Mapping):
            entries = [
                (word, phones)
                for word, variants in entries.items()
                for phones in ([variants] if isinstance(variants, str) else variants)
            ]
        self._entries: MutableMapping[str, _Entry] = {}
        for word, phones in entries:
            pronunciation = tuple(phones.split() if isinstance(phones, str) else phones)
            if not pronunciation:
                raise InputError(f'the word "{word}" has no phones; give it some, or leave it out')
            variants = self._entries.setdefault(fold(word), (word, []))[1]
            if pronunciation not in variants:
                variants.append(pronunciation)

    @classmethod
    def of_phones(cls, phones: Iterable[str]) -> Lexicon:
        """A lexicon whose words are single phones, for phone loops and phone recognition."""
        lexicon = _PhoneLexicon(())
        lexicon._entries = {phone: (phone, [(phone,)]) for phone in sorted(set(phones) - {SILENCE})}
        return lexicon

    @classmethod
    def of_graphemes(cls, words: Iterable[str]) -> Lexicon:
        """A lexicon that spells any word from the letters of these, for languages that have none."""
        return _GraphemeLexicon(
            (letter, [letter]) for letter in sorted({one for word in words for one in graphemes(word)})
        )

    def with_entries(self, entries: Iterable[tuple[str, Sequence[str]]]) -> Lexicon:
        """A copy in which these words have these pronunciations, in place of any that they had."""
        changed = copy.copy(self)
        changed.__dict__ = {"_entries": {**self._entries, **Lexicon(entries)._entries}}
        return changed

    @cached_property
    def phones(self) -> tuple[str, ...]:
        """Silence, then every other phone in alphabetical order."""
        used = {phone for _, variants in self._entries.values() for variant in variants for phone in variant}
        return (SILENCE, *sorted(used - {SILENCE}))

    @property
    def is_phonetic(self) -> bool:
        """Whether the words are phones."""
        return isinstance(self, _PhoneLexicon)

    @property
    def is_graphemic(self) -> bool:
        """Whether the phones are letters."""
        return isinstance(self, _GraphemeLexicon)

    def entries(self) -> Iterator[tuple[str, Pronunciation]]:
        """The pairs that the constructor takes."""
        return ((word, variant) for word, variants in self._entries.values() for variant in variants)

    def key(self, word: str) -> str:
        """The form in which this lexicon compares words."""
        return fold(word)

    def spelling(self, word: str) -> str:
        """The word as the lexicon writes it, or as given if it is unknown."""
        return self._entries[self.key(word)][0] if word in self else word

    def check(self, words: Iterable[str]) -> None:
        """Raise an error that names the unknown words, if there are any."""
        unknown = list(dict.fromkeys(word for word in words if word not in self))
        if unknown:
            listed = ", ".join(f'"{word}"' for word in unknown[:10]) + (", ..." if len(unknown) > 10 else "")
            raise InputError(f"not in the lexicon: {listed}; correct the spelling, or add a pronunciation")

    def __getitem__(self, word: str) -> list[Pronunciation]:
        self.check([word])
        return self._entries[self.key(word)][1]

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and self.key(word) in self._entries

    def __iter__(self) -> Iterator[str]:
        return (spelling for spelling, _ in self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)


def from_lines(text: str) -> Lexicon:
    """Of lines that a lexicon wrote: a word, a tab and its phones. A line is taken apart only when it is needed."""
    lexicon = Lexicon(())
    lexicon._entries = _Lines(text)
    return lexicon


class _Lines(UserDict[str, Any]):
    def __init__(self, text: str) -> None:
        super().__init__()
        lines = self.data
        for line in text.split("\n")[:-1]:
            key = fold(line[: line.index("\t")])
            lines[key] = f"{lines[key]}\n{line}" if key in lines else line

    def __getitem__(self, key: str) -> _Entry:
        if isinstance(entry := self.data[key], str):
            pairs = [line.split("\t") for line in entry.split("\n")]
            entry = self.data[key] = pairs[0][0], [tuple(phones.split()) for _, phones in pairs]
        return entry


class _PhoneLexicon(Lexicon):
    def key(self, word: str) -> str:
        return word  # case tells phones apart: s and S in SAMPA


class _GraphemeLexicon(Lexicon):
    def spelling(self, word: str) -> str:
        return super().spelling(word) if super().__contains__(word) else fold(word)

    def __getitem__(self, word: str) -> list[Pronunciation]:
        self.check([word])
        return super().__getitem__(word) if super().__contains__(word) else [graphemes(word)]

    def __contains__(self, word: object) -> bool:
        if not isinstance(word, str) or super().__contains__(word):
            return isinstance(word, str)
        # With no list of words, each Chinese character stands for one.
        letters = () if _HAN.search(word) else graphemes(word)
        return bool(letters) and all(letter in self._entries for letter in letters)
