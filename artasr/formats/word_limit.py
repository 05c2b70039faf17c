"""How long a transcript may be."""

import unicodedata

from artasr.errors import InputError

MOST_WORDS = 250_000
_MOST_CHARACTERS = 40 * MOST_WORDS
_MOST_ACCENTS = 100  # on one letter; Unicode normalisation sorts them in quadratic time


def check_length(words: int) -> None:
    if words > MOST_WORDS:
        raise InputError(
            f"its transcript is over the limit of {MOST_WORDS:,} words; cut the recording into parts"
        )


def split_within_limit(text: str) -> list[str]:
    """What stands between white space. Text that is too long is refused before it is taken apart."""
    check_length(len(text) if len(text) > _MOST_CHARACTERS else 0)
    parts = text.split(maxsplit=MOST_WORDS)
    check_length(len(parts))
    if has_piled_accents(text):
        raise InputError(f"its transcript has a letter with over {_MOST_ACCENTS} accents; correct the text")
    return parts


def has_piled_accents(text: str) -> bool:
    """Whether the text would take too long to normalise."""
    if text.isascii():
        return False
    starts = range(
        0, len(text) - _MOST_ACCENTS, _MOST_ACCENTS
    )  # a run of twice the limit covers a whole block
    return any(all(map(unicodedata.combining, text[start : start + _MOST_ACCENTS])) for start in starts)
