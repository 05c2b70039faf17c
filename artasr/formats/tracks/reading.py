"""Choosing a file's reader, and then its channels."""

import tokenize
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.formats.sizes import check_size, within_memory
from artasr.formats.tracks.carstens import read_pos
from artasr.formats.tracks.channels import LARGEST_TRACKS_MB, Channels, damaged, even_times, matrix_channels
from artasr.formats.tracks.delimited import read_txy
from artasr.formats.tracks.est import read_est
from artasr.formats.tracks.matlab import read_mat
from artasr.formats.tracks.ndi import read_csv_export, read_tsv

_LARGEST = 1e20  # only markers of missing values and damaged bytes exceed it


@dataclass(frozen=True)
class Tracks:
    names: tuple[str, ...]
    times: np.ndarray  # (N,) seconds, rising
    values: np.ndarray  # (N, C) millimetres, as far as the format says; 0 where missing
    missing: np.ndarray  # (N, C) bool


def _read_npy(path: Path) -> Channels:
    try:  # mapped, so that an absurd shape allocates nothing
        matrix = np.lib.format.open_memmap(path, mode="r")
    except (
        OSError,
        ValueError,
        EOFError,
        OverflowError,
        SyntaxError,
        TypeError,
        tokenize.TokenError,
    ) as error:
        raise InputError(
            f"{path}: is not a whole NumPy array of numbers ({reason(error)[:80]}); save it again with numpy.save"
        ) from error
    return matrix_channels(path, np.asarray(matrix))


# Where several files share a stem, the first kind here is taken.
_READERS: dict[str, Callable[[Path, float | None], Channels]] = {
    ".ema": lambda path, _: read_est(path),
    ".est": lambda path, _: read_est(path),
    ".txy": lambda path, _: read_txy(path),
    ".pos": read_pos,
    ".mat": lambda path, _: read_mat(path),
    ".npy": lambda path, _: _read_npy(path),
    ".tsv": read_tsv,
    ".csv": read_csv_export,
}
TRACK_SUFFIXES = tuple(_READERS)


def read_tracks(
    path: str | Path,
    rate_hz: float | None = None,
    columns: Sequence[int | str] | None = None,
    names: Sequence[str] | None = None,
) -> Tracks:
    """Read the position channels, or those that `columns` gives by name or by index.

    Indices start at 0 and do not count a time column. `rate_hz` serves only files that have no times.
    """
    path = Path(path)
    if path.suffix.lower() not in _READERS:
        raise InputError(f"{path}: is no known kind of track file; use one of {', '.join(TRACK_SUFFIXES)}")
    if not path.is_file():
        raise InputError(f"{path}: no such track file; check the path")
    if rate_hz is not None and not 1 <= rate_hz <= 1e6:
        raise InputError(f"{path}: cannot have {rate_hz} frames a second; correct data.tracks.rate_hz")
    check_size(path, path.stat().st_size, LARGEST_TRACKS_MB)
    with within_memory(path):
        return _choose(path, _READERS[path.suffix.lower()](path, rate_hz), rate_hz, columns, names)


def _choose(
    path: Path,
    channels: Channels,
    rate_hz: float | None,
    columns: Sequence[int | str] | None,
    names: Sequence[str] | None,
) -> Tracks:
    if channels.values.size == 0:
        raise damaged(path, "holds no frames")
    times = _times(path, channels, rate_hz)
    known = list(channels.names or (f"track_{at}" for at in range(channels.values.shape[1])))
    if columns is None:
        chosen = list(range(len(known)) if channels.positions is None else channels.positions)
    else:
        chosen = [_index(path, column, known) for column in columns]
    if not chosen:
        raise InputError(f"{path}: gives no channel in use; check the recording and data.tracks.columns")
    if names is not None and len(names) != len(chosen):
        raise InputError(
            f"{path}: gives {len(chosen)} channels but there are {len(names)} names; "
            "list one in data.tracks.names for each of data.tracks.columns"
        )
    values = channels.values[:, chosen]
    missing = ~(np.abs(values) < _LARGEST)
    return Tracks(
        tuple(names or (known[at] for at in chosen)), times, np.where(missing, 0.0, values), missing
    )


def _times(path: Path, channels: Channels, rate_hz: float | None) -> np.ndarray:
    if (times := channels.times) is None:
        if rate_hz is None:
            raise InputError(f"{path}: holds no times; set data.tracks.rate_hz to its frames a second")
        return even_times(path, len(channels.values), rate_hz)
    wrong = ~(np.abs(times) < _LARGEST)
    wrong[1:] |= times[1:] <= times[:-1]
    if wrong.any():
        raise damaged(path, f"the time of frame {wrong.argmax() + 1} is missing, or not after the one before")
    return times


def _index(path: Path, column: int | str, known: list[str]) -> int:
    if isinstance(column, str):
        for spellings, wanted in ((known, column), ([name.lower() for name in known], column.lower())):
            if wanted in spellings:
                return spellings.index(wanted)
    elif 0 <= column < len(known):
        return column
    listed = ", ".join(known[:24]) + ", ..." * (len(known) > 24)
    raise InputError(
        f"{path}: has no channel {column!r}; choose data.tracks.columns from 0 to {len(known) - 1}, or from {listed}"
    )
