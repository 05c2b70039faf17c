"""Punctuation and symbols, and the lexicon's entries that are spelled with them."""

import unicodedata
from collections.abc import Callable

from artasr.graphs import Lexicon

APOSTROPHES = "'\u2019\u2018"
HYPHENS = "\u2010\u2011-"  # in this order they can end a character class
_SPOKEN_MARKS = "#%&*@"  # punctuation to Unicode, but read aloud
_SPOKEN_SYMBOLS = "+=\u00d7\u00f7\u2212"
_MOST_OUTER_MARKS = 4  # of an entry, on either side of its letters


def is_punctuation(character: str) -> bool:
    return unicodedata.category(character)[0] == "P" and character not in _SPOKEN_MARKS


def is_mark(character: str) -> bool:
    """Whether it is punctuation or a symbol."""
    return unicodedata.category(character)[0] in "PS"


def is_silent_symbol(character: str) -> bool:
    """Whether it is a symbol that nobody reads aloud, such as an arrow, a bar or a musical note."""
    is_symbol = unicodedata.category(character) in ("Sm", "Sk", "So") or character == "\ufe0f"
    return is_symbol and character not in _SPOKEN_SYMBOLS


def peel(token: str, is_outer: Callable[[str], bool]) -> tuple[str, str, str]:
    """The marks before a token's core, the core, and the marks after it."""
    if token[:1].isalnum() and token[-1:].isalnum():
        return "", token, ""
    marks = "".join(filter(is_outer, set(token)))
    start = len(token) - len(token.lstrip(marks))
    core = token[start:].rstrip(marks)
    return token[:start], core, token[start + len(core) :]


def longest_entry(
    token: str, lexicon: Lexicon, is_outer: Callable[[str], bool] = is_punctuation
) -> str | None:
    """The longest entry that is left when marks are taken from the token's ends."""
    if lexicon.lists(token):
        return token
    before, core, after = peel(token, is_outer)
    if not core or core == token:
        return None
    forms = [
        before[len(before) - left :] + core + after[:right]
        for left in range(min(len(before), _MOST_OUTER_MARKS) + 1)
        for right in range(min(len(after), _MOST_OUTER_MARKS) + 1)
    ]
    listed = [form for form in forms if lexicon.lists(form)]
    opening, closing = before.rstrip("".join(set(before) - set(APOSTROPHES))), after.lstrip(".,;:!?")
    if opening and closing.startswith(tuple(APOSTROPHES)):
        # In 'parents' the apostrophes are a pair of quotation marks, and neither belongs to the word.
        listed = [form for form in listed if (form[0] in APOSTROPHES) == (form[-1] in APOSTROPHES)] or listed
    return max(listed, key=len, default=None)
