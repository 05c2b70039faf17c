"""Tracks as plain tables: CSV in its dialects, and the X-ray microbeam's .txy."""

import csv
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.text import numbered_lines, read_text
from artasr.formats.tracks.channels import LARGEST_TRACKS_MB, Channels, damaged

Rows = Sequence[tuple[int, list[str]]]  # each with its line number

_MISSING = {"", "na", "n/a", "null", "none"}
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'\s*"?(?:(?!{_SPREADSHEET_ERROR})#|sep=)')
_TIME = re.compile(
    r"(?:t|times?|timestamp|(?:wav|audio)[ _]?time|(?=sec|ms))[\s_(\[]*(s|secs?|seconds|ms|msec)?[)\]]?"
)
_PELLETS = ("UL", "LL", "T1", "T2", "T3", "T4", "MNI", "MNM")
_MISTRACKED = 1_000_000
_LONGEST_STEP = 0.1  # seconds; a column that rises faster counts frames or milliseconds


def read_txy(path: Path) -> Channels:
    """Microseconds, then x and y of each pellet in micrometres."""
    names = [f"{pellet}_{axis}" for pellet in _PELLETS for axis in "xy"]
    rows = [
        (number, line.replace(",", " ").split()) for number, line in numbered_lines(path, LARGEST_TRACKS_MB)
    ]
    with Notices(path) as notices:
        table = parse_rows(path, rows, 1 + len(names), notices=notices)
    values = np.where(np.abs(table[:, 1:]) >= _MISTRACKED, np.nan, table[:, 1:])
    return Channels(values / 1000, names, table[:, 0] / 1e6)


def read_csv(path: Path, rate_hz: float | None) -> Channels:
    return table_channels(path, split_rows(path), rate_hz)


def table_channels(path: Path, rows: Rows, rate_hz: float | None) -> Channels:
    with Notices(path) as notices:
        if _is_header(rows[0][1]):
            channels, frames = _named_channels(path, rows, notices), rows[1:]
        else:
            channels, frames = _bare_channels(path, rows, rate_hz, notices), rows
        if channels.times is None:  # a frame's time is then its place
            for (before, _), (number, cells) in pairwise(frames):
                if number > before + 1:
                    notices.add(
                        "row(s) follow a blank line or a comment, which takes no time; write NaN for a missing frame",
                        " ".join(cells),
                        number,
                    )
        return channels


def _bare_channels(path: Path, rows: Rows, rate_hz: float | None, notices: Notices) -> Channels:
    width = len(rows[0][1])
    while width > 1 and not any(any(cells[width - 1 :]) for _, cells in rows):
        width -= 1  # every line ends in a delimiter
    table = parse_rows(path, rows, width, notices=notices)
    if width > 1 and _is_clock(table[:, 0], rate_hz):
        notices.add(
            "column rises evenly, so it is taken for the time; head the columns", rows[0][1][0], rows[0][0]
        )
        return Channels(table[:, 1:], times=table[:, 0])
    return Channels(table)


def _named_channels(path: Path, rows: Rows, notices: Notices) -> Channels:
    (first, header), body = rows[0], []
    if any(re.fullmatch(r"[-+]?\d*[.,]\d+", name) for name in header):
        notices.add(
            "line holds numbers but also text, so it is taken for the header", " ".join(header), first
        )
    for number, cells in rows[1:]:
        if cells == header:
            notices.add("line(s) repeat the header, so they are left out", " ".join(cells), number)
        else:
            body.append((number, cells))
    named = [at for at, name in enumerate(header) if name]
    clock, times = find_times(path, header, body)
    kept = []
    for at in range(named[-1] + 1):
        if not header[at]:  # pandas and R leave row numbers unnamed, in the first column
            if at > 0 and any(any(cells[at : at + 1]) for _, cells in body):
                notices.add("column(s) have no name, so they are left out; name them", f"column {at + 1}")
        elif at != clock and _holds_notes(body, at):
            notices.add("column(s) hold text and no number, so they are left out", header[at])
        elif at != clock:
            kept.append(at)
    return Channels(parse_rows(path, body, named[-1] + 1, kept, notices), [header[at] for at in kept], times)


