"""Praat's TextGrids. praatio would read one that is cut short as whole, and takes half a minute to write an hour's."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from numpy import format_float_positional

from artasr.errors import InputError
from artasr.formats.files import write_text
from artasr.formats.labels import LARGEST_TRANSCRIPT_MB, Interval, in_order
from artasr.formats.text import read_text

# Praat reads only texts in quotes and free-standing numbers, so the long and short forms are the same to it.
_TOKEN = re.compile(
    r'"((?:[^"]++|"")*+)"|(?<![^\s=])([-+]?(?:\d++[.,]?\d*+|\.\d++)(?:[eE][-+]?\d++)?)(?!\S)|![^\n]*'
)


def read_textgrid(path: Path) -> dict[str, list[Interval]]:
    """The labelled intervals of each interval tier, by the tier's name."""
    matches = _TOKEN.finditer(unicodedata.normalize("NFC", read_text(path, LARGEST_TRANSCRIPT_MB)))
    tokens = (match for match in matches if match.lastindex)

    def text() -> str:
        return next(tokens)[1].replace('""', '"').strip()

    def number() -> float:
        return float(next(tokens)[2].replace(",", "."))

    def count_after_times() -> range:
        return range(int([number() for _ in range(3)][2]))

    tiers: dict[str, list[Interval]] = {}
    try:
        if not text().startswith("ooTextFile") or text() != "TextGrid":
            raise ValueError
        for place in count_after_times():
            kind, name, entries = text(), text(), count_after_times()
            if kind == "IntervalTier":
                found = [Interval(number(), number(), text()) for _ in entries]
                tiers[f"{name} {place + 1}" if name in tiers else name] = [one for one in found if one.label]
            else:
                for _ in entries:
                    number(), text()
        if next(tokens, None) is not None:
            raise ValueError
    except (StopIteration, AttributeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: is not a whole TextGrid; save it again from Praat as a text file"
        ) from error
    return {name: in_order(path, intervals) for name, intervals in tiers.items()}


def write_textgrid(path: Path, tiers: Mapping[str, Sequence[Interval]], duration: float) -> None:
    """The long form, with blank intervals in the gaps."""
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_times("", 0, duration)]
    lines += ["tiers? <exists> ", f"size = {len(tiers)} ", "item []: "]
    for place, (name, tier) in enumerate(tiers.items(), 1):
        intervals = list(_with_blanks(tier, duration))
        lines += [
            f"    item [{place}]:",
            '        class = "IntervalTier" ',
            f"        name = {_quoted(name)} ",
        ]
        lines += [*_times(" " * 8, 0, duration), f"        intervals: size = {len(intervals)} "]
        for number, (start, end, label) in enumerate(intervals, 1):
            lines += [
                f"        intervals [{number}]:",
                *_times(" " * 12, start, end),
                f"            text = {_quoted(label)} ",
            ]
    write_text(path, "\n".join(lines) + "\n")


def _with_blanks(intervals: Sequence[Interval], duration: float) -> Iterator[Interval]:
    reached = 0.0
    for start, end, label in intervals:
        if start > reached:
            yield Interval(reached, start, "")
        yield Interval(start, reached := end, label)
    if reached < duration:
        yield Interval(reached, duration, "")


def _times(indent: str, start: float, end: float) -> list[str]:
    """With no exponents, which some readers do not know."""
    return [
        f"{indent}{key} = {format_float_positional(float(time), trim='-')} "
        for key, time in (("xmin", start), ("xmax", end))
    ]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
