"""What every reader gives: all of a file's channels, before any are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from artasr.errors import InputError
from artasr.formats.sizes import check_size, reading

LARGEST_TRACKS_MB = 1000


@dataclass(frozen=True)
class Channels:
    values: np.ndarray  # (N, C), NaN where missing
    names: Sequence[str] | None = None
    times: np.ndarray | None = None
    positions: Sequence[int] | None = None  # the channels to give unasked; None is all


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}; copy or export it again")


def read_bytes(path: Path) -> bytes:
    with reading(path):
        check_size(path, path.stat().st_size, LARGEST_TRACKS_MB)
        return path.read_bytes()


def as_doubles(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # damaged bytes may spell a signalling NaN
        return values.astype(np.float64)


def even_times(path: Path, frames: int, rate_hz: float) -> np.ndarray:
    if not 1 <= rate_hz <= 1e6:
        raise damaged(path, f"claims {rate_hz:g} frames a second")
    return np.arange(frames) / rate_hz


def matrix_channels(path: Path, matrix: np.ndarray) -> Channels:
    """A bare array, with a row a frame."""
    if matrix.dtype.kind not in "fiu" or matrix.ndim not in (1, 2):
        raise InputError(
            f"{path}: holds {matrix.dtype} of shape {matrix.shape}; "
            "save real numbers, with a row a frame and a column a channel"
        )
    return Channels(as_doubles(matrix[:, None] if matrix.ndim == 1 else matrix))