def _is_header(cells: list[str]) -> bool:
    numbers = cells[1:] if cells[:1] == [""] else cells
    if len(cells) > 2 and numbers == [str(at) for at in range(len(numbers))]:  # as pandas names columns
        return True
    return any(_number(cell) is None for cell in cells)


def _holds_notes(body: Rows, column: int) -> bool:
    """Whether a column has text, such as phones or remarks, and never a measurement."""
    has_text = False
    for _, cells in body:
        value = _number(cells[column] if column < len(cells) else "")
        if value is not None and not np.isnan(value):
            return False
        has_text |= value is None
    return has_text


def find_times(path: Path, header: list[str], body: Rows) -> tuple[int | None, np.ndarray | None]:
    """The column that is named as the time, and its values in seconds."""
    for at, name in enumerate(header):
        if match := _TIME.fullmatch(name.lower()):
            cells = [(number, cells[at : at + 1]) for number, cells in body]
            return at, parse_rows(path, cells, 1)[:, 0] / (1000 if match[1] in ("ms", "msec") else 1)
    return None, None


def split_rows(path: Path) -> Rows:
    """The cells of each line that is no comment. There is at least one."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, LARGEST_TRACKS_MB).split("\n"), 1)
        if line.strip(" ")
    ]
    data = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    while data and not data[-1][1].strip(",;\t "):  # spreadsheets save rows that were once used
        data.pop()
    if not data:
        raise damaged(path, "holds no frames")
    # A comma comes last, since beside another delimiter it is a decimal mark.
    delimiter = next((mark for mark in "\t;," if mark in data[0][1]), None)
    rows = [(number, _cells(path, line, delimiter)) for number, line in data]
    with Notices(path) as notices:
        for number, line in lines:
            if number > data[0][0] and re.match(r'\s*"?#\s*[-+]?\.?\d', line):
                notices.add("row(s) of numbers are commented out, so they are left out", line, number)
    if (start := lines.index(data[0])) and not _is_header(rows[0][1]):  # numpy.savetxt comments its header
        number, comment = lines[start - 1]
        header = _cells(path, comment.lstrip("# "), delimiter)
        if len(header) == len(rows[0][1]) > 1 and _is_header(header) and comment.startswith("#"):
            rows.insert(0, (number, header))
    return rows


def _cells(path: Path, line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise damaged(path, f"is not a table ({error})") from error


def parse_rows(
    path: Path, rows: Rows, width: int, columns: Sequence[int] | None = None, notices: Notices | None = None
) -> np.ndarray:
    """The numbers in `columns` of rows that must be `width` cells wide, with NaN for the missing."""
    columns = range(width) if columns is None else columns
    table = []
    for number, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{path}: line {number}: has {len(cells)} cells, not {width}; "
                "correct the line, or copy the file again if it was cut short"
            )
        table.append([_number(cells[at]) for at in columns])
        if None in table[-1]:
            cell = cells[columns[table[-1].index(None)]]
            raise InputError(
                f'{path}: line {number}: "{cell[:40]}" is not a number; correct it, or write NaN if it is missing'
            )
        if notices is not None:
            for cell in (cells[at] for at in columns if cells[at].startswith("#")):
                notices.add("cell(s) hold a spreadsheet's error, so they count as missing", cell, number)
    return np.array(table, dtype=np.float64).reshape(len(rows), len(columns))


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return np.nan if cell.lower() in _MISSING or re.fullmatch(_SPREADSHEET_ERROR, cell) else None


def _is_clock(column: np.ndarray, rate_hz: float | None) -> bool:
    """No articulator rises in even steps for a whole recording."""
    if len(column) < 3 or not np.isfinite(column).all():
        return False
    steps = np.diff(column)
    step = np.median(steps) if rate_hz is None else 1 / rate_hz
    return bool(
        0 < step <= _LONGEST_STEP and steps.min() > 0 and np.mean(np.abs(steps - step) < step / 3) > 0.9
    )
