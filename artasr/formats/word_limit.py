"""How long a transcript may be."""

from artasr.errors import InputError

MOST_WORDS = 250_000
_MOST_CHARACTERS = 40 * MOST_WORDS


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
    return parts
