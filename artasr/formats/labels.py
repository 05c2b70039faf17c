"""Timed labels: Praat TextGrids, TIMIT's .phn, and .lab files in seconds, HTK's or xlabel's form."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from praatio import textgrid
from praatio.utilities.errors import PraatioException

from artasr.errors import InputError
from artasr.formats.files import numbered_lines, read_text, replacing

_HTK_TICKS = 10_000_000  # a second


class Interval(NamedTuple):
    """A labelled stretch of a recording, in seconds."""

    start: float
    end: float
    label: str


def read_textgrid(path: Path) -> dict[str, list[Interval]]:
    """The labelled intervals of each interval tier, by the tier's name."""
    text = read_text(path)
    try:
        with tempfile.TemporaryDirectory() as folder:  # praatio reads only files, and only two encodings
            clean = Path(folder, "clean.TextGrid")
            clean.write_text(text.rstrip() + "\n", encoding="utf-8")
            grid = textgrid.openTextgrid(str(clean), False, "silence", "rename")
    except (PraatioException, ValueError, LookupError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: is not a whole TextGrid; save it again from Praat as a text file"
        ) from error
    tiers = [tier for tier in grid.tiers if isinstance(tier, textgrid.IntervalTier)]
    return {tier.name: [Interval(*entry) for entry in tier.entries] for tier in tiers}


def write_textgrid(path: Path, tiers: Mapping[str, Sequence[Interval]], duration: float) -> None:
    grid = textgrid.Textgrid(0, duration)
    for name, intervals in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, [tuple(interval) for interval in intervals], 0, duration))
    with replacing(path) as temporary:
        grid.save(str(temporary), "long_textgrid", includeBlankSpaces=True)


def read_phn(path: Path, sample_rate: int) -> list[Interval]:
    """TIMIT's form: first sample, end sample and label."""
    return _scaled(_rows(path, list(numbered_lines(path))), sample_rate)


def read_lab(path: Path) -> list[Interval] | None:
    """Timed labels, or None if the file is a transcript without times."""
    lines = list(numbered_lines(path))
    texts = [text for _, text in lines]
    if "#" in texts[:-1]:  # xlabel: a header, then end time, colour and label
        rows = _rows(path, lines[texts.index("#") + 1 :])
        times = pairwise([0.0, *(row.start for row in rows)])
        return [Interval(start, end, row.label) for (start, end), row in zip(times, rows, strict=True)]
    if not texts or _row(texts[0]) is None or _is_typed_sentence(texts):
        return None
    rows = _rows(path, lines)
    in_ticks = all(row.end.is_integer() for row in rows) and rows[-1].end >= _HTK_TICKS / 100
    return _scaled(rows, _HTK_TICKS if in_ticks else 1)


def _is_typed_sentence(texts: Sequence[str]) -> bool:
    """A transcript may begin with two numbers too, but not as a lone row of start, end and label does."""
    fields = texts[0].split()
    return len(texts) == 1 and (len(fields) != 3 or _number(fields[2]) is not None)


def _rows(path: Path, lines: Sequence[tuple[int, str]]) -> list[Interval]:
    rows = []
    for number, text in lines:
        if (row := _row(text)) is None:
            raise InputError(
                f'{path}, line {number}: expected two numbers and a label, found "{text}"; correct it'
            )
        rows.append(row)
    return rows


def _row(text: str) -> Interval | None:
    fields = [*text.split(), "", ""]
    start, end = _number(fields[0]), _number(fields[1])
    return None if start is None or end is None else Interval(start, end, fields[2])


def _number(field: str) -> float | None:
    try:
        value = float(field.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _scaled(rows: Sequence[Interval], per_second: float) -> list[Interval]:
    return [Interval(start / per_second, end / per_second, label) for start, end, label in rows]
