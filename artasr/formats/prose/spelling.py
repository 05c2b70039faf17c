"""Spelling a printed word as the lexicon and the transcripts do."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from artasr.errors import InputError
from artasr.formats.prose.abbreviations import OTHERS, SAID, TITLES
from artasr.formats.prose.printed_tokens import UNREADABLE, Script
from artasr.formats.prose.typed_text import SOFT_HYPHEN
from artasr.formats.readings.cut_offs import CutOff
from artasr.formats.readings.typed_token import read_typed_token
from artasr.graphs import Lexicon
from artasr.graphs.lexicon import fold

_APOSTROPHES = re.compile("[\u2018\u2019\u00b4`]")
_HYPHENS = re.compile("[\u2010\u2011]")
_WITH_APOSTROPHE = re.compile(r"[^\W\d_]{2,}'[^\W\d_]{1,2}")
_LIGATURES = str.maketrans({"æ": "ae", "œ": "oe", "Æ": "Ae", "Œ": "Oe"})
_LEAST_HYPHENATED_SHARE = 1e-3  # of the transcripts' distinct words


class Habits(NamedTuple):
    """How the transcripts write what print may write in several ways. By default, all is written as it is said."""

    marked: tuple[str, ...] = ()  # their abbreviations, and their words with an outer apostrophe
    has_hyphens: bool = False

    @classmethod
    def of(cls, frequencies: Mapping[str, float]) -> "Habits":
        """Learn them from how often each word occurs."""
        folded: defaultdict[str, float] = defaultdict(float)
        for word, frequency in frequencies.items():
            folded[fold(word)] += frequency

        def is_usual(word: str) -> bool:
            plain = SAID[word.rstrip(".")].split()[-1] if word.rstrip(".") in SAID else word.strip("'")
            return folded[word] > folded.get(plain, 0)

        hyphenated = sum("-" in word.strip("-") for word in folded)
        return cls(
            tuple(sorted(filter(is_usual, folded))), hyphenated > _LEAST_HYPHENATED_SHARE * len(folded)
        )


class Speller:
    """Gives the words of what stands between punctuation marks. The transcripts' reader does most of the work.

    With `finds_new_words`, a form such as an unlisted possessive stays whole, so that it may get an entry.
    """

    def __init__(self, lexicon: Lexicon, habits: Habits, finds_new_words: bool = False) -> None:
        self.lexicon = lexicon
        self._is_english = Script.of(lexicon).is_english
        self._marked, self._has_hyphens = frozenset(habits.marked), habits.has_hyphens
        self._finds_new_words = finds_new_words
        self._known: dict[str, tuple[str, ...]] = {}

    def words(self, printed: str) -> tuple[str, ...]:
        if (words := self._known.get(printed)) is None:
            words = self._known[printed] = tuple(map(self._spelling, self._read(printed)))
        return words

    def is_plain(self, word: str) -> bool:
        """Whether an entry of the lexicon is written as a word of the text would come out."""
        if self._is_english and (key := fold(word)) in SAID and (key in TITLES or key in OTHERS):
            return key in self._marked
        others = (mark for mark in word if unicodedata.category(mark)[0] not in "LM")
        marks = f"'-{self.lexicon.letter_marks}"
        return word.isalpha() or (all(mark in marks for mark in others) and self.words(word) == (word,))

    def _read_abbreviation(self, abbreviation: str, said: str) -> list[str]:
        """The words that are said, unless the transcripts abbreviate them too, or the lexicon lacks them."""
        forms = [[form] for form in (f"{abbreviation}.", abbreviation) if form in self._marked]
        usable = (form for form in (*forms, said.split()) if all(word in self.lexicon for word in form))
        return next(usable, [abbreviation] if abbreviation in self.lexicon else said.split())

    def _spelling(self, word: str) -> str:
        if word not in self.lexicon:
            return fold(word)
        # A capital may only begin a sentence, unless capitals are letters of their own.
        return self.lexicon.spelling(word if self.lexicon.is_case_sensitive else fold(word))

    def _read(self, printed: str) -> list[str]:
        lexicon = self.lexicon
        if printed.isalpha() and printed in lexicon:
            return [printed]
        if printed == UNREADABLE:
            return [printed]
        if " " in printed:
            return self._read_abbreviation(*printed.split(" ", 1))
        if SOFT_HYPHEN in printed:
            return self._read_broken(printed)
        if not lexicon.lists(printed):
            printed = _HYPHENS.sub("-", _APOSTROPHES.sub("'", printed))
        bare = printed.strip("'-")
        if (
            bare != printed
            and lexicon.lists(printed)
            and (fold(printed) in self._marked or bare not in lexicon)
        ):
            return [printed]
        if "-" in bare and not any(map(str.isdigit, bare)) and not (self._has_hyphens and bare in lexicon):
            return [word for part in bare.split("-") for word in self.words(part)]
        if not bare or bare in lexicon:
            return [bare] if bare else []
        if not bare.isascii() and (plain := _without_accents(bare)) in lexicon:
            return [plain]
        if self._finds_new_words and _WITH_APOSTROPHE.fullmatch(bare):
            return [bare]
        try:
            items = read_typed_token(bare, lexicon).items
        except InputError:  # far too long for a word
            return [UNREADABLE]
        return [word.label for item in items if not isinstance(item, CutOff) for word in item[0]]

    def _read_broken(self, printed: str) -> list[str]:
        """A hyphen at a line's end parts a compound only if both sides are words, and the whole is none."""
        whole, parts = printed.replace(SOFT_HYPHEN, ""), printed.replace(SOFT_HYPHEN, "-")
        is_compound = whole not in self.lexicon and all(word in self.lexicon for word in self.words(parts))
        return list(self.words(parts if is_compound else whole))


def _without_accents(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word.translate(_LIGATURES))
    return "".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f")
