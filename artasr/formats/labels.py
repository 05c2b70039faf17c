"""Timed labels, a row each: TIMIT's form, and .lab files in seconds, HTK's or xlabel's form."""

import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.text import excerpt
from artasr.formats.transcript_text import LARGEST_TRANSCRIPT_MB as LARGEST_TRANSCRIPT_MB
from artasr.formats.transcript_text import check_words, filled_lines, over_limit, read_transcript_text
from artasr.formats.word_limit import MOST_WORDS

MOST_LABELS = 2 * MOST_WORDS  # twelve hours of phones
LONGEST_PHONE_SECONDS = 0.2  # of a tier's median
_HTK_TICKS = 10_000_000  # a second
_LONGEST_HEADER = 100  # lines
_TABBED_ROW = re.compile(r"\d+[.,]\d+\t\d+[.,]\d+(\t|$)|\\\t")  # the second is a label's band of frequencies
_SCORE = re.compile(r"-\d+|[-+]?\d+[.,]\d+([eE][-+]?\d+)?")

_Line = tuple[int, str]


class Interval(NamedTuple):
    """A labelled stretch of a recording, in seconds."""

    start: float
    end: float
    label: str


def read_phn(path: Path, sample_rate: int) -> list[Interval]:
    """TIMIT's form: first sample, end sample and label."""
    with Notices(path) as notices:
        rows = _rows(path, _lines(path, read_transcript_text(path)))
        in_samples = all(row.start.is_integer() and row.end.is_integer() for row in rows)
        return _labels(_in_seconds(path, rows, sample_rate if in_samples else 1), False, notices)


def read_lab(path: Path) -> list[Interval] | None:
    """Timed labels, or None if the file is a transcript without times."""
    with Notices(path) as notices:
        return parse_lab(path, read_transcript_text(path), notices)


def parse_lab(path: Path, text: str, notices: Notices) -> list[Interval] | None:
    lines = _lines(path, text)
    texts = [text for _, text in lines[:_LONGEST_HEADER]]
    if (
        "#" in texts[:-1]
    ):  # xlabel: a header, then end time, colour and label, with any further fields after ";"
        rows = _rows(path, lines[texts.index("#") + 1 :])
        times = pairwise([0.0, *(row.start for row in rows)])
        rows = [
            Interval(start, end, row.label.partition("; ")[0].strip())
            for (start, end), row in zip(times, rows, strict=True)
        ]
        return _labels(_in_seconds(path, rows, 1), False, notices)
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
    return _labels(_in_seconds(path, rows, _HTK_TICKS if in_ticks else 1), in_ticks, notices)


def timed_lines(path: Path, text: str) -> list[Interval] | None:
    """A transcript's lines with their times, if each has start, end and text between tabs, as Audacity's labels do."""
    lines = [line.text for line in filled_lines(text)]
    if not lines or not all(map(_TABBED_ROW.match, lines)):
        return None
    cells = ([*line.split("\t", 2), ""] for line in lines if line[0] != "\\")
    return _in_seconds(
        path, [Interval(_number(a) or 0, _number(b) or 0, rest[0]) for a, b, *rest in cells], 1
    )


def _lines(path: Path, text: str) -> list[_Line]:
    stripped = enumerate(map(str.strip, unicodedata.normalize("NFC", text).split("\n")), 1)
    lines = [numbered for numbered in stripped if numbered[1]]
    if len(lines) > MOST_LABELS:
        raise over_limit(path, MOST_LABELS, "labels")
    return lines


def _is_typed_sentence(texts: Sequence[str]) -> bool:
    """A transcript may begin with two numbers too, but seldom with two that look like a start and an end."""
    fields = texts[0].split(maxsplit=3)
    if len(texts) > 1:
        return False
    if len(fields) < 3 or _number(fields[2]) is not None:
        return True
    start, end = _number(fields[0]), _number(fields[1])
    is_exact = "\t" in texts[0] or re.fullmatch(r"\d+[.,]\d+|\d{5,}00", fields[1]) is not None
    return len(fields) > 3 and not (is_exact and start is not None and end is not None and start < end)


def _rows(path: Path, lines: Sequence[_Line]) -> list[Interval]:
    rows = []
    for number, text in lines:
        try:  # most rows are plain, and half a million must be read in a second
            start, end, label = text.split(maxsplit=2)
            row: Interval | None = Interval(float(start), float(end), label)
        except ValueError:
            row = _row(text)
        if row is None:
            raise InputError(
                f"{path}, line {number}: expected two numbers and a label, found {excerpt(text)}; correct it"
            )
        rows.append(row)
    return rows


def _row(text: str) -> Interval | None:
    """Its label is all that follows the times, with a tab between columns."""
    fields = [*text.split(maxsplit=2), "", ""]
    start, end = _number(fields[0]), _number(fields[1])
    if None in (start, end) and (cells := text.split(";" if ";" in text else ",", 2))[2:]:
        fields = [cell.strip(' ;,"').strip() for cell in cells]
        start, end = _number(fields[0]), _number(fields[1])
    if start is None or end is None:
        return None
    return Interval(start, end, fields[2])


def _labels(rows: list[Interval], is_htk: bool, notices: Notices) -> list[Interval]:
    """Part each label, which may be several words, from the scores and other columns after it."""
    longer = [row.label for row in rows if " " in row.label or "\t" in row.label]
    if not longer:
        return rows
    is_brief = median(row.end - row.start for row in rows) < LONGEST_PHONE_SECONDS
    has_scores = all(_SCORE.fullmatch(label.split(maxsplit=2)[1]) for label in longer)
    if is_htk and (is_brief or has_scores):  # a phone, any score, then the word that begins there
        return [Interval(start, end, (label.split(maxsplit=1) or [""])[0]) for start, end, label in rows]
    ends_in_score = len(longer) == len(rows) and all(
        _SCORE.fullmatch(one.rsplit(maxsplit=1)[-1]) for one in longer
    )
    labels = []
    for start, end, label in rows:
        label, _, others = (label.rsplit(maxsplit=1)[0] if ends_in_score else label).partition("\t")
        if others:
            notices.add("row(s) have more columns after the label, which are left out", others)
        labels.append(Interval(start, end, label.strip()))
    return labels


def hold_sentences(path: Path, labels: Sequence[Interval]) -> bool:
    """Whether labels are stretches of speech. Single words and phones look alike until a lexicon is at hand."""
    longer = sum(" " in one.label for one in labels)
    if not longer or (
        2 * longer < len(labels) and median(end - start for start, end, _ in labels) < LONGEST_PHONE_SECONDS
    ):
        return False
    check_words(path, (one.label for one in labels))
    return True


def _number(field: str) -> float | None:
    try:
        value = float(field.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _in_seconds(path: Path, rows: Sequence[Interval], per_second: float) -> list[Interval]:
    if per_second != 1:
        rows = [Interval(start / per_second, end / per_second, label) for start, end, label in rows]
    return in_order(path, rows)


def in_order(path: Path, intervals: Sequence[Interval]) -> list[Interval]:
    for start, end, label in intervals:
        if not -math.inf < start <= end < math.inf:
            raise InputError(
                f"{path}: {excerpt(label)} runs from {start:g} to {end:g} s; correct it, or copy the file again"
            )
    return sorted(intervals, key=lambda one: one.start)
