"""Praat's TextGrids. praatio writes them; it would read a file that is cut short as if it were whole."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.files import replacing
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
    from praatio import textgrid

    grid = textgrid.Textgrid(0, duration)
    for name, intervals in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, [tuple(interval) for interval in intervals], 0, duration))
    with replacing(path) as temporary:
        grid.save(str(temporary), "long_textgrid", includeBlankSpaces=True)
