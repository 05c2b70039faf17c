"""Taking a printed token apart into words, and the breaks that its punctuation makes."""

import re
from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from artasr.formats.prose import abbreviations
from artasr.formats.prose.typed_text import TypedText
from artasr.formats.readings.number_words import NumberWords
from artasr.graphs import Lexicon

UNREADABLE = "<unk>"


class Break(IntEnum):
    """These stand among the words' numbers. The lowest is the strongest."""

    CLAUSE = -1
    SENTENCE = -2
    PARAGRAPH = -3


class Script(NamedTuple):
    """What the splitting of a text must know of the lexicon."""

    letter_marks: str
    is_english: bool
    reads_numerals: bool  # Roman ones

    @classmethod
    def of(cls, lexicon: Lexicon) -> "Script":
        has_numbers = not (lexicon.is_graphemic or lexicon.is_case_sensitive)
        return cls(lexicon.letter_marks, has_numbers and NumberWords(lexicon).is_english, has_numbers)


Parts = tuple[str | Break, ...]

_STOPS = "!?\u3002\uff01\uff1f\uff0e\u0964\u0965\u061f\u06d4\u0589\u1362\u104b\u17d4"
_PAUSES = ";()\u2014\u2015\u2026\u3001\uff0c\uff1b\uff1a\uff08\uff09\u060c\u061b"
_SILENT = (
    '"_*[]{}|\u00ab\u00bb\u2039\u203a\u201c\u201d\u201e\u201a\u00bf\u00a1\u300a\u300b\u300c\u300d\u300e\u300f'
)
_QUOTES = "'`\u2018\u2019"
_TAGS: dict[str, Parts] = {"<s>": (Break.PARAGRAPH,), "</s>": (Break.PARAGRAPH,), "<unk>": (UNREADABLE,)}
_ADDRESS = re.compile(r"://|^\W*www\.|\w@\w+\.\w")
_INITIALS = re.compile(r"(?:[^\W\d_]\.)+[^\W\d_]")
_LONGEST_ABBREVIATION, _LEAST_ABBREVIATED, _LEAST_DOTTED_SHARE = 4, 10, 0.95


class TokenReader:
    """Reads the tokens of one text, from which it also learns the abbreviations."""

    def __init__(self, text: TypedText, script: Script) -> None:
        self.script, letters = script, script.letter_marks
        marks = re.escape("".join(mark for mark in _STOPS + _PAUSES + _SILENT if mark not in letters))
        inner = "," if ":" in letters else ",:"
        # Between digits, a comma, a colon or a short dash belongs to the number.
        between = f"[{inner}\u2012\u2013]"
        self._punctuation = re.compile(
            rf"((?:[{marks}]|--+|{between}(?!\d)|(?<!\d){between}|\.\.+|\.(?!\w)|\.(?<=[a-z]{{2}}\.)(?=[A-Z]))+)"
        )
        self._breaks: dict[str, Parts] = {"": ()}
        self._abbreviations = _always_dotted(text)

    def _stretches(self, token: str) -> Iterator[tuple[str, str]]:
        """Yield each stretch between punctuation, with the punctuation after it."""
        pieces = [token] if token.isalpha() else self._punctuation.split(token)
        return zip(pieces[::2], [*pieces[1::2], ""], strict=True)

    def core(self, token: str) -> str:
        """The token's first stretch of letters or digits."""
        bare = (printed.strip(_QUOTES) for printed, _ in self._stretches(token))
        return next(filter(None, bare), "")

    def read(self, token: str) -> Parts:
        if token.isalpha():
            return (self._word(token, False)[0],)
        if token.lower() in _TAGS:
            return _TAGS[token.lower()]
        if token == "-":
            return (Break.CLAUSE,)
        if ("." in token or "/" in token) and _ADDRESS.search(token):
            return (UNREADABLE,)
        parts: Parts = ()
        for printed, marks in self._stretches(token):
            word, owns_stop = self._word(printed, marks[:1] == ".")
            # What is left of a quotation mark is no word, and must not hide the break before it.
            parts += (word,) if word.strip(_QUOTES) else ()
            parts += self.breaks(marks.removeprefix(".") if owns_stop else marks)
        return parts

    def breaks(self, marks: str) -> Parts:
        if marks not in self._breaks:
            if any(mark in _STOPS for mark in marks) or marks.count(".") in (1, 4):
                self._breaks[marks] = (Break.SENTENCE,)
            else:
                self._breaks[marks] = (Break.CLAUSE,) if marks.strip(_SILENT) else ()
        return self._breaks[marks]

    def _word(self, printed: str, is_dotted: bool) -> tuple[str, bool]:
        """Return the word, and whether a full stop after it only marks an abbreviation."""
        bare = printed.lstrip(_QUOTES)
        key = bare.lower()
        if self.script.is_english and key in abbreviations.SAID:
            is_titled = key in abbreviations.DOTTED_TITLES
            if not is_titled or (is_dotted and bare[0].isupper()):
                return abbreviations.marked(key, abbreviations.SAID[key]), key not in abbreviations.OTHERS
        if not is_dotted:
            return printed, False
        is_initial = len(bare) == 1 and bare.isupper() and bare != "I"
        return printed, is_initial or key in self._abbreviations or _INITIALS.fullmatch(bare) is not None


def _always_dotted(text: TypedText) -> set[str]:
    """Find short words that hardly occur without a capital and a full stop. Those are abbreviations."""
    dotted: Counter[str] = Counter()
    total: Counter[str] = Counter()
    for token, count in zip(text.tokens, text.counts().tolist(), strict=True):
        word = token.rstrip(".,;:!?")
        if len(word) <= _LONGEST_ABBREVIATION and word.isalpha() and not abbreviations.roman_value(word):
            total[word.lower()] += count
            dotted[word.lower()] += count * (token[len(word) :].startswith(".") and word.istitle())
    return {
        word
        for word, count in dotted.items()
        if count >= max(_LEAST_ABBREVIATED, _LEAST_DOTTED_SHARE * total[word])
    }
