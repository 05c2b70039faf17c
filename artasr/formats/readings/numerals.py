"""The readings of tokens with digits: numbers, telephone numbers, times, money and codes."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import product

from num2words import CONVERTER_CLASSES

from artasr.formats.readings.letters import spell_out
from artasr.formats.readings.marks import is_punctuation
from artasr.formats.readings.number_words import NumberWords, spell
from artasr.graphs import Lexicon
from artasr.graphs.tokens import Token, Word

MOST_READINGS = 36
_MOST_WHOLE_DIGITS = 9  # more are read only in groups, unless commas mark the thousands
_LONGEST_SPELLED = 8
_CURRENCIES = {"$": "USD", "£": "GBP", "€": "EUR"}
_ENGLISH_UNITS = {
    "$": (("dollar", "dollars"), ("cent", "cents")),
    "£": (("pound", "pounds"), ("penny", "pence")),
    "€": (("euro", "euros"), ("cent", "cents")),
}
_ENGLISH_MARKS = {
    "%": ["percent", "per cent"],
    "&": ["and"],
    "@": ["at"],
    "+": ["plus"],
    "=": ["equals"],
    "#": ["number", "pound", "hash"],
    "°": ["degrees", "degree"],
    "¢": ["cents", "cent"],
    "\u00d7": ["times", "by"],
}
_PERCENT = {
    "de": "Prozent",
    "es": "por ciento",
    "fr": "pour cent",
    "it": "per cento",
    "nl": "procent",
    "pt": "por cento",
}
_HOURS = {"de": ["Uhr"], "fr": ["heures", "heure"], "nl": ["uur"], "es": ["y"], "it": ["e"], "pt": ["e"]}
_DENOMINATORS = {2: ["half"], 4: ["quarter", "fourth"]}

_AMOUNT = r"\d{1,12}(?:[.,]\d{1,12}){0,5}"
_SCALE = "thousand|million|billion|trillion"
SCALED_MONEY = re.compile(rf"(?i)([$£€]{_AMOUNT}) +({_SCALE})\b")  # the unit is said after the second word
_PART = re.compile(
    rf"(?P<money>[$£€]{_AMOUNT}(?:{_SCALE})?|{_AMOUNT}[$£€])"
    r"|(?P<minus>\u2212)"
    r"|(?P<time>(?:[01]?\d|2[0-4])[:h][0-5]\d(?![\d:]))"
    r"|(?P<ordinal>\d{1,9}(?:st|nd|rd|th|er|re|[eè]me|e|de|ste|\.?[ºª]|\.$)(?![^\W\d_]))"
    r"|(?P<plural>\d{1,4}['\u2019]?s\b)"
    r"|(?P<telephone>(?=[-.\d]{10})(?!\d{1,3}(?:\.\d{3})+(?![-.\d]))\d{1,5}(?:[-.]\d{2,8}){2,7}(?!\d)"
    r"|\d{3}[-\u2012\u2013]\d{4}(?!\d))"
    r"|(?P<fraction>[1-9]\d?[/\u2044](?:10|[2-9])(?![\d/]))"
    r"|(?P<span>\d{1,9}[-\u2013]\d{1,9}(?![\d,.:-]))"
    r"|(?P<number>(?:^\.)?\d+(?:[.,]\d+)*)"
    r"|(?P<letters>[^\W\d_]+(?:['\u2019][^\W\d_]+)*)"
    r"|(?P<mark>[^\w\s])",
    re.IGNORECASE,
)
_VULGAR_FRACTION = re.compile("[\u00bc-\u00be\u2153-\u215e]")

Choices = list[list[str]]  # a row of places, each with the phrases that may stand there


def read_numeral(token: str, lexicon: Lexicon) -> list[Token]:
    """The tokens of a number or a code. There are none unless the lexicon has a reading for each of its parts."""
    if lexicon.is_graphemic:  # letters do not tell their language
        return []
    return _Numerals(lexicon, token).read()


class _Numerals:
    def __init__(self, lexicon: Lexicon, token: str) -> None:
        self._lexicon, self._words = lexicon, NumberWords(lexicon)
        token = _VULGAR_FRACTION.sub(lambda sign: " " + unicodedata.normalize("NFKD", sign[0]), token)
        self._token = re.sub(r"\d", lambda digit: str(int(digit[0])), token)
        self._is_code = token[:1].isalpha()

    def read(self) -> list[Token]:
        readers: dict[str | None, Callable[[str], Choices]] = {
            "money": self._money,
            "minus": lambda _: [["minus", "negative"] if self._words.is_english else [self._minus_word()]],
            "time": self._time,
            "ordinal": self._ordinal,
            "plural": self._plural,
            "telephone": self._telephone,
            "fraction": self._fraction,
            "span": self._span,
            "number": self._number,
            "mark": self._mark,
        }
        tokens: list[Token] = []
        for part in _PART.finditer(self._token):
            if part.lastgroup == "letters":
                tokens.append(self._letters(part[0]))
            else:
                tokens += map(self._listed, readers[part.lastgroup](part[0]))
        return tokens if all(tokens) else []

    def _listed(self, phrases: Iterable[str]) -> Token:
        readings = dict.fromkeys(filter(None, map(self._words.listed, dict.fromkeys(phrases))))
        return tuple(tuple(map(Word, words)) for words in readings)[:MOST_READINGS]

    def _letters(self, letters: str) -> Token:
        as_word = [(Word(letters),)] if self._lexicon.lists(letters) else []
        is_short = len(letters) <= (3 if as_word else _LONGEST_SPELLED)
        spelled = spell_out(letters, self._lexicon) if is_short or letters.isupper() else ()
        if not spelled:
            return tuple(as_word)
        is_letters = len(letters) == 1 or letters.lower() == "am"
        return (spelled,) if is_letters else (*as_word, spelled)

    def _mark(self, mark: str) -> Choices:
        if self._lexicon.lists(mark) and not is_punctuation(mark):
            return [[mark]]
        if self._words.is_english and mark in _ENGLISH_MARKS:
            return [_ENGLISH_MARKS[mark]]
        if mark == "%":
            return [[_PERCENT.get(self._words.language[:2], "")]]
        return [] if is_punctuation(mark) else [[]]

    def _minus_word(self) -> str:
        return spell(-2, self._words.language).removesuffix(spell(2, self._words.language))

    def _integer(self, digits: str) -> list[str]:
        grouped = self._words.grouped(digits)
        if digits[0] == "0" and len(digits) > 1:
            return [*grouped, *["thousand"] * (digits == "000")]  # after a space, as in 5 000
        whole = [*self._words.year(int(digits)), *self._words.whole(int(digits))]
        return [*grouped, *whole] if self._is_code and len(digits) > 2 else [*whole, *grouped]

    def _digit_string(self, digits: str) -> Choices:
        """A long string is cut into groups, so that its readings do not multiply."""
        if len(digits) <= 6:
            return [[*self._words.grouped(digits), *self._integer(digits)]]
        is_north_american = self._words.is_english and len(digits) in (7, 10)
        length = 3 if is_north_american or len(digits) % 2 else 4
        groups = [digits[:length]]
        while length < len(digits):
            size = 3 if is_north_american and len(digits) - length == 7 else 4
            groups.append(digits[length : length + size])
            length += size
        return [choices for group in groups for choices in self._digit_string(group)]

    def _number(self, number: str) -> Choices:
        if number.isdecimal():
            is_whole = len(number) <= _MOST_WHOLE_DIGITS and (number[0] != "0" or len(number) <= 6)
            return [self._integer(number)] if is_whole else self._digit_string(number)
        if amounts := self._amount(number):
            return [amounts]
        whole, mark, decimals = number.partition("." if self._words.is_english else ",")
        if mark and whole.isdecimal() and decimals.isdecimal():
            return [*self._number(whole), [self._point()], *self._digit_string(decimals)]
        return [choices for part in re.findall(r"\d+", number) for choices in self._number(part)]

    def _amount(self, number: str) -> list[str]:
        """A quantity, with marks between its thousands or before its decimals as any language writes them."""
        phrases = []
        for thousands, point in [(",", r"\."), (r"\.", ",")][:: 1 if self._words.is_english else -1]:
            pattern = rf"(\d{{0,9}}|[1-9]\d{{0,2}}(?:{thousands}\d{{3}}){{1,4}})(?:{point}(\d{{1,6}}))?"
            if match := re.fullmatch(pattern, number):
                whole, decimals = re.sub(r"\D", "", match[1]), match[2]
                if not decimals:
                    phrases += self._words.whole(int(whole))
                elif point == "," and self._words.is_english:
                    continue  # a list, as in 1,2
                else:
                    phrases += self._decimal(whole, decimals)
        return phrases

    def _decimal(self, whole: str, decimals: str) -> list[str]:
        before = self._sayable(self._words.whole(int(whole or 0)))
        if not int(whole or 0) and self._words.is_english:
            before = [*before, ""] if whole else ["", *before]
        after = self._words.digit_by_digit(decimals)
        if decimals[0] != "0" and len(decimals) <= 3:
            after += self._words.whole(int(decimals))[:1]
        phrases = _joined(before, [self._point()], self._sayable(after))
        if len(decimals) == 2 and 0 < len(whole) <= 3:  # a time or a price
            phrases += _joined(before, self._minutes(decimals))
        if decimals == "5" and self._words.is_english and int(whole or 0):
            phrases += _joined(before, ["and a half"])
        return phrases

    def _point(self) -> str:
        word = getattr(CONVERTER_CLASSES[self._words.language], "pointword", ",")
        return word if isinstance(word, str) else word[0]

    def _sayable(self, phrases: Iterable[str]) -> list[str]:
        return [phrase for phrase in dict.fromkeys(phrases) if self._words.listed(phrase)]

    def _minutes(self, digits: str) -> list[str]:
        if digits == "00":
            return [""]
        whole = self._words.whole(int(digits))
        return [*self._words.digit_by_digit(digits)[::-1][-2:], *whole] if digits[0] == "0" else whole

    def _time(self, time: str) -> Choices:
        typed_hour, digits = re.split("[:hH]", time)
        hour, minutes, language = int(typed_hour), int(digits), self._words.language
        hours = [spell(number, language) for number in (hour, hour % 12 or 12)]
        hours += self._words.digit_by_digit(typed_hour) if typed_hour[0] == "0" else []
        if not self._words.is_english:
            phrases = _joined(hours, [*_HOURS.get(language[:2], []), ""], self._minutes(digits))
        elif minutes == 0:
            phrases = _joined(hours, ["o'clock", "", "hundred"])
        else:
            is_past = minutes <= 30
            distance = minutes if is_past else 60 - minutes
            amounts = {15: ["quarter", "a quarter"], 30: ["half"]}.get(distance, [spell(distance, language)])
            nearest = spell((hour + (not is_past)) % 12 or 12, language)
            phrases = _joined(hours, self._minutes(digits))
            phrases += _joined(amounts, ["past", "after"] if is_past else ["to"], [nearest])
        return [phrases + _joined(hours[:1], self._words.digit_by_digit(digits))]

    def _money(self, money: str) -> Choices:
        sign = next(mark for mark in money if mark in _CURRENCIES)
        number, scale = re.findall(rf"({_AMOUNT})([a-zA-Z]*)", money)[0]
        units, cent_units = self._units(sign)
        match = re.fullmatch(r"(.+?)(?:[.,](\d\d))?", number)
        whole, cents = (number, None) if scale or match is None else match.groups()
        amounts = self._sayable(self._amount(whole))
        if self._words.is_english and whole == "1":
            amounts += ["a"]
        units = units if whole == "1" and not scale else units[::-1]
        phrases = _joined(amounts, [scale], units)
        if cents and int(cents):
            small = self._words.whole(int(cents))
            in_cents = _joined(small, cent_units if cents == "01" else cent_units[::-1])
            conjunctions = ["and", ""] if self._words.is_english else [""]
            phrases = [
                *(in_cents if whole == "0" else []),
                *_joined(phrases[:1], conjunctions, in_cents[:1]),
                *_joined(phrases, small),
                *_joined(amounts, self._minutes(cents)),
                *_joined(phrases, conjunctions, in_cents),
            ]
        elif whole.isdecimal() and len(whole) in (3, 4):
            phrases += _joined(self._sayable(self._integer(whole)), [scale], units[:1])
        return [phrases]

    def _units(self, sign: str) -> tuple[list[str], list[str]]:
        """The forms of the currency's name, and of its hundredth's, each with the singular first."""
        forms = getattr(CONVERTER_CLASSES[self._words.language], "CURRENCY_FORMS", {})
        names = _ENGLISH_UNITS[sign] if self._words.is_english else forms.get(_CURRENCIES[sign], ((), ()))
        unit, hundredth = ([name] if isinstance(name, str) else list(name or ()) for name in names[:2])
        return unit, hundredth

    def _ordinal(self, ordinal: str) -> Choices:
        digits, suffix = re.findall(r"(\d+)(.*)", ordinal)[0]
        if suffix == ".":  # an ordinal in German and many others, or else the end of a sentence
            return [
                self._integer(digits) + ([] if self._words.is_english else self._words.ordinal(int(digits)))
            ]
        if self._words.is_english != (suffix.lower() in ("st", "nd", "rd", "th")):
            return [self._integer(digits), [" ".join(suffix)]]  # a code, as in 12E
        return [self._words.ordinal(int(digits))]

    def _plural(self, plural: str) -> Choices:
        digits = re.findall(r"\d+", plural)[0]
        phrases = self._sayable(self._integer(digits))
        plurals = [re.sub("y$", "ie", re.sub("x$", "xe", phrase)) + "s" for phrase in self._integer(digits)]
        return [
            [
                *plurals * self._words.is_english,
                *_joined(phrases, ["'s" if len(plural) - len(digits) > 1 else "s"]),
            ]
        ]

    def _telephone(self, number: str) -> Choices:
        return [choices for group in re.findall(r"\d+", number) for choices in self._digit_string(group)]

    def _fraction(self, fraction: str) -> Choices:
        top, bottom = map(int, re.findall(r"\d+", fraction))
        tops, bottoms = self._words.whole(top), self._words.whole(bottom)
        names = _DENOMINATORS.get(bottom) if self._words.is_english else None
        names = names or self._words.ordinal(bottom)
        if not self._words.is_english:
            return [_joined(tops, [*bottoms, *names])]
        shares = (
            _joined([*tops, "a", ""], names) if top == 1 else _joined(tops, [f"{name}s" for name in names])
        )
        plain = _joined(tops, ["", "over", "out of", "slash"], bottoms)
        return [[*shares, *plain, *_joined(["and"], shares)] if top < bottom else plain]

    def _span(self, span: str) -> Choices:
        first, second = (self._sayable(self._integer(digits)) for digits in re.findall(r"\d+", span))
        linked = _joined(["to"], second[:6]) if self._words.is_english else []
        return [first, [*second[:1], *linked, *second[1:]]]


def _joined(*places: Iterable[str]) -> list[str]:
    """Every phrase that takes one choice from each place."""
    return [" ".join(choices) for choices in product(*places)]
