"""Tables with a row for each turn: FAVE's five columns, ELAN's and Praat's exports, and Audacity's labels."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

from artasr.errors import InputError
from artasr.formats.clock_times import parse_time
from artasr.formats.labels import Interval, in_order
from artasr.formats.notices import Notices
from artasr.formats.text import excerpt
from artasr.formats.tier_names import Content, parse_name
from artasr.formats.tiers import MOST_TIERS, Tier, folded
from artasr.formats.transcript_text import Line, WordCount, filled_lines, over_limit
from artasr.formats.word_limit import MOST_WORDS

UNNAMED_TIER = "utterances"
_SAMPLE_CHARACTERS = 20_000
_SHORTEST_TURN_MS = 100  # of a table's median; no turn lasts so many seconds
_MOST_COLUMNS = 20
_HEADER = re.compile(r"\b(start|begin|beg|onset|tmin|from)", re.IGNORECASE)
_PRAAT_COLUMNS = (["tmin", "tier", "text", "tmax"], ["tmin", "text", "tmax"])


class _Shape(NamedTuple):
    separator: str
    names: int  # the columns before the times: none, the speaker, or a code and a name
    is_praats: bool = False  # the end comes last


class _Row(NamedTuple):
    names: tuple[str, ...]
    start: float
    end: float
    text: str


def parse_table(path: Path, text: str, notices: Notices) -> list[Tier] | None:
    """A tier for each speaker, or None if the text is no such table."""
    if (shape := _shape_of(text)) is None:
        return None
    if sum(line[:1] not in "\\" for line in text.split("\n")) > MOST_WORDS + 1:
        raise over_limit(path, MOST_WORDS, "rows")
    rows: list[_Row] = []
    count = WordCount(path)
    for line in filled_lines(text):
        cells = _cells(line.text, shape)
        if row := _row(cells, shape):
            count.add(row.text)
            rows.append(row)
        elif rows and rows[-1].text.startswith('"') and line.text.rstrip().endswith('"'):
            count.add(line.text)  # a spreadsheet's cell of two lines
            rows[-1] = rows[-1]._replace(text=f"{rows[-1].text[1:]} {line.text.rstrip()[:-1]}")
        elif any(cells) and cells[0] != "\\":  # Audacity gives a label's band of frequencies so
            _report(path, line, cells, shape, bool(rows), notices)
    scale = 1
    if all(row.start.is_integer() and row.end.is_integer() for row in rows) and (
        median(row.end - row.start for row in rows) >= _SHORTEST_TURN_MS
    ):
        scale = 1000
        notices.add(
            "table has long turns in whole numbers, so its times are taken for milliseconds", rows[0].text
        )
    groups = defaultdict(list)
    for names, start, end, said in rows:
        groups[names].append(Interval(start / scale, end / scale, said))
    speakers = _by_speaker(path, groups, notices)
    uses = Counter(names[1] for names in speakers if names[1:])
    return [_tier(names, in_order(path, intervals), uses) for names, intervals in speakers.items()]


def _report(
    path: Path, line: Line, cells: Sequence[str], shape: _Shape, is_inside: bool, notices: Notices
) -> None:
    if not is_inside and _HEADER.search(line.text[:1000]):
        return
    if len(cells) > shape.names + 2 and all(cells[shape.names : shape.names + 3]) and is_inside:
        raise InputError(
            f"{path}, line {line.number}: expected a start and an end in {excerpt(line.text)}; correct it"
        )
    notices.add(
        "line(s) have no start and end, so they are left out; add their times", line.text, line.number
    )


def _by_speaker(
    path: Path, groups: dict[tuple[str, ...], list[Interval]], notices: Notices
) -> dict[tuple[str, ...], list[Interval]]:
    """A first column that differs in every row numbers the rows. A name may be given only with a code's first use."""
    rows = sum(map(len, groups.values()))
    firsts = {names[0] for names in groups if names}
    is_numbered = rows > 2 and len(firsts) == rows and all(re.search(r"\d$", first) for first in firsts)
    known = {names[0]: names for names in groups if names[1:] and names[1]}
    spellings: dict[tuple[str, ...], tuple[str, ...]] = {}
    merged: dict[tuple[str, ...], list[Interval]] = defaultdict(list)
    for names, intervals in groups.items():
        if names and not any(names) and len(groups) > 1:
            notices.add("group of rows names no speaker, so its speaker is unknown", intervals[0].label)
        full = known.get(names[0], names) if names[1:] and not names[1] else names
        full = full[1:] if is_numbered else full
        merged[spellings.setdefault(tuple(map(folded, full)), full)] += intervals
    if len(merged) > MOST_TIERS:
        raise over_limit(path, MOST_TIERS, "speakers")
    return merged


