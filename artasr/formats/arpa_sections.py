"""Parsing the text of an ARPA file into arrays, a block of lines at a time."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.text import excerpt, line_blocks

NEVER = -99.0  # ARPA's stand-in for the log of zero

_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,15})$", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d{1,3})-grams:$")
_LINE_END = "\0"  # no text holds it


class Entries(NamedTuple):
    """The n-grams of one order, as they are listed. Weights are natural logs."""

    words: np.ndarray  # (entries, order) numbers of words
    weights: np.ndarray
    backoffs: np.ndarray
    lines: np.ndarray


class Sections(NamedTuple):
    words: list[str]
    promised: dict[int, int]  # the header's count for each order
    entries: dict[int, Entries]


def parse_sections(path: Path, text: str, notices: Notices) -> Sections:
    stretches = _stretches(text)
    if not any(stretch == "\\data\\" for _, stretch in stretches):
        raise InputError(f"{path}: has no \\data\\ line, so it is no ARPA model; convert it to ARPA text")
    number_of: defaultdict[str, int] = defaultdict(count().__next__)
    promised: dict[int, int] = {}
    blocks: defaultdict[int, list[Entries]] = defaultdict(list)
    order = 0
    for first_line, stretch in stretches:
        if stretch == "\\end\\":
            break
        if section := _SECTION.match(stretch):
            order = int(section[1])
        elif order == 0:
            for number, line in _lines(stretch, first_line):
                if not (counted := _COUNT.match(line)):
                    raise _unexpected(path, number, line, '"ngram N=COUNT"')
                promised[int(counted[1])] = int(counted[2])
        else:
            try:
                blocks[order].append(_entries(stretch, first_line, order, number_of))
            except ValueError:
                number, line = next(
                    one for one in _lines(stretch, first_line) if not _is_entry(one[1], order)
                )
                raise _unexpected(path, number, line, f"a log probability and {order} word(s)") from None
    else:
        raise InputError(f"{path}: has no \\end\\ line, so it was cut short; copy or make it again")
    for first_line, stretch in stretches:
        for number, line in _lines(stretch, first_line):
            notices.add(
                "line(s) follow \\end\\, so they are left out; keep one model in a file", line, number
            )
    entries = {
        order: Entries(*map(np.concatenate, zip(*blocks.pop(order), strict=True))) for order in sorted(blocks)
    }
    return Sections(
        list(number_of), promised, {order: own for order, own in entries.items() if len(own.lines)}
    )


def _stretches(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that begins with a backslash, in lower case, and the runs of other lines between them."""
    number = 1
    for block in line_blocks(text):
        pieces = re.split(r"(?m)^[^\S\n]*(\\.*)", block) if "\\" in block else [block]
        for place, piece in enumerate(pieces):
            yield number, piece.strip().lower() if place % 2 else piece
            number += piece.count("\n")


def _lines(stretch: str, first_line: int) -> Iterator[tuple[int, str]]:
    numbered = enumerate(stretch.split("\n"), first_line)
    return ((number, line.strip()) for number, line in numbered if line.strip())


def _entries(stretch: str, first_line: int, order: int, number_of: defaultdict[str, int]) -> Entries:
    tokens = f"{stretch}\n".replace("\n", f" {_LINE_END} ").split()
    fields = np.fromiter(tokens, object, len(tokens))
    ends = np.flatnonzero(fields == np.array(_LINE_END, object))
    lengths = np.diff(ends, prepend=-1) - 1
    lines = np.flatnonzero(lengths)
    starts, has_backoff = (ends - lengths)[lines], lengths[lines] == order + 2
    if not (has_backoff | (lengths[lines] == order + 1)).all():
        raise ValueError("a line has too few or too many fields")
    backoffs = np.zeros(len(lines), np.float32)
    backoffs[has_backoff] = _natural_logs(fields[starts[has_backoff] + order + 1].tolist())
    words = fields[(starts[:, None] + np.arange(1, order + 1)).ravel()].tolist()
    return Entries(
        np.fromiter(map(number_of.__getitem__, words), np.int32, len(words)).reshape(-1, order),
        _natural_logs(fields[starts].tolist()),
        backoffs,
        (lines + first_line).astype(np.int32),
    )


def _natural_logs(fields: list[str]) -> np.ndarray:
    try:
        values = np.fromiter(map(float, fields), float, len(fields))
    except ValueError:
        values = np.array([float(field.replace(",", ".")) for field in fields])
    if not (values < math.inf).all():
        raise ValueError("a number is no logarithm")
    with np.errstate(over="ignore"):
        return np.where(values > NEVER, values * math.log(10), -math.inf).astype(np.float32)


def _is_entry(line: str, order: int) -> bool:
    fields = line.split()
    try:
        _natural_logs([fields[0], *fields[order + 1 :]])
    except ValueError:
        return False
    return len(fields) in (order + 1, order + 2)


def _unexpected(path: Path, number: int, line: str, expected: str) -> InputError:
    return InputError(f"{path}, line {number}: expected {expected}, found {excerpt(line)}; correct it")
