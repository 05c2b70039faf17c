"""Recordings, through libsndfile, or from MVIEW's MATLAB files."""

import logging
import math
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile
import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.formats.riff import MendedWav, find_data
from artasr.formats.tracks.matlab import read_mview_audio

logger = logging.getLogger(__name__)

_READABLE = (
    ".wav",
    ".flac",
    ".sph",
    ".aiff",
    ".aif",
    ".aifc",
    ".ogg",
    ".oga",
    ".opus",
    ".mp3",
    ".au",
    ".caf",
    ".w64",
)
_TO_CONVERT = (".m4a", ".aac", ".wma", ".amr", ".webm")
AUDIO_SUFFIXES = (*_READABLE, *_TO_CONVERT)  # the last are found so that they can be named, not passed over
LONGEST_HOURS = 12
LARGEST_GB = 32
_PLAUSIBLE_RATES = range(1000, 1_000_001)
_BLOCK_SAMPLES = 1 << 20
_UNKNOWN_LENGTH = 2**63 - 1  # libsndfile's, for a stream
_LOUDEST_FLOAT = 16  # anything above is not scaled to 1
_POWER_STEP = 17  # samples; so few tell the power well enough
_CANCELLED = 0.01  # of the loudest channel's power


class Clip(NamedTuple):
    """A recording or a part of it. Channels count from 1, as in Praat; with none, all are averaged."""

    path: Path
    start: float = 0.0  # seconds
    end: float | None = None
    channel: int | None = None

    def seconds(self) -> float:
        return (read_header(self.path).seconds if self.end is None else self.end) - self.start

    def __str__(self) -> str:
        return str(self.path) if self.end is None else f"{self.path} ({self.start:.2f} to {self.end:.2f} s)"


class AudioHeader(NamedTuple):
    sample_rate: int
    seconds: float


def read_audio(
    path: Path, start: float = 0.0, end: float | None = None, channel: int | None = None
) -> tuple[Tensor, int]:
    """Give the (samples,) float32 waveform of a `Clip`, and its sample rate. A mono file suits any channel."""
    if path.suffix.lower() == ".mat":
        samples, rate = _read_mview(path)
        samples = samples[round(start * rate) : None if end is None else round(end * rate)].mean(1)
    else:
        with _opened(path, warn=start == 0) as sound:
            samples, rate = _read_mono(sound, Clip(path, start, end, channel)), sound.samplerate
    if len(samples) == 0:
        raise InputError(f"{path}: holds no samples; record or export it again")
    if not math.isfinite(peak := float(np.maximum(samples.max(), -samples.min()))):
        raise InputError(f"{path}: holds samples that are not numbers; export it again")
    if peak > _LOUDEST_FLOAT:  # integers that were saved as floats
        samples /= next((2.0**bits for bits in (15, 23, 31) if peak <= 2**bits), peak)
    return torch.from_numpy(samples), rate


def read_header(path: Path) -> AudioHeader:
    if path.suffix.lower() == ".mat":
        samples, rate = _read_mview(path)
        return AudioHeader(rate, len(samples) / rate)
    with _opened(path, warn=False) as sound:
        frames = sound.frames if sound.frames < _UNKNOWN_LENGTH else sum(map(len, _blocks(sound, math.inf)))
        return AudioHeader(sound.samplerate, frames / sound.samplerate)


def read_sample_rate(path: Path) -> int:
    return read_header(path).sample_rate


def count_channels(path: Path) -> int:
    """The number of channels that `read_audio` can choose from."""
    if path.suffix.lower() == ".mat":
        return 1  # MVIEW's audio is always mixed down
    with _opened(path, warn=False) as sound:
        return sound.channels