def _tier(names: Sequence[str], intervals: Sequence[Interval], uses: Mapping[str, int]) -> Tier:
    """FAVE gives a speaker's code and name where ELAN's export gives a tier's name and participant."""
    code, name = [*names, "", ""][:2]
    is_code = (
        bool(name) and uses[name] == 1 and (len(code) <= 4 or parse_name(code).content is Content.UNKNOWN)
    )
    if is_code:
        return Tier(name, intervals, participant=name, code=code)
    return Tier(code or name or UNNAMED_TIER, intervals, participant=name)


def _shape_of(text: str) -> _Shape | None:
    lines = [line.text for line in filled_lines(text[:_SAMPLE_CHARACTERS])][:30]
    if not lines:
        return None
    is_praats = lines[0].split() in _PRAAT_COLUMNS
    shapes = [_Shape("\t", len(lines[0].split()) - 3, True)] if is_praats else []
    shapes += [_Shape(separator, names) for separator in "\t;, " for names in (2, 1, 0)]
    fits = {shape: _fit(lines, shape) for shape in shapes if shape.separator in text[:_SAMPLE_CHARACTERS]}
    best = max(fits, key=lambda shape: fits[shape], default=None)
    return best if best is not None and fits[best] else None


def _fit(lines: Sequence[str], shape: _Shape) -> int:
    """How many of the lines have times and text in this shape, or 0 if the text could as well be typed speech."""
    table = [cells for line in lines if any(cells := _cells(line, shape)) and cells[0] != "\\"]
    timed = [(cells, row) for cells in table if (row := _row(cells, shape))]
    rows = [row for cells, row in timed if row.start <= row.end]
    if shape.names and all(parse_time(row.names[-1]) is not None for row in rows):
        # A first column of whole numbers holds speakers or counts the rows, if the times after it have fractions.
        is_numbered = shape.names == 1 and all(row.names[0].isdigit() and row.text for row in rows)
        return (
            len(rows) + 1
            if is_numbered and 2 * len(rows) > len(table) and any(row.start % 1 for row in rows)
            else 0
        )
    has_fractions = any(re.search("[.,]", "".join(cells[shape.names :][:2])) for cells, _ in timed)
    has_words = any(re.search(r"[^\W\d]", row.text) for row in rows)
    if shape.separator == "\t":
        is_tabbed = 2 * sum(len(cells) > shape.names + 1 for cells in table) >= len(table)
        is_table = (is_tabbed or len(timed) > 1) and (has_fractions or has_words)
    else:
        most_others = 0 if shape.separator == " " else 2  # a title and the columns' names
        has_labels = any(":" in name for row in rows for name in row.names)
        is_table = (
            len(timed) >= max(len(table) - most_others, 2) and has_fractions and has_words and not has_labels
        )
    return len(rows) if is_table else 0


def _cells(line: str, shape: _Shape) -> list[str]:
    if shape.separator == " ":
        return line.split(maxsplit=shape.names + 2)
    cells = line.split(shape.separator, _MOST_COLUMNS)
    # A spreadsheet puts a cell in quotes if it holds a quote or the separator.
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=shape.separator, strict=True))
    cells = [cell.strip() for cell in cells]
    return [*cells[1:-2], cells[0], cells[-1], cells[-2]] if shape.is_praats and len(cells) > 2 else cells


def _row(cells: Sequence[str], shape: _Shape) -> _Row | None:
    rest = cells[shape.names :]
    times: list[float] = []
    while len(times) < min(len(rest), 10) and (time := parse_time(rest[len(times)])) is not None:
        times.append(time)
    if len(times) < 2:
        return None
    # ELAN may give each time twice, as a clock's and in seconds, and a duration after them.
    step = (
        2
        if len(times) > 3 and ":" in rest[0] and ":" not in rest[1] and abs(times[0] - times[1]) < 0.01
        else 1
    )
    start, end, taken = times[0], times[step], 2 * step
    if len(times) > taken and any(rest[taken + step :]) and abs(times[taken] - (end - start)) < 0.011:
        taken += step
    return _Row(tuple(cells[: shape.names]), start, end, " ".join(filter(None, rest[taken:])))
