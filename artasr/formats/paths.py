"""Writing paths for spreadsheets and statistics packages."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from artasr.formats.files import replacing


def write_path(path: Path, names: Sequence[str], times: np.ndarray, values: np.ndarray) -> None:
    """A header, then a row of the time and the values for each frame."""
    # A spreadsheet would run a name that begins like a formula.
    header = [f"'{name}" if name.lstrip().startswith(tuple("=+-@")) else name for name in names]
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *header])
        np.savetxt(file, np.column_stack([times, values]), "%.4f", ",")
