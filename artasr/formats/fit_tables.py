"""The table of how well each recording and speaker was aligned, for a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from artasr.formats.files import write_text
from artasr.formats.labels import Interval
from artasr.formats.paths import as_cell

FIT_TABLE = "alignment_fit.csv"
_COLUMNS = (
    *("recording", "speaker", "fit", "untyped_share", "words", "improbable_words", "unknown_words"),
    *("doubts", "first_improbable", "first_unknown"),
)
_MOST_EXAMPLES = 10
# A spreadsheet would turn 007 into 7, 3-4 into a date, and 1E5 into 100000.
_CHANGED = re.compile(r"(?!(0|[1-9]\d{0,10})$)\d[\d\s.,:/eE%-]*")


class FitRow(NamedTuple):
    """One speaker in one recording. One that could not be aligned has a fit of 0, and the error as its doubt."""

    recording: str
    speaker: str = ""
    fit: float = 0.0
    untyped_share: float = 0.0
    words: int = 0
    improbable: Sequence[Interval] = ()
    unknown: Sequence[str] = ()
    doubts: str = ""


def write_fit_table(path: Path, rows: Iterable[FitRow]) -> None:
    """Worst first. The byte-order mark tells Excel that it is UTF-8."""
    writer = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for row in sorted(rows, key=lambda row: (not row.doubts, row.fit)):
        improbable = (f"{label} ({start:.2f} s)" for start, _, label in row.improbable[:_MOST_EXAMPLES])
        unknown = list(dict.fromkeys(row.unknown))[:_MOST_EXAMPLES]
        writer.writerow(
            [
                *map(as_text, (row.recording, row.speaker)),
                *(
                    round(row.fit, 3),
                    round(row.untyped_share, 3),
                    row.words,
                    len(row.improbable),
                    len(row.unknown),
                ),
                *map(as_text, (row.doubts, ", ".join(improbable), ", ".join(unknown))),
            ]
        )
    write_text(path, "\ufeff" + text.getvalue())


def as_text(text: str) -> str:
    """Mark what a spreadsheet would run or change."""
    text = re.sub(r"[\x00-\x1f]", " ", text)
    return f"'{text}" if _CHANGED.fullmatch(text) else as_cell(text)
