"""English abbreviations and Roman numerals, as they are read aloud."""

import re

# These stand before a name, so their full stop ends no sentence.
TITLES = {
    "mr": "mister",
    "mrs": "missus",
    "ms": "ms",
    "messrs": "messrs",
    "dr": "doctor",
    "st": "saint",
    "mt": "mount",
    "mme": "madame",
    "mlle": "mademoiselle",
    "capt": "captain",
    "lieut": "lieutenant",
    "lt": "lieutenant",
    "sgt": "sergeant",
    "prof": "professor",
    "vs": "versus",
}
# Without a capital and a full stop, these are other words.
DOTTED_TITLES = {"col": "colonel", "gen": "general", "gov": "governor", "rev": "reverend", "hon": "honorable"}
OTHERS = {"etc": "et cetera", "&c": "et cetera", "esq": "esquire", "jr": "junior", "sr": "senior"}
SAID = TITLES | DOTTED_TITLES | OTHERS
AFTER_A_NAME = {"st": "street", "dr": "drive"}
BEFORE_A_NUMBER = {"no": "number", "nos": "numbers", "vol": "volume", "chap": "chapter", "p": "page"}
HEADINGS = frozenset(["chapter", "chap", "book", "part", "volume", "vol", "act", "scene", "section", "canto"])

_ROMAN = re.compile("(?=.)C{0,3}(?:XC|XL|L?X{0,3})(?:IX|IV|V?I{0,3})")
_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100}


def marked(abbreviation: str, said: str) -> str:
    """One string for both, since only the transcripts can tell which is wanted. No other word has a space."""
    return f"{abbreviation} {said}"


def roman_value(numeral: str) -> int | None:
    """The value of a Roman numeral in capitals, below 400."""
    if not _ROMAN.fullmatch(numeral):
        return None
    values = [_VALUES[letter] for letter in numeral]
    return sum(
        -value if value < after else value for value, after in zip(values, [*values[1:], 0], strict=True)
    )
