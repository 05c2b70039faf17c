"""Praat's TextGrids. praatio would read one that is cut short as whole, and takes half a minute to write an hour's."""

import math
import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Protocol

from numpy import format_float_positional

from artasr.errors import InputError
from artasr.formats.files import write_text
from artasr.formats.labels import MOST_LABELS, Interval, in_order
from artasr.formats.tiers import MOST_TIERS, Layout, Tier, distinct_names, plain_label
from artasr.formats.transcript_text import LONGEST_LABEL, over_limit, read_bytes, verbatim_text
from artasr.formats.word_limit import MOST_WORDS

LARGEST_TEXTGRID_MB = 100  # twelve hours of words and phones
MOST_INTERVALS = 750_000
_BINARY = b"ooBinaryFile"
_CHRONOLOGICAL = "Praat chronological TextGrid text file"
_HAS_POINTS = {"IntervalTier": False, "TextTier": True}
# Praat reads only texts in quotes and free-standing numbers, so the long and short forms are the same to it.
_NUMBER = r"[-+]?+(?:\d++[.,]?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+(?!\S)"
_TEXT = r'"((?:[^"]++|"")*+)"'
_PASSED_OVER = rf'(?:[\s=]++|![^\n]*+|(?!{_NUMBER})[^\s="!]++){{0,1000}}+'
_TOKEN = re.compile(rf"{_PASSED_OVER}(?:{_TEXT}|({_NUMBER})|(\Z))?")
# An interval just as Praat writes it is read in one step, which is three times as fast.
_TIME = r"([0-9]++(?:\.[0-9]++)?+)\s++"
_INTERVAL = re.compile(
    rf"\s++(?:intervals \[[0-9]++\]:\s++xmin = )?+{_TIME}(?:xmax = )?+{_TIME}(?:text = )?+{_TEXT}"
)


class _Values(Protocol):
    """A file's values, one after another. Each call raises a ValueError if the next is of another kind."""

    def text(self) -> str: ...
    def class_name(self) -> str: ...
    def time(self) -> float: ...
    def count(self) -> int: ...
    def interval(self) -> Interval: ...
    def has_tiers(self) -> bool: ...
    def at_end(self) -> bool: ...


class _TextValues:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text, self._at = path, text, 0

    def _peek(self) -> re.Match[str]:
        if (match := _TOKEN.match(self._text, self._at)) is None:
            raise ValueError
        return match

    def _take(self, match: re.Match[str], group: int) -> str:
        if match.end() - self._at > LONGEST_LABEL:
            raise over_limit(self._path, MOST_WORDS, "words")
        if (value := match[group]) is None:
            raise ValueError
        self._at = match.end()
        return value

    def text(self) -> str:
        return self._take(self._peek(), 1).replace('""', '"')

    def class_name(self) -> str:
        return self.text().strip()

    def time(self) -> float:
        return float(self._take(self._peek(), 2).replace(",", "."))

    def count(self) -> int:
        return int(self.time())

    def interval(self) -> Interval:
        if match := _INTERVAL.match(self._text, self._at):
            return Interval(float(match[1]), float(match[2]), self._take(match, 3).replace('""', '"'))
        return Interval(self.time(), self.time(), self.text())

    def has_tiers(self) -> bool:
        return "<absent>" not in self._text[self._at : self._at + 100].partition("<exists>")[0]

    def at_end(self) -> bool:
        return self._peek().lastindex == 3


class _BinaryValues:
    """All numbers are big-endian. A text is bytes after its length, or UTF-16 if 0xFFFF stands before that."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, len(_BINARY)

    def _take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._data):
            raise ValueError
        return self._data[self._at - size : self._at]

    def text(self) -> str:
        if (length := int.from_bytes(self._take(2))) != 0xFFFF:
            return self._take(length).decode("latin-1")
        # The length counts characters, and a character beyond the basic plane takes two units.
        units, lacking = b"", int.from_bytes(self._take(2))
        while lacking:
            units += (more := self._take(2 * lacking))
            lacking = sum(0xD8 <= high < 0xDC for high in more[::2])
        return units.decode("utf-16-be")

    def class_name(self) -> str:
        return self._take(self._take(1)[0]).decode("ascii")

    def time(self) -> float:
        return struct.unpack(">d", self._take(8))[0]

    def count(self) -> int:
        return int.from_bytes(self._take(4), signed=True)

    def interval(self) -> Interval:
        start, end = struct.unpack(">dd", self._take(16))
        return Interval(start, end, self.text())

    def has_tiers(self) -> bool:
        return self._take(1) != b"\0"

    def at_end(self) -> bool:
        return self._at == len(self._data)


def read_textgrid(path: str | PathLike[str]) -> dict[str, list[Interval]]:
    """Read a Praat TextGrid, and give the labelled intervals of each interval tier by the tier's name."""
    tiers = read_layout(Path(path)).tiers
    names = distinct_names(plain_label(tier.name) for tier in tiers)
    return {name: tier.labelled for name, tier in zip(names, tiers, strict=True) if not tier.has_points}


def read_layout(path: Path) -> Layout:
    """All that a TextGrid holds, in the long, short, chronological or binary form."""
    data = read_bytes(path, LARGEST_TEXTGRID_MB)
    values: _Values
    if data.startswith(_BINARY):
        values = _BinaryValues(data)
    else:
        text = verbatim_text(path, data, LARGEST_TEXTGRID_MB)
        if text.count('"') > 4 * MOST_INTERVALS:
            raise over_limit(path, MOST_INTERVALS, "intervals")
        values = _TextValues(path, text)
    try:
        form = "ooTextFile" if data.startswith(_BINARY) else values.class_name()
        if form == _CHRONOLOGICAL:
            return _by_time(path, values)
        if not form.startswith("ooTextFile") or values.class_name() != "TextGrid":
            raise ValueError
        return _by_tier(path, values)
    except InputError:
        raise
    except (ValueError, OverflowError, KeyError) as error:
        raise InputError(
            f"{path}: is not a whole TextGrid; save it again from Praat as a text file"
        ) from error


