"""Recordings, through libsndfile or FFmpeg, or from MVIEW's MATLAB files."""

import logging
import math
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile
import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.formats.files import FileVersion, file_version, reason
from artasr.formats.media.cache import Decoder, decoded, decoded_shape
from artasr.formats.media.limits import LARGEST_GB, LONGEST_HOURS, PLAUSIBLE_RATES, check_duration, check_rate
from artasr.formats.media.routing import find_decoder
from artasr.formats.media.shorten import sphere_field
from artasr.formats.media.spool import CUT_SHORT, Shape, SpoolReader
from artasr.formats.media.streams import decode_stream
from artasr.formats.riff import MendedWav, find_data
from artasr.formats.tracks.matlab import read_mview_audio

logger = logging.getLogger(__name__)

__all__ = [
    "AUDIO_SUFFIXES",
    "LARGEST_GB",
    "LONGEST_HOURS",
    "VIDEO_SUFFIXES",
    "AudioHeader",
    "Clip",
    "count_channels",
    "read_audio",
    "read_header",
    "read_sample_rate",
]

_PLAIN = "wav wave bwf rf64 w64 flac sph nist aiff aif aifc au snd caf nsp ogg oga opus"
_COMPRESSED = "mp3 mp2 mpga m4a m4b aac ac3 amr awb 3ga wma mka weba spx wv ape wv1 wv2 shn"
_VIDEO = "mp4 m4v mov qt 3gp 3gpp 3g2 mkv webm avi wmv asf mpg mpeg vob mts m2ts ts flv ogv mxf dv"
# These say which files of a folder are recordings. How one is read depends on its content.
AUDIO_SUFFIXES = tuple(f".{name}" for names in (_PLAIN, _COMPRESSED, _VIDEO) for name in names.split())
VIDEO_SUFFIXES = tuple(f".{name}" for name in _VIDEO.split())
_BLOCK_SAMPLES = 1 << 20
_UNKNOWN_LENGTH = 2**63 - 1  # libsndfile's, for a stream
_LOUDEST_FLOAT = 16  # anything above is not scaled to 1
_POWER_STEP = 17  # samples; so few tell the power well enough
_CANCELLED = 0.01  # of the loudest channel's power
# How libsndfile's log notes that the samples of an AIFF, AU, CAF, RF64 or Ogg file end too soon.
_SHORTFALL = re.compile(
    r"(?:SSND|Data Size|data|riff|Riff size) *: (\d+) \(should be (\d+)\)|lacks an end-of-stream"
)
_MISCOUNTED_BYTES = 16  # writers differ on whether a chunk's header and padding count

_warned: set[FileVersion] = set()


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
    path: str | PathLike[str], start: float = 0.0, end: float | None = None, channel: int | None = None
) -> tuple[Tensor, int]:
    """Read any audio or video file as a (samples,) float32 waveform, and give it with its sample rate.

    Args:
        start: the first second to read.
        end: the last; by default the file's end.
        channel: counted from 1; by default the mean of all. A mono file suits any channel.
    """
    path = Path(path)
    if path.suffix.lower() == ".mat":
        samples, rate = _read_mview(path)
        samples = samples[round(start * rate) : None if end is None else round(end * rate)].mean(1)
    else:
        samples, rate = _read_clip(Clip(path, start, end, channel))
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
    rate, _, frames = _read_shape(path)
    return AudioHeader(rate, frames / rate)


def read_sample_rate(path: Path) -> int:
    return read_header(path).sample_rate


def count_channels(path: Path) -> int:
    """The number of channels that `read_audio` can choose from."""
    if path.suffix.lower() == ".mat":
        return 1  # MVIEW's audio is always mixed down
    return _read_shape(path).channels


def _read_shape(path: Path) -> Shape:
    with _opened(path) as source:
        if not isinstance(source, _Stream):
            return decoded_shape(path, source)
        frames = (
            source.frames if source.frames < _UNKNOWN_LENGTH else sum(map(len, _blocks(source, math.inf)))
        )
        return Shape(source.samplerate, source.channels, frames)


