"""Timed labels, a row each: TIMIT's form, and .lab files in seconds, HTK's or xlabel's form."""

import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from artasr.errors import InputError
from artasr.formats.text import excerpt, numbered_lines

LARGEST_TRANSCRIPT_MB = 200  # a TextGrid of a day's phones in UTF-16 fits
_HTK_TICKS = 10_000_000  # a second
_TABBED_ROW = re.compile(r"\d+[.,]\d+\t\d+[.,]\d+(\t|$)|\\\t")  # the second is a label's band of frequencies


class Interval(NamedTuple):
    """A labelled stretch of a recording, in seconds."""

    start: float
    end: float
    label: str


def read_phn(path: Path, sample_rate: int) -> list[Interval]:
    """TIMIT's form: first sample, end sample and label."""
    rows = _rows(path, _lines(path))
    in_samples = all(row.start.is_integer() and row.end.is_integer() for row in rows)
    return _in_seconds(path, rows, sample_rate if in_samples else 1)


def read_lab(path: Path) -> list[Interval] | None:
    """Timed labels, or None if the file is a transcript without times."""
    lines = _lines(path)
    texts = [text for _, text in lines]
    if "#" in texts[:-1]:  # xlabel: a header, then end time, colour and label
        rows = _rows(path, lines[texts.index("#") + 1 :])
        times = pairwise([0.0, *(row.start for row in rows)])
        rows = [Interval(start, end, row.label) for (start, end), row in zip(times, rows, strict=True)]
        return _in_seconds(path, rows, 1)
    if (
        len(texts) > 1
        and _row(texts[0]) is None
        and _row(texts[1])
        and re.search("(?i)start|begin", texts[0])
    ):
        lines, texts = lines[1:], texts[1:]  # the columns' names
    if not texts or _row(texts[0]) is None or _is_typed_sentence(texts):
        return None
    rows = _rows(path, [line for line in lines if line[1] != "."])  # HTK may end with a full stop
    in_ticks = all(row.end.is_integer() for row in rows) and rows[-1].end >= _HTK_TICKS / 100
    return _in_seconds(path, rows, _HTK_TICKS if in_ticks else 1)


def timed_lines(path: Path, text: str) -> list[Interval] | None:
    """A transcript's lines with their times, if each has start, end and text between tabs, as Audacity's labels do."""
    lines = [line for line in text.split("\n") if line.strip()]
    if not lines or not all(map(_TABBED_ROW.match, lines)):
        return None
    cells = ([*line.split("\t", 2), ""] for line in lines if line[0] != "\\")
    return _in_seconds(
        path, [Interval(_number(a) or 0, _number(b) or 0, rest[0]) for a, b, *rest in cells], 1
    )


def _lines(path: Path) -> list[tuple[int, str]]:
    return list(numbered_lines(path, LARGEST_TRANSCRIPT_MB))


def _is_typed_sentence(texts: Sequence[str]) -> bool:
    """A transcript may begin with two numbers too, but not as a lone row of start, end and label does."""
    fields = texts[0].split()
    return len(texts) == 1 and (len(fields) != 3 or _number(fields[2]) is not None)


def _rows(path: Path, lines: Sequence[tuple[int, str]]) -> list[Interval]:
    rows = []
    for number, text in lines:
        if (row := _row(text)) is None:
            raise InputError(
                f"{path}, line {number}: expected two numbers and a label, found {excerpt(text)}; correct it"
            )
        rows.append(row)
    return rows


def _row(text: str) -> Interval | None:
    fields = [*text.split(), "", ""]
    if _number(fields[0]) is None and (cells := re.split(";" if ";" in text else ",", text))[2:]:
        fields = [cell.strip().strip('"') for cell in cells]
    start, end = _number(fields[0]), _number(fields[1])
    if start is None or end is None:
        return None
    return Interval(start, end, unicodedata.normalize("NFC", fields[2]))


def _number(field: str) -> float | None:
    try:
        value = float(field.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _in_seconds(path: Path, rows: Sequence[Interval], per_second: float) -> list[Interval]:
    return in_order(
        path, [Interval(start / per_second, end / per_second, label) for start, end, label in rows]
    )


def in_order(path: Path, intervals: Sequence[Interval]) -> list[Interval]:
    for start, end, label in intervals:
        if not start <= end < math.inf:
            raise InputError(
                f"{path}: {excerpt(label)} runs from {start:g} to {end:g} s; correct it, or copy the file again"
            )
    return sorted(intervals, key=lambda one: one.start)
