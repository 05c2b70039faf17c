"""Small tables with a header, as spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.sizes import within_memory
from artasr.formats.text import read_text

LARGEST_TABLE_MB = 100
_DELIMITERS = ",;\t"
_COMMENT = re.compile(r'\s*"?#(?!"?[,;\t])')  # a lone # heads row numbers
_SEPARATOR = re.compile(r'"?sep=([^"])', re.IGNORECASE)
_SPEAKER_COLUMNS = [
    *(
        name + ending
        for name in (
            "speaker",
            "spk",
            "spkr",
            "talker",
            "subject",
            "subj",
            "participant",
            "informant",
            "reader",
        )
        for ending in ("", "_id", "id", "-id", "_code", "_name")
    ),
    *("id", "code", "name"),
]
_GENDERS = {"f": "f", "female": "f", "woman": "f", "w": "f", "m": "m", "male": "m", "man": "m"}
_UNKNOWN = {"", "?", "unknown", "n/a", "na", "#n/a"}


def read_table(
    path: Path, needed: Sequence[Sequence[str]], *, others: bool = False
) -> list[tuple[int, dict[str, str]]]:
    """The rows, each with its line number, as cells by lower-case column name.

    `needed` holds the names that each column may have; rows use the first, and none may leave the first
    needed column blank. The remaining named columns are kept only if `others` is set.
    """
    with within_memory(path), Notices(path) as notices:
        lines = unicodedata.normalize("NFC", read_text(path, LARGEST_TABLE_MB)).split("\n")
        return _read_rows(path, lines, needed, others, notices)


def _read_rows(
    path: Path, lines: list[str], needed: Sequence[Sequence[str]], others: bool, notices: Notices
) -> list[tuple[int, dict[str, str]]]:
    start, delimiter = _find_header(path, lines, needed)
    for number, line in enumerate(lines[:start], 1):
        if line.strip(f'{delimiter}" \t') and not _COMMENT.match(line) and not _SEPARATOR.match(line):
            notices.add("line(s) stand above the header, so they are left out", line, number)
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
        if not any(cells):
            continue
        if _names(cells) == header:  # as in joined files
            notices.add("line(s) repeat the header, so they are left out", lines[number - 1], number)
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
        if others and any(name not in named for name in columns.values()):
            notices.add(
                "row(s) are short, so their last cells count as blank; fill them in",
                lines[number - 1],
                number,
            )
        if others and any(cell and not name for name, cell in zip(header[1:], cells[1:], strict=False)):
            notices.add("row(s) have a cell that is left out; name its column", lines[number - 1], number)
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
        if declared := _SEPARATOR.match(line):
            delimiters = declared[1] + _DELIMITERS
        elif line.strip() and not _COMMENT.match(line):
            first = first or index + 1
            for delimiter in delimiters:
                # The cut keeps a file that is no table within the csv module's limit on a cell.
                header = set(
                    _names(next(csv.reader([line[:99999]], delimiter=delimiter, skipinitialspace=True)))
                )
                if len(header - {""}) > 1 and all(header.intersection(names) for names in needed):
                    return index, delimiter
    wanted = " and ".join(" or ".join(map(repr, names if len(names) < 3 else names[:1])) for names in needed)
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
    with Notices(path) as notices:
        for number, row in read_table(path, [_SPEAKER_COLUMNS, ["gender", "sex"]]):
            speaker, gender = row["speaker"], as_gender(row["gender"])
            if gender is None:
                notices.add("row(s) give no gender, so they are left out", speaker, number)
                continue
            lines.setdefault(speaker, number)
            if genders.setdefault(speaker, gender) != gender:
                raise InputError(
                    f"{path}: line {number}: speaker {speaker!r} is {gender!r} here but {genders[speaker]!r} "
                    f"on line {lines[speaker]}; keep one of the two"
                )
    return genders


def as_gender(text: str) -> str | None:
    """Give "f", "m", any other value in lower case, or None if it says that the gender is unknown."""
    value = " ".join(text.lower().split())
    return None if value in _UNKNOWN else _GENDERS.get(value, value)
