"""MATLAB files: a plain matrix, or MVIEW's struct array with audio, sensors and labels."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.formats.notices import Notices
from artasr.formats.sizes import check_size, within_memory
from artasr.formats.tracks.channels import (
    LARGEST_TRACKS_MB,
    Channels,
    damaged,
    even_times,
    matrix_channels,
    read_bytes,
)
from artasr.formats.tracks.mat_structure import check_structure, unpacked_size

Signal = dict[str, Any]  # NAME, SRATE and SIGNAL; the audio's may have SENTENCE, WORDS and PHONES too

_LOWEST_AUDIO_RATE = 5000
_FIELDS = ("x", "y", "z")


def read_mat(path: Path) -> Channels:
    variables = _load(path)
    if signals := _signals(path, variables):
        return _sensor_channels(path, [one for one in signals if not _is_audio(one)])
    matrices = {name: one for name, one in variables.items() if isinstance(one, np.ndarray) and one.size > 1}
    if len(matrices) > 1:  # lists of names and times may be saved beside the tracks
        matrices = {name: one for name, one in matrices.items() if one.ndim == 2} or matrices
    if len(matrices) != 1:
        raise InputError(
            f"{path}: holds {', '.join(variables) or 'nothing'}, not one matrix or MVIEW struct array; "
            "save the tracks alone, with a row a frame"
        )
    with Notices(path) as notices:
        for name, one in variables.items():
            if (
                name not in matrices
                and isinstance(one, np.ndarray)
                and one.dtype.kind in "fiu"
                and one.size > 1
            ):
                notices.add(
                    "vector(s) lie beside the matrix, and are left out even if they hold its times", name
                )
        return matrix_channels(path, *matrices.values())


def read_mview_audio(path: Path) -> Signal:
    """The element that holds the recording, and any labels."""
    with within_memory(path):
        signals = _signals(path, _load(path))
    for signal in signals:
        if _is_audio(signal):
            return signal
    raise InputError(f"{path}: holds no MVIEW struct array with AUDIO in it; export the recording as WAV")


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import, and seldom needed

    data = read_bytes(path)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path}: is a MATLAB 7.3 (HDF5) file; save it again with save(..., '-v7')")
    try:
        check_size(path, unpacked_size(data), LARGEST_TRACKS_MB, "would unpack to")
        with within_memory(path), warnings.catch_warnings():
            check_structure(data)
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy raises a dozen kinds, according to where the damage lies
        raise damaged(path, f"is not a whole MATLAB file ({reason(error)[:80]})") from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _signals(path: Path, variables: dict[str, Any]) -> list[Signal]:
    for value in variables.values():
        elements = value if isinstance(value, list) else [value]
        if elements and all(
            isinstance(one, dict) and {"NAME", "SRATE", "SIGNAL"} <= one.keys() for one in elements
        ):
            return [_checked(path, one) for one in elements if np.size(one["SIGNAL"])]
    return []


def _checked(path: Path, signal: Signal) -> Signal:
    name, rate = str(signal["NAME"]).strip(), signal["SRATE"]
    if not isinstance(rate, int | float) or not 1 <= rate <= 1e6:
        raise damaged(path, f"its signal {name} has no usable SRATE")
    return signal | {"NAME": name, "SIGNAL": matrix_channels(path, np.atleast_1d(signal["SIGNAL"])).values}


def _is_audio(signal: Signal) -> bool:
    return signal["NAME"].upper() == "AUDIO" or signal["SRATE"] >= _LOWEST_AUDIO_RATE


def _sensor_channels(path: Path, sensors: list[Signal]) -> Channels:
    """Signals of one column, such as pitch or pressure, count only if there is nothing else."""
    if wide := [one for one in sensors if one["SIGNAL"].shape[1] > 1]:
        with Notices(path) as notices:
            for name in (one["NAME"] for one in sensors if one["SIGNAL"].shape[1] == 1):
                notices.add("signal(s) have one column, so they are no sensors and are left out", name)
        sensors = wide
    if not sensors:
        raise damaged(path, "holds audio but no sensors")
    if len({one["SRATE"] for one in sensors}) > 1:
        raise InputError(f"{path}: its sensors differ in SRATE; resample them to one rate")
    frames = max(len(one["SIGNAL"]) for one in sensors)
    names: list[str] = []
    positions: list[int] = []
    blocks = []
    for sensor in sensors:
        block = sensor["SIGNAL"]
        length, width = block.shape
        if (block[:, :3] != 0).any():
            positions += range(len(names), len(names) + min(width, 3))
        names += [f"{sensor['NAME']}_{_FIELDS[at] if at < 3 else at}" for at in range(width)]
        blocks.append(np.pad(block, ((0, frames - length), (0, 0)), constant_values=np.nan))
    return Channels(np.hstack(blocks), names, even_times(path, frames, sensors[0]["SRATE"]), positions)
