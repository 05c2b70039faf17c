"""From typed text to the words that were said, and the readings among which the audio chooses."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from artasr.formats.ipa_transcripts import read_ipa_tokens
from artasr.formats.notices import Notices
from artasr.formats.phone_transcripts import read_phones
from artasr.formats.readings.cut_offs import LOOK_AHEAD, CutOff, Fragment, is_suspended_hyphen, read_cut_off
from artasr.formats.readings.notes import split_around_notes
from artasr.formats.readings.numerals import SCALED_MONEY
from artasr.formats.readings.typed_token import Item, TypedToken, read_typed_token
from artasr.formats.word_limit import MOST_WORDS, check_length, split_within_limit
from artasr.graphs import Lexicon
from artasr.graphs.tokens import Token

__all__ = ["MOST_WORDS", "check_length", "read_phones", "read_tokens", "split_words"]

_MOST_CACHED = 50_000
_LIKELY_WORD = re.compile(r"[\d%&@+]|[^\d%&@+=/,;.:_\u2010-\u2015\u2026-]+")
_INNER_DIGIT = re.compile(r"\d(?=\d)")
_LONGEST_WORD, _LETTERS_A_WORD = 100, 4  # a longer run is text without spaces
_OUTER_MARKS = '.,;:!?"()'

# Training reads the same words over and over. A lexicon never changes, so their readings can be kept.
_cache: WeakKeyDictionary[Lexicon, dict[str, TypedToken]] = WeakKeyDictionary()


def read_tokens(text: str, lexicon: Lexicon, notices: Notices | None = None) -> tuple[Token, ...]:
    """Take the tokens from typed text, each with the readings among which the audio chooses.

    Args:
        text: what was typed. Punctuation and bracketed notes go, unless the lexicon has them.
        lexicon: only readings whose words it has are offered. An unknown word stays as it was typed.
        notices: is told of notes that could be speech, and of symbols that are left out.

    Returns:
        The tokens in order, each with its usual reading first. One typed token may give several.
    """
    return _read(text, lexicon, notices, needs_sounds=True)


def split_words(text: str, lexicon: Lexicon) -> tuple[str, ...]:
    """The words of each token's usual reading, without those that were cut off."""
    tokens = _read(text, lexicon, None, needs_sounds=False)
    return tuple(word.label for token in tokens for word in token[0] if not isinstance(word, Fragment))


def _read(text: str, lexicon: Lexicon, notices: Notices | None, needs_sounds: bool) -> tuple[Token, ...]:
    split_within_limit(text)
    if lexicon.is_ipa:
        return read_ipa_tokens(text, lexicon, notices)
    text = SCALED_MONEY.sub(r"\1\2", unicodedata.normalize("NFC", text))
    typed = split_around_notes(text, lexicon, notices)
    if len(text) > MOST_WORDS:
        _check_likely_length(typed, lexicon)
    cache = _cache.setdefault(lexicon, {})
    if len(cache) > _MOST_CACHED:
        cache = _cache[lexicon] = {}
    items: list[Item] = []
    suspended: set[int] = set()
    words = 0
    for place, token in enumerate(typed):
        if (found := cache.get(token)) is None:
            found = cache[token] = read_typed_token(token, lexicon)
        for item in found.items:
            if isinstance(item, CutOff) and is_suspended_hyphen(typed[place + 1 : place + 1 + LOOK_AHEAD]):
                suspended.add(len(items))
            words += 1 if isinstance(item, CutOff) else len(item[0])
            items.append(item)
        check_length(words)
        if notices is not None:
            for kind in found.notices:
                notices.add(kind, token)
    return tuple(
        read_cut_off(item, _words_after(items, place), place in suspended, lexicon, needs_sounds)
        if isinstance(item, CutOff)
        else item
        for place, item in enumerate(items)
    )


def _words_after(items: Sequence[Item], place: int) -> list[str]:
    following = items[place + 1 : place + 1 + LOOK_AHEAD]
    return [reading[0].label for item in following if not isinstance(item, CutOff) for reading in item]


def _check_likely_length(typed: Sequence[str], lexicon: Lexicon) -> None:
    """Refuse long text before the slow work of reading it."""
    words = 0
    for token, count in Counter(typed).items():
        check_length(len(token) // _LETTERS_A_WORD)
        words += count * _likely_words(token.strip(_OUTER_MARKS), lexicon)
        check_length(words)


def _likely_words(token: str, lexicon: Lexicon) -> int:
    """Each part of a compound is a word, and so is a clitic. A number of n digits may take 2n - 1 words."""
    if lexicon.lists(token):
        return 1
    host, apostrophe, rest = token.replace("\u2019", "'").partition("'")
    has_clitic = bool(apostrophe) and (lexicon.lists(f"{host}'") or lexicon.lists(f"'{rest}"))
    parts = len(_LIKELY_WORD.findall(token)) + len(_INNER_DIGIT.findall(token)) + has_clitic
    return max(parts, len(token) // _LETTERS_A_WORD if len(token) > _LONGEST_WORD else 0)
