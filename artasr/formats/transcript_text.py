"""The text of transcript files, within the limits that keep a refusal quick."""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.formats.text import read_text
from artasr.formats.word_limit import MOST_WORDS

LARGEST_TRANSCRIPT_MB = 50
MOST_LINES = 5 * MOST_WORDS  # subtitles may spend four lines on each word
LONGEST_LABEL = 40 * MOST_WORDS  # characters


class Line(NamedTuple):
    number: int
    text: str


def read_transcript_text(path: Path) -> str:
    text = read_text(path, LARGEST_TRANSCRIPT_MB)
    if text.count("\n") > MOST_LINES:
        raise over_limit(path, MOST_LINES, "lines")
    # A line of the longest kind, in the widest script, is less than this.
    if len(text) > LONGEST_LABEL and max(map(len, text.split("\n"))) > LONGEST_LABEL:
        raise over_limit(path, MOST_WORDS, "words")
    return text.replace("\u00a0", " ").replace(
        "\u202f", " "
    )  # word processors put in spaces that do not break


def filled_lines(text: str) -> Iterator[Line]:
    """The lines that are not blank, with their white space."""
    return (Line(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def read_bytes(path: Path, largest_mb: int) -> bytes:
    try:
        if path.stat().st_size > largest_mb * 10**6:
            raise over_limit(path, largest_mb, "MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({reason(error)}); check the path and the file") from error


def verbatim_text(path: Path, data: bytes, largest_mb: int, declared: str | None = None) -> str:
    """As `read_text`, but Unicode keeps its joiners and marks of direction, since labels are written back.

    `declared` is the encoding that the file names for itself. It counts unless the file is plainly UTF-8.
    """
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if is_wide else ["utf-8-sig", *filter(None, [declared])]:
        try:
            text = data.decode(encoding)
        except (ValueError, LookupError):
            continue
        if "\0" not in text:
            return re.sub("\r\r?\n?", "\n", text) if "\r" in text else text
    return read_text(path, largest_mb)


def over_limit(path: Path, most: int, what: str) -> InputError:
    return InputError(
        f"{path}: is over the limit of {most:,} {what} for a transcript; cut it and its recording into parts"
    )


class WordCount:
    """Refuses a transcript as soon as too much of it has been read."""

    def __init__(self, path: Path, most: int = MOST_WORDS) -> None:
        self._path, self._most, self._words = path, most, 0

    def add(self, text: str) -> None:
        """A turn with no words counts as one, since it takes as long to read."""
        self._words += len(text.split(maxsplit=self._most)) or 1
        if self._words > self._most or len(text) > LONGEST_LABEL:
            raise over_limit(self._path, MOST_WORDS, "words")


def check_words(path: Path, texts: Iterable[str], most: int = MOST_WORDS) -> None:
    count = WordCount(path, most)
    for text in texts:
        count.add(text)
