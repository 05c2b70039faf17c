"""Small tables with a header, as spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.text import read_text

_DELIMITERS = ",;\t"
_GENDERS = {"f": "f", "female": "f", "woman": "f", "w": "f", "m": "m", "male": "m", "man": "m"}
_UNKNOWN = {"", "?", "unknown", "n/a", "na", "#n/a"}


def read_table(
    path: Path, needed: Sequence[Sequence[str]], *, others: bool = False
) -> list[tuple[int, dict[str, str]]]:
    """The rows, each with its line number, as cells by lower-case column name.

    `needed` holds the names that each column may have; rows use the first, and none may leave the first
    needed column blank. The remaining named columns are kept only if `others` is set.
    """
    lines = unicodedata.normalize("NFC", read_text(path)).split("\n")
    start, delimiter = _find_header(path, lines, needed)
    records = _records(path, lines, start, delimiter)
    header = _names(next(records)[1])
    columns = {names[0]: next(name for name in names if name in header) for names in needed}
    if others:
        columns |= {name: name for name in header if name and name not in columns.values()}
    for name in columns.values():
        if header.count(name) > 1:
            raise InputError(f"{path}: line {start + 1}: two columns are named {name!r}; rename one")

    rows = []
    for number, cells in records:
        if not any(cells) or _names(cells) == header:  # joined files repeat the header
            continue
        where = f"{path}: line {number}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{where}: has {len(cells)} cells but the header has {len(header)}; "
                f"remove the extra ones, or put quotes round a cell that holds {delimiter!r}"
            )
        if len(cells) == 1 and re.search(r"[,;\s]", cells[0]):
            raise InputError(
                f"{where}: is a single cell; part its cells with {delimiter!r}, as the header does"
            )
        named = dict(zip(header, cells, strict=False))
        row = {column: named.get(name, "") for column, name in columns.items()}
        if any("\n" in cell for cell in row.values()):
            raise InputError(f"{where}: a quoted cell runs over several lines; keep it on one")
        if not row[needed[0][0]]:
            raise InputError(f"{where}: has no {needed[0][0]}; fill it in or remove the row")
        rows.append((number, row))
    if not rows:
        raise InputError(
            f"{path}: line {start + 1}: no rows follow the header; add one for each {needed[0][0]}"
        )
    return rows


def _find_header(path: Path, lines: list[str], needed: Sequence[Sequence[str]]) -> tuple[int, str]:
    """The first line that names the needed columns, and the delimiter with which it does."""
    delimiters, first = _DELIMITERS, None
    for index, line in enumerate(lines):
        if declared := re.match(r'"?sep=([^"])', line, re.IGNORECASE):
            delimiters = declared[1] + _DELIMITERS
        elif line.strip() and not re.match(r'\s*"?#(?!"?[,;\t])', line):  # a lone # heads row numbers
            first = first or index + 1
            for delimiter in delimiters:
                # The cut keeps a file that is no table within the csv module's limit on a cell.
                header = set(
                    _names(next(csv.reader([line[:99999]], delimiter=delimiter, skipinitialspace=True)))
                )
                if len(header - {""}) > 1 and all(header.intersection(names) for names in needed):
                    return index, delimiter
    wanted = " and ".join(" or ".join(map(repr, names)) for names in needed)
    raise InputError(
        f"{path}: line {first or 1}: no header from here on names {wanted}; start the table with a line "
        "that names two or more columns, parted by commas, semicolons or tabs"
    )


def _records(path: Path, lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Only a quote that is never closed reads on into the blank line added here.
    reader = csv.reader(
        (f"{line}\n" for line in [*lines[start:], ""]), delimiter=delimiter, skipinitialspace=True
    )
    number = start + 1
    try:
        for cells in reader:
            if cells and start + reader.line_num > len(lines):
                raise csv.Error
            yield number, [re.sub(r"^[^\S\n]+", "", cell).rstrip() for cell in cells]
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f'{path}: line {number}: a cell never ends; close its quote, or write """" for a quote mark itself'
        ) from error


def _names(cells: list[str]) -> list[str]:
    return ["_".join(cell.lower().split()) for cell in cells]


def read_genders(path: Path) -> dict[str, str]:
    """Each speaker's group: "f", "m", or any other value in lower case. Unknown ones are left out."""
    genders: dict[str, str] = {}
    lines: dict[str, int] = {}
    for number, row in read_table(path, [["speaker"], ["gender", "sex"]]):
        speaker, value = row["speaker"], " ".join(row["gender"].lower().split())
        if value in _UNKNOWN:
            continue
        gender = _GENDERS.get(value, value)
        lines.setdefault(speaker, number)
        if genders.setdefault(speaker, gender) != gender:
            raise InputError(
                f"{path}: line {number}: speaker {speaker!r} is {gender!r} here but {genders[speaker]!r} "
                f"on line {lines[speaker]}; keep one of the two"
            )
    return genders
