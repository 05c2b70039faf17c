"""A text as its distinct typed tokens and a row of their numbers, so that each is read only once."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.readings.numerals import SCALED_MONEY
from artasr.formats.text import line_blocks, read_text

LINE_END = 0  # the number of the token that stands for one
SOFT_HYPHEN = "\u00ad"  # stands for a hyphen at which a line was broken

_LONGEST_HEADER = 10_000  # characters
_LINE_END = "\0"
_NOTE = re.compile(r"\[[^\[\]]{0,300}\]")
_BROKEN_WORD = re.compile(r"-(?<=[^\W\d_]-)[ \t]*\n[ \t]*(?=[^\W\d_])")
_GUTENBERG = re.compile(r"\*\*\* ?(START|END) OF TH(?:E|IS) PROJECT GUTENBERG[^*]{0,300}\*\*\*")
_ARPA = re.compile(r"^\\data\\\s+ngram\s", re.MULTILINE | re.IGNORECASE)
_MARKUP = re.compile(r"\s*(?:<\?xml|<!doctype|<html)", re.IGNORECASE)
_NOTES_LEFT_OUT = "note(s) in square brackets are left out; if they are read aloud, remove the brackets"


class TypedText(NamedTuple):
    tokens: list[str]  # what stands between white space, each once
    numbers: np.ndarray  # the text, as places in `tokens`

    def counts(self) -> np.ndarray:
        return np.bincount(self.numbers, minlength=len(self.tokens))


def read_typed_text(paths: Iterable[Path]) -> TypedText:
    """Read text files one after another, without their notes."""
    number_of: defaultdict[str, int] = defaultdict(count().__next__)
    rows = [np.array([number_of[_LINE_END]], np.int32)]
    for path in paths:
        with Notices(path) as notices:
            for block in line_blocks(_running_text(path)):
                tokens = _tidied(block, notices).replace("\n", f" {_LINE_END} ").split()
                rows.append(np.fromiter(map(number_of.__getitem__, tokens), np.int32, len(tokens)))
        rows.append(np.full(3, LINE_END, np.int32))
    return TypedText(["", *list(number_of)[1:]], np.concatenate(rows))


def _running_text(path: Path) -> str:
    text = read_text(path)
    if _ARPA.search(text[:_LONGEST_HEADER]):
        raise InputError(
            f"{path}: is an ARPA model, not running text; give it as data.language_model, --lm or --model"
        )
    if _MARKUP.match(text):
        raise InputError(f"{path}: is HTML or XML, not running text; save it as plain text")
    # Project Gutenberg's marks part each book from its header and its licence.
    before, *rest = _GUTENBERG.split(text)
    if "START" not in rest[::2]:
        return before
    return "\n\n".join(part for mark, part in zip(rest[::2], rest[1::2], strict=True) if mark == "START")


def _tidied(block: str, notices: Notices) -> str:
    def without_note(note: re.Match[str]) -> str:
        notices.add(_NOTES_LEFT_OUT, note[0])
        return " "

    block = _NOTE.sub(without_note, unicodedata.normalize("NFC", block))
    if any(sign in block for sign in "$£€"):
        block = SCALED_MONEY.sub(r"\1\2", block)
    return _BROKEN_WORD.sub(SOFT_HYPHEN, block)
