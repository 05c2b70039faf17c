"""Recordings, through libsndfile, or from MVIEW's MATLAB files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile
import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.formats.tracks.matlab import read_mview_audio

AUDIO_SUFFIXES = (".wav", ".flac", ".sph", ".aiff", ".aif", ".ogg", ".opus", ".mp3")
_PLAUSIBLE_RATES = range(1000, 1_000_001)


def read_audio(path: Path) -> tuple[Tensor, int]:
    """Give the (samples,) float32 waveform, with any channels averaged, and its sample rate."""
    if path.suffix.lower() == ".mat":
        samples, sample_rate = _read_mview(path)
    else:
        with _opened(path) as sound:
            samples, sample_rate = sound.read(dtype="float32", always_2d=True), sound.samplerate
    if len(samples) == 0:
        raise InputError(f"{path}: holds no samples; record or export it again")
    if not np.isfinite(samples).all():
        raise InputError(f"{path}: holds samples that are not numbers; export it again")
    return torch.from_numpy(samples[:, 0] if samples.shape[1] == 1 else samples.mean(1)), sample_rate


def read_sample_rate(path: Path) -> int:
    if path.suffix.lower() == ".mat":
        return _read_mview(path)[1]
    with _opened(path) as sound:
        return sound.samplerate


def _read_mview(path: Path) -> tuple[np.ndarray, int]:
    audio = read_mview_audio(path)
    samples, sample_rate = audio["SIGNAL"], round(audio["SRATE"])
    if sample_rate not in _PLAUSIBLE_RATES:
        raise InputError(f"{path}: its audio claims {sample_rate} samples a second; export it again")
    if np.abs(samples).max() > 1 and (samples == samples.round()).all():  # 16-bit samples, left unscaled
        samples = samples / 2**15
    return samples.astype(np.float32), sample_rate


@contextmanager
def _opened(path: Path) -> Iterator[soundfile.SoundFile]:
    if not path.is_file():
        raise InputError(f"{path}: no such recording; check the path")
    try:
        with soundfile.SoundFile(os.fsencode(path) if os.name == "posix" else path) as sound:
            if sound.samplerate not in _PLAUSIBLE_RATES:
                raise ValueError(f"its header claims {sound.samplerate} samples a second")
            yield sound
    except (soundfile.SoundFileError, TypeError, ValueError) as error:  # TypeError: headerless .raw
        cause = getattr(error, "error_string", str(error)).rstrip(".")
        raise InputError(
            f"{path}: cannot be read as audio ({cause}); export it again as WAV or FLAC"
        ) from error