def _read_mono(sound: soundfile.SoundFile, clip: Clip) -> np.ndarray:
    """Block by block, so that a long recording's channels are never all held."""
    rate, channel = sound.samplerate, clip.channel if sound.channels > 1 else 1
    if channel is not None and not 1 <= channel <= sound.channels:
        raise InputError(f"{clip.path}: has no channel {channel}; choose from 1 to {sound.channels}")
    first, is_known = round(clip.start * rate), sound.frames < _UNKNOWN_LENGTH
    if first and first >= sound.frames:
        raise InputError(
            f"{clip}: starts after the recording's end at {sound.frames / rate:.2f} s; correct the times"
        )
    if sound.tell() != first:
        sound.seek(first)
    wanted = min(sound.frames, sound.frames if clip.end is None else round(clip.end * rate)) - first
    samples, count, powers = np.empty(wanted if is_known else 0, np.float32), 0, np.zeros(sound.channels)
    mixed_power = 0.0
    for block in _blocks(sound, wanted):
        if count + len(block) > len(samples):
            _check_duration(clip.path, count / rate)
            samples = np.resize(samples, 2 * (count + len(block)))
        with np.errstate(all="ignore"):  # damaged floats are reported afterwards
            mixed = (
                block @ np.full(sound.channels, 1 / sound.channels, np.float32)
                if channel is None
                else block[:, channel - 1]
            )
            samples[count : count + len(block)] = mixed
            powers += np.square(block[::_POWER_STEP]).sum(0)
            mixed_power += float(np.square(mixed[::_POWER_STEP]).sum())
        count += len(block)
    samples = samples[:count]
    if channel is None and mixed_power * sound.channels**2 < _CANCELLED * powers.max():
        channel = int(powers.argmax()) + 1
        logger.warning("%s: its channels cancel each other, so only channel %d is used", clip.path, channel)
        return _read_mono(sound, clip._replace(channel=channel))
    return samples


def _blocks(sound: soundfile.SoundFile, frames: float) -> Iterator[np.ndarray]:
    size = _BLOCK_SAMPLES // sound.channels
    while frames > 0 and len(block := sound.read(int(min(frames, size)), "float32", always_2d=True)):
        frames -= len(block)
        yield block


def _read_mview(path: Path) -> tuple[np.ndarray, int]:
    audio = read_mview_audio(path)
    samples, sample_rate = audio["SIGNAL"], round(audio["SRATE"])
    if sample_rate not in _PLAUSIBLE_RATES:
        raise InputError(f"{path}: its audio claims {sample_rate} samples a second; export it again")
    if np.abs(samples).max() > 1 and (samples == samples.round()).all():  # 16-bit samples, left unscaled
        samples = samples / 2**15
    return samples.astype(np.float32), sample_rate


class _Stream(soundfile.SoundFile):
    def seekable(self) -> bool:
        """soundfile would seek after every read, which disturbs MP3 and fails on FLAC of unknown length."""
        return False


@contextmanager
def _opened(path: Path, warn: bool) -> Iterator[soundfile.SoundFile]:
    if not path.is_file():
        raise InputError(f"{path}: no such recording; check the path")
    try:
        with path.open("rb") as file, _Stream(_source(path, file, warn)) as sound:
            if sound.samplerate not in _PLAUSIBLE_RATES:
                raise ValueError(f"its header claims {sound.samplerate} samples a second")
            if sound.frames < _UNKNOWN_LENGTH:
                _check_duration(path, sound.frames / sound.samplerate)
            yield sound
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path}: is too long for this machine's memory; cut it into parts") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({reason(error)}); check the file") from error
    except (soundfile.SoundFileError, TypeError, ValueError) as error:  # TypeError: headerless .raw
        cause = getattr(error, "error_string", str(error)).rstrip(".")
        raise InputError(
            f"{path}: cannot be read as audio ({cause}); export it again as WAV or FLAC"
        ) from error


def _source(path: Path, file: BinaryIO, warn: bool) -> object:
    """What libsndfile is to open, after a look at what it would misread or report obscurely."""
    if path.stat().st_size > LARGEST_GB * 10**9:
        raise InputError(f"{path}: is over {LARGEST_GB} GB, the limit for a recording; cut it into parts")
    head, whole = file.read(1024), path.absolute()  # so that no name in a command begins with a dash
    if head.startswith(b"NIST_1A") and re.search(rb"sample_coding[^\n]*shorten", head):
        command = shlex.join(["sph2pipe", "-f", "wav", "-p", str(whole), f"{whole.with_suffix('')}-pcm.wav"])
        raise InputError(
            f"{path}: is SPHERE compressed with shorten, which is not read; convert it with: {command}"
        )
    if head[4:8] == b"ftyp" or path.suffix.lower() in _TO_CONVERT:
        command = shlex.join(["ffmpeg", "-i", str(whole), f"{whole.with_suffix('')}.flac"])
        raise InputError(f"{path}: is in a format that is not read; convert it with: {command}")
    if (data := find_data(file)) is not None and data.actual != data.claimed:
        if data.is_cut_short and warn:
            logger.warning("%s: is shorter than its header says; if its end is missing, copy it again", path)
        return MendedWav(file, data)
    return os.fsencode(path) if os.name == "posix" else path


def _check_duration(path: Path, seconds: float) -> None:
    if seconds > 3600 * LONGEST_HOURS:
        raise InputError(
            f"{path}: claims to last {seconds / 3600:.0f} hours, and the limit is {LONGEST_HOURS}; "
            "cut it into parts, or export it again if it is damaged"
        )
