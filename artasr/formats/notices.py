"""Telling the user what a reader dropped or reinterpreted."""

from collections import Counter
from pathlib import Path
from typing import Self

from artasr.formats.text import excerpt, warn_of


class Notices:
    """Counts the lines of one file that were not taken as they stand. On leaving, it warns once of each kind.

    with Notices(path) as notices:
        notices.add("line(s) have no times, so they are left out; add their times", text, number)
    """

    def __init__(self, path: Path | str) -> None:
        self._path = path
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def add(self, kind: str, example: str, line: int | None = None) -> None:
        """`kind` follows a count. It says what happened, and after a semicolon any fix."""
        self._counts[kind] += 1
        if kind not in self._first:
            self._first[kind] = excerpt(example) if line is None else f"line {line}, {excerpt(example)}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is not None:  # the file is refused, and one message is enough
            return
        for kind, count in self._counts.items():
            effect, semicolon, fix = kind.partition(";")
            warn_of(self._path, f"{count} {effect} (the first is {self._first[kind]}){semicolon}{fix}")
