"""The words of whole numbers, in the language of a lexicon. A phrase is words with spaces between them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from weakref import WeakKeyDictionary

from num2words import CONVERTER_CLASSES, num2words

from artasr.graphs import Lexicon

ENGLISH = "en"
_MOST_GROUPINGS = 24
_ZEROS = ("zero", "oh", "nought")
_OTHER_SPELLINGS = {"oh": "o", "nought": "naught"}
_REPEATS = {2: "double", 3: "triple"}
_SCALES = ("", "thousand", "million", "billion", "trillion")
_LONGEST_COMPOUND = 80

_languages: WeakKeyDictionary[Lexicon, str] = WeakKeyDictionary()


class NumberWords:
    """Gives phrases for strings of digits, the usual one first. The lexicon need not have their words."""

    def __init__(self, lexicon: Lexicon) -> None:
        if lexicon not in _languages:
            _languages[lexicon] = _number_language(lexicon)
        self.language, self._lexicon = _languages[lexicon], lexicon
        self.is_english = self.language == ENGLISH

    def listed(self, phrase: str) -> tuple[str, ...]:
        """The phrase as entries of the lexicon, or nothing if it lacks some."""
        words: list[str] = []
        for word in phrase.split():
            if not (entries := self._entries(word)):
                return ()
            words += entries
        return tuple(words)

    def whole(self, number: int) -> list[str]:
        """As a quantity. English may drop "and", and say "a hundred" or "fifteen hundred"."""
        if not self.is_english:
            return [phrase for phrase in [spell(number, self.language)] if phrase]
        phrases = [_english_whole(number)]
        if 1000 < number < 10_000 and number // 100 % 10:
            rest = f" and {spell(number % 100, ENGLISH)}" if number % 100 else ""
            phrases.append(f"{spell(number // 100, ENGLISH)} hundred{rest}")
        if re.match(f"one (hundred|{'|'.join(_SCALES[1:])})", phrases[0]):
            phrases += [f"a {phrases[0][4:]}", phrases[0][4:]]
        phrases = [form for phrase in phrases for form in (phrase, phrase.replace(" and ", " "))]
        return list(dict.fromkeys([*phrases, *_ZEROS * (number == 0)]))

    def year(self, number: int) -> list[str]:
        """As a year, if it is likely to be one."""
        is_year = 1500 <= number < 2000 or 2010 <= number < 2100
        # Japanese years would be counted from the start of an era.
        return [spell(number, self.language, "year")] if is_year and self.language != "ja" else []

    def ordinal(self, number: int) -> list[str]:
        if not self.is_english:
            return [spell(number, self.language, "ordinal")]
        cardinal, ordinal = (
            re.split("[ -]", spell(number, ENGLISH, kind))[-1] for kind in ("cardinal", "ordinal")
        )
        return [
            phrase.removesuffix(cardinal) + ordinal
            for phrase in self.whole(number)
            if phrase.endswith(cardinal)
        ]

    def digit_by_digit(self, digits: str) -> list[str]:
        names = [spell(int(digit), self.language) for digit in digits]
        zeros = _ZEROS if self.is_english and "0" in digits else [spell(0, self.language)]
        return [
            " ".join(zero if digit == "0" else name for digit, name in zip(digits, names, strict=True))
            for zero in zeros
        ]

    def grouped(self, digits: str) -> list[str]:
        """Digit by digit, and in pairs, doubles and hundreds. Those that mix the fewest styles are kept."""
        partial: list[list[tuple[frozenset[str], str]]] = [[(frozenset(), "")], *([] for _ in digits)]
        for start in range(len(digits) + 1):
            partial[start] = sorted(partial[start], key=lambda one: len(one[0]))[:_MOST_GROUPINGS]
            for length, style, group in self._groups(digits[start:]):
                if self.listed(group):
                    partial[start + length] += [
                        (styles | {style}, f"{phrase} {group}") for styles, phrase in partial[start]
                    ]
        return [*self.digit_by_digit(digits), *(phrase.strip() for _, phrase in partial[-1])]

    def _groups(self, digits: str) -> Iterator[tuple[int, str, str]]:
        """The length, the style and the phrase of each group with which the digits may begin."""
        if not digits:
            return
        is_zero, language = digits[0] == "0", self.language
        for name in dict.fromkeys(self.digit_by_digit(digits[0])):
            yield 1, name if is_zero else "digits", name
            for length, word in _REPEATS.items():
                if self.is_english and digits.startswith(digits[0] * length):
                    yield length, f"repeated {name}" if is_zero else "repeated", f"{word} {name}"
        if is_zero:
            return
        if len(digits) > 1:
            yield 2, "pairs", spell(int(digits[:2]), language)
        if digits[1:3] == "00" or (len(digits) > 2 and not self.is_english):
            yield 3, "hundreds", spell(int(digits[:3]), language)
        if digits[1:4] == "000":
            yield 4, "hundreds", spell(int(digits[:4]), language)
        elif digits[2:4] == "00" and self.is_english:
            yield 4, "hundreds", f"{spell(int(digits[:2]), language)} hundred"

    def _entries(self, word: str) -> list[str]:
        parts = word.split("-")
        for words in (parts, [word], [_OTHER_SPELLINGS.get(word, word)]):
            if all(map(self._lexicon.lists, words)):
                return words
        if self.is_english or len(word) > _LONGEST_COMPOUND:
            return []
        return self._compound_parts("".join(parts))

    def _compound_parts(self, word: str) -> list[str]:
        """The fewest entries that spell a number which is written as one word, as in German or Japanese."""
        shortest = 1 if word[:1] >= "\u3040" else 2  # a single letter's entry is its name
        best: dict[int, list[str]] = {0: []}
        for end in range(1, len(word) + 1):
            options = [
                [*parts, word[start:end]]
                for start, parts in best.items()
                if end - start >= shortest and self._lexicon.lists(word[start:end])
            ]
            if options:
                best[end] = min(options, key=len)
        return best.get(len(word), [])


@lru_cache(10_000)
def spell(number: int, language: str, kind: str = "cardinal") -> str:
    """The phrase that num2words gives, or an empty one."""
    with suppress(Exception):  # each language's rules fail in their own way
        return str(num2words(number, lang=language, to=kind)).replace(",", "")
    return ""


def _english_whole(number: int) -> str:
    """Put together from groups of three digits, whose phrases are cached, since num2words is slow."""
    if number < 1000:
        return spell(number, ENGLISH)
    groups = [(number // 1000**power % 1000, scale) for power, scale in enumerate(_SCALES)]
    phrases = [f"{spell(value, ENGLISH)} {scale}".strip() for value, scale in reversed(groups) if value]
    if 0 < number % 1000 < 100:
        phrases.insert(-1, "and")
    return " ".join(phrases)


def _number_language(lexicon: Lexicon) -> str:
    """The language of whose first numbers the lexicon has most; English if none has more."""

    def known(language: str) -> int:
        phrases = (spell(number, language) for number in range(21))
        return sum(all(word in lexicon for word in re.split("[ -]", phrase)) for phrase in phrases)

    return ENGLISH if known(ENGLISH) >= 10 else max([ENGLISH, *sorted(CONVERTER_CLASSES)], key=known)
