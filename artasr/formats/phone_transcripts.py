"""Transcripts that are a model's own phones, between spaces."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from artasr.errors import InputError
from artasr.formats.text import excerpt
from artasr.formats.word_limit import split_within_limit
from artasr.graphs.lexicon import SILENCE

_PAUSES = {
    "sil",
    "sp",
    "pau",
    "h#",
    "epi",
    "silence",
    "!sil",
    "<sil>",
    "[sil]",
    "<p:>",
    "<p>",
    "<s>",
    "</s>",
    "<eps>",
}
_SEPARATORS = "|\u2016#/[].,;_-\u203f"  # of words, syllables and phrases
_IPA_STRESS = "\u02c8\u02cc"
_ENCLOSING = "/[]"
STRESSED_VOWEL = re.compile(r"(?i)^(A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HWX])[012]$")
_MOST_LISTED = 100


def read_phones(text: str, phones: Iterable[str]) -> tuple[str, ...]:
    """Take a model's phones from typed text, passing over pauses, separators and enclosing slashes.

    Args:
        text: phones between spaces. Where the model has no exact match, case, stress and normal form may differ.
        phones: the model's phones.
    """
    typed, inventory = split_within_limit(text), _Inventory(phones)
    found = {symbol: inventory.read(symbol) for symbol in dict.fromkeys(typed)}
    return tuple(phone for symbol in typed for phone in found[symbol])


class _Inventory:
    def __init__(self, phones: Iterable[str]) -> None:
        self._phones = [phone for phone in dict.fromkeys(phones) if phone != SILENCE]
        # Ever looser ways to compare. Each is used only if the stricter ones find nothing.
        self._tables: list[tuple[Callable[[str], str], dict[str, list[str]]]] = []
        for form in (str, _composed, _caseless, _unstressed, _plainest):
            table: dict[str, list[str]] = {}
            for phone in self._phones:
                table.setdefault(form(phone), []).append(phone)
            self._tables.append((form, table))

    def read(self, symbol: str) -> list[str]:
        """The phones in what stands between two spaces: mostly one, and none for a pause."""
        if (phones := self._match(symbol)) is not None:
            return phones
        if (phones := self._match(symbol.strip(_ENCLOSING))) is not None:
            return phones
        found = []
        for part in re.split(f"[{re.escape(_SEPARATORS.replace('_', ''))}]", symbol):
            if (phones := self._match(part)) is None:
                listed = " ".join(self._phones[:_MOST_LISTED]) + " ..." * (len(self._phones) > _MOST_LISTED)
                raise InputError(
                    f"the model has no phone {excerpt(part)}; type only these, with spaces between them: {listed}"
                )
            found += phones
        return found

    def _match(self, symbol: str) -> list[str] | None:
        for typed in (symbol, STRESSED_VOWEL.sub(r"\1", symbol.lstrip(_IPA_STRESS))):
            for form, table in self._tables:
                if len(candidates := table.get(form(typed), [])) == 1:
                    return candidates
        is_mark = not symbol.strip(_SEPARATORS + _IPA_STRESS)
        return [] if is_mark or symbol.lower() in _PAUSES else None


def _composed(phone: str) -> str:
    return unicodedata.normalize("NFC", phone)


def _caseless(phone: str) -> str:
    return _composed(phone).lower()


def _unstressed(phone: str) -> str:
    """IPA's stress marks go, and its script g and length mark become what a keyboard has."""
    return _composed(phone).lstrip(_IPA_STRESS).replace("\u0261", "g").replace("\u02d0", ":")


def _plainest(phone: str) -> str:
    return STRESSED_VOWEL.sub(r"\1", _unstressed(phone)).lower()