def _by_tier(path: Path, values: _Values) -> Layout:
    domain, tiers, total = _domain(values), [], 0
    for _ in range(_tier_count(path, values) if values.has_tiers() else 0):
        has_points, name, own_domain = _HAS_POINTS[values.class_name()], values.text(), _domain(values)
        if (total := total + max(count := values.count(), 0)) > MOST_INTERVALS:
            raise over_limit(path, MOST_INTERVALS, "intervals")
        if count > MOST_LABELS:
            raise over_limit(path, MOST_LABELS, "intervals on a tier")
        entries = [_entry(values, has_points) for _ in range(count)]
        tiers.append(Tier(name, in_order(path, entries), has_points, own_domain))
    if not values.at_end():
        raise ValueError
    return Layout(tiers, domain)


def _by_time(path: Path, values: _Values) -> Layout:
    """The chronological form: the tiers' headers, then each interval or point after the number of its tier."""
    domain = _domain(values)
    headers = {
        place + 1: (_HAS_POINTS[values.class_name()], values.text(), _domain(values))
        for place in range(_tier_count(path, values))
    }
    entries: dict[int, list[Interval]] = {place: [] for place in headers}
    total = 0
    while not values.at_end():
        place = values.count()
        entries[place].append(_entry(values, headers[place][0]))
        if (total := total + 1) > MOST_LABELS:
            raise over_limit(path, MOST_LABELS, "intervals in the chronological form")
    tiers = [
        Tier(name, in_order(path, entries[place]), has_points, own_domain)
        for place, (has_points, name, own_domain) in headers.items()
    ]
    # This form has no counts. Praat writes blank intervals too, so if none reaches its tier's end, some are lost.
    ends = [
        bool(tier.intervals) and tier.intervals[-1].end >= headers[place][2][1] - 1e-6
        for place, tier in enumerate(tiers, 1)
        if not tier.has_points
    ]
    has_gaps = any(_has_gap(tier) for tier in tiers if not tier.has_points)
    if not all(ends) and not has_gaps:
        raise ValueError
    return Layout(tiers, domain)


def _has_gap(tier: Tier) -> bool:
    """Programs other than Praat leave the blank intervals out."""
    edges = [tier.domain[0] if tier.domain else 0.0, *(one.end for one in tier.intervals)]
    return any(one.start > edge + 1e-6 for one, edge in zip(tier.intervals, edges, strict=False))


def _tier_count(path: Path, values: _Values) -> int:
    if (count := values.count()) > MOST_TIERS:
        raise over_limit(path, MOST_TIERS, "tiers")
    return count


def _domain(values: _Values) -> tuple[float, float]:
    start, end = values.time(), values.time()
    if not (math.isfinite(start) and math.isfinite(end)):
        raise ValueError
    return start, end


def _entry(values: _Values, is_point: bool) -> Interval:
    return Interval(time := values.time(), time, values.text()) if is_point else values.interval()


def write_textgrid(
    path: str | PathLike[str], tiers: Mapping[str, Sequence[Interval]], duration: float
) -> None:
    """Write interval tiers, by name, as a Praat TextGrid of `duration` seconds. Gaps become blank intervals."""
    write_layout(Path(path), Layout([Tier(name, tier) for name, tier in tiers.items()], (0, duration)))


def write_layout(path: Path, layout: Layout) -> None:
    """The long form. No tier's intervals may overlap, and a tier with no domain takes the whole file's."""
    domain = layout.domain or (0, 0)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_times("", *domain)]
    lines += ["tiers? <exists> ", f"size = {len(layout.tiers)} ", "item []: "]
    for place, tier in enumerate(layout.tiers, 1):
        lines += [
            f"    item [{place}]:",
            f'        class = "{"TextTier" if tier.has_points else "IntervalTier"}" ',
            f"        name = {_quoted(tier.name)} ",
            *_times(" " * 8, *(tier.domain or domain)),
        ]
        lines += _point_lines(tier) if tier.has_points else _interval_lines(tier, tier.domain or domain)
    write_text(path, "\n".join(lines) + "\n")


def _interval_lines(tier: Tier, domain: tuple[float, float]) -> Iterator[str]:
    intervals = list(_with_blanks(tier.intervals, *domain))
    yield f"        intervals: size = {len(intervals)} "
    for number, (start, end, label) in enumerate(intervals, 1):
        yield f"        intervals [{number}]:"
        yield from _times(" " * 12, start, end)
        yield f"            text = {_quoted(label)} "


def _point_lines(tier: Tier) -> Iterator[str]:
    yield f"        points: size = {len(tier.intervals)} "
    for number, (time, _, label) in enumerate(tier.intervals, 1):
        yield f"        points [{number}]:"
        yield f"            number = {_number(time)} "
        yield f"            mark = {_quoted(label)} "


def _with_blanks(intervals: Sequence[Interval], reached: float, last: float) -> Iterator[Interval]:
    for start, end, label in intervals:
        if start > reached:
            yield Interval(reached, start, "")
        yield Interval(start, reached := end, label)
    if reached < last:
        yield Interval(reached, last, "")


def _times(indent: str, start: float, end: float) -> list[str]:
    return [f"{indent}xmin = {_number(start)} ", f"{indent}xmax = {_number(end)} "]


def _number(time: float) -> str:
    """With no exponent, which some readers do not know."""
    return format_float_positional(float(time), trim="-")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""').replace("\0", "\ufffd") + '"'