def _read_clip(clip: Clip) -> tuple[np.ndarray, int]:
    with _opened(clip.path) as source:
        sound: _Stream | SpoolReader
        if isinstance(source, _Stream):
            sound, problems = source, [CUT_SHORT] * source.is_cut_short
        else:
            spool = decoded(clip.path, source)
            sound, problems = SpoolReader(spool), spool.problems
        samples = _read_mono(sound, clip)
        # Of a recording's many parts, only the first to be read warns.
        if problems and (clip[1:3] == (0, None) or file_version(clip.path) not in _warned):
            _warned.add(file_version(clip.path))
            for problem in problems:
                logger.warning("%s: %s", clip.path, problem)
        return samples, sound.samplerate


def _read_mono(sound: soundfile.SoundFile | SpoolReader, clip: Clip) -> np.ndarray:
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
    samples, count, powers = (
        np.empty(max(wanted, 0) if is_known else 0, np.float32),
        0,
        np.zeros(sound.channels),
    )
    mixed_power = 0.0
    for block in _blocks(sound, wanted):
        if count + len(block) > len(samples):
            check_duration(clip.path, count / rate)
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


def _blocks(sound: soundfile.SoundFile | SpoolReader, frames: float) -> Iterator[np.ndarray]:
    size = _BLOCK_SAMPLES // sound.channels
    while frames > 0 and len(block := sound.read(int(min(frames, size)), "float32", always_2d=True)):
        frames -= len(block)
        yield block


def _read_mview(path: Path) -> tuple[np.ndarray, int]:
    audio = read_mview_audio(path)
    samples, sample_rate = audio["SIGNAL"], round(audio["SRATE"])
    if sample_rate not in PLAUSIBLE_RATES:
        raise InputError(f"{path}: its audio claims {sample_rate} samples a second; export it again")
    if np.abs(samples).max() > 1 and (samples == samples.round()).all():  # 16-bit samples, left unscaled
        samples = samples / 2**15
    return samples.astype(np.float32), sample_rate


class _Stream(soundfile.SoundFile):
    is_cut_short = False

    def seekable(self) -> bool:
        """soundfile would seek after every read, which fails on FLAC of unknown length."""
        return False


@contextmanager
def _opened(path: Path) -> Iterator[_Stream | Decoder]:
    """The file as libsndfile has opened it, or else the function that decodes it."""
    if not path.is_file():
        raise InputError(f"{path}: no such recording; check the path")
    try:
        if path.stat().st_size > LARGEST_GB * 10**9:
            raise InputError(f"{path}: is over {LARGEST_GB} GB, the limit for a recording; cut it into parts")
        with ExitStack() as held:
            try:
                source = find_decoder(path) or _open_plain(path, held.enter_context(path.open("rb")), held)
            except soundfile.SoundFileError:
                source = decode_stream
            yield source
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


def _open_plain(path: Path, file: BinaryIO, held: ExitStack) -> _Stream:
    """libsndfile misreads a WAV whose length is wrong, and reads other files that are cut short in silence."""
    head, data = file.read(1024), find_data(file)
    if data is not None and data.actual != data.claimed:
        sound = held.enter_context(_Stream(MendedWav(file, data)))
    else:
        sound = held.enter_context(_Stream(os.fsencode(path) if os.name == "posix" else path))
    check_rate(sound.samplerate)
    if sound.frames < _UNKNOWN_LENGTH:
        check_duration(path, sound.frames / sound.samplerate)
    if data is not None:
        sound.is_cut_short = data.is_cut_short
    elif sound.format == "NIST":
        sound.is_cut_short = sound.frames < (sphere_field(head, "sample_count") or 0)
    elif noted := _SHORTFALL.search(sound.extra_info):
        sound.is_cut_short = noted[1] is None or int(noted[1]) - int(noted[2]) > _MISCOUNTED_BYTES
    return sound
