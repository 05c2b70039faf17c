"""Writing paths for spreadsheets and statistics packages."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from artasr.formats.files import replacing


def write_path(path: Path, names: Sequence[str], times: np.ndarray, values: np.ndarray) -> None:
    """A header, then a row of the time and the values for each frame."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *map(as_cell, names)])
        np.savetxt(file, np.column_stack([times, values]), "%.4f", ",")


def as_cell(text: str) -> str:
    """A spreadsheet would run text that begins like a formula."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text
