"""Transcripts and lexicons that are written in IPA."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.conversations import is_silence
from artasr.formats.ipa_features import ipa_features
from artasr.formats.ipa_values import ipa_values
from artasr.formats.notices import Notices
from artasr.formats.readings.notes import split_around_notes
from artasr.formats.text import excerpt
from artasr.formats.word_limit import check_length
from artasr.graphs import Lexicon
from artasr.graphs.ipa import ipa_phones
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.tokens import Token, plain_tokens

_BRACKETED = re.compile(r"\[([^\[\]]*)\]")
_OUTER_MARKS = '.,;!?"/|\u2016\u2026\u201c\u201d\u00ab\u00bb\u00bf\u00a1\u2012\u2013\u2014\u2197\u2198#-'
_BREAKS = re.compile("[,;/\u2026\u2014]|\\.\\.+")
_INNER_CAPITAL = re.compile("(?<=[a-z\u0250-\u02af])[A-Z]")
_CAPITALS = (
    "word(s) have a capital inside, which is read as its small letter; if they are SAMPA, convert them to IPA"
)


def read_ipa_tokens(text: str, lexicon: Lexicon, notices: Notices | None) -> tuple[Token, ...]:
    """Take the words between spaces, without punctuation, notes, and the slashes or brackets around a transcription.

    Square brackets hold a transcription if nothing else does, or if they hold any letter that a keyboard lacks.
    """
    text = unicodedata.normalize("NFC", text)
    is_enclosed = not _BRACKETED.sub("", text).strip(_OUTER_MARKS + " \t\n")
    text = _BRACKETED.sub(
        lambda part: f" {part[1]} " if is_enclosed or not part[1].isascii() else part[0], text
    )
    typed = (word for token in split_around_notes(text, lexicon, notices) for word in _BREAKS.split(token))
    words = [word for token in typed if any(map(str.isalnum, word := _without_punctuation(token, lexicon)))]
    check_length(len(words))
    for word in filter(_INNER_CAPITAL.search, words if notices is not None else ()):
        assert notices is not None
        notices.add(_CAPITALS, word)
    return plain_tokens(words)


def _without_punctuation(token: str, lexicon: Lexicon) -> str:
    """A question mark that does not end the word is a typewriter's glottal stop."""
    return token if lexicon.lists(token) else token.rstrip(_OUTER_MARKS).lstrip(_OUTER_MARKS.replace("?", ""))


def spaced_phones(texts: Iterable[str]) -> set[str]:
    """Collect the IPA phones that stand between spaces, without their marks of stress."""
    typed = {item.strip("/[]") for text in texts for item in text.split() if not is_silence(item)}
    return {phone for item in typed if (phone := "".join(ipa_phones(item))) and ipa_values(phone, 1)}


def as_ipa_lexicon(given: Lexicon, path: Path, others: Iterable[str]) -> Lexicon:
    """Drop the marks of stress and syllables, and split pronunciations that have no spaces between their phones.

    `others` are the phones that need not be IPA.
    """
    entries, known = list(given.entries()), {*others, SILENCE}
    is_spaced = any(len(phones) > 1 for _, phones in entries)

    def read(item: str) -> tuple[str, ...]:
        if item in known:
            return (item,)
        phones = ipa_phones(item)
        if re.search("[A-Z]", item) or not (phones or _is_only_marks(item)):
            raise InputError(f"{path}: the phone {excerpt(item)} is not IPA; write the pronunciations in IPA")
        return ("".join(phones),) if is_spaced and phones and _is_one_phone(phones) else phones

    read_as = {item: read(item) for item in given.phones}
    return Lexicon(
        ((word, [phone for item in phones for phone in read_as[item]]) for word, phones in entries),
        given.probabilities(),
    )


def _is_one_phone(parts: tuple[str, ...]) -> bool:
    return ipa_features("".join(parts)) is not None or len(parts) == 1


def _is_only_marks(item: str) -> bool:
    return not any(unicodedata.category(mark) in ("Ll", "Lu", "Lo") for mark in item) and item not in "@{&"
