"""Decoded samples in a temporary file, from which any part can be read exactly."""

import io
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.formats.media.limits import check_duration, check_rate

CUT_SHORT = "is shorter than its header says; if its end is missing, copy it again"
_SAMPLE_BYTES = 4


class Shape(NamedTuple):
    sample_rate: int
    channels: int
    frames: int


class Spool:
    """Holds float32 frames, with the channels interleaved. The file has no name, so no crash leaves it behind."""

    def __init__(self, path: Path, sample_rate: int, channels: int) -> None:
        check_rate(sample_rate)
        self.sample_rate, self.channels, self.frames = sample_rate, channels, 0
        self.problems: list[str] = []  # what to warn of, each as "cause; fix"
        self._path = path
        with self._writing():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as this object)
        weakref.finalize(self, self._file.close)

    @property
    def shape(self) -> Shape:
        return Shape(self.sample_rate, self.channels, self.frames)

    @property
    def size(self) -> int:
        return self.frames * self.channels * _SAMPLE_BYTES

    def append(self, block: np.ndarray) -> None:
        """`block` is (frames, channels)."""
        check_duration(self._path, (self.frames + len(block)) / self.sample_rate)
        data = np.ascontiguousarray(block, np.float32).tobytes()
        with self._writing():
            while data:  # a disk that is filling up takes only a part
                data = data[self._file.write(data) :]
        self.frames += len(block)

    def resize(self, frames: int) -> None:
        """Cut off the end, or add silence."""
        check_duration(self._path, frames / self.sample_rate)
        self.frames = frames
        with self._writing():
            self._file.truncate(self.size)
            self._file.seek(0, io.SEEK_END)

    def read(self, first: int, count: int) -> np.ndarray:
        """Mapped, since threads and forked processes would share a position in the file."""
        if (count := min(count, self.frames - first)) <= 0:
            return np.empty((0, self.channels), np.float32)
        offset = first * self.channels * _SAMPLE_BYTES
        return np.array(np.memmap(self._file, np.float32, "r", offset, (count, self.channels)))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot be decoded into the temporary folder ({reason(error)}); "
                "make room there, or set TMPDIR to another"
            ) from error


class SpoolReader:
    """One reader's place in a spool, with the methods of `soundfile.SoundFile` that reading needs."""

    def __init__(self, spool: Spool) -> None:
        self.samplerate, self.channels, self.frames = spool.shape
        self._spool, self._position = spool, 0

    def tell(self) -> int:
        return self._position

    def seek(self, frame: int) -> None:
        if frame < 0:
            raise ValueError("the part starts before 0 s")
        self._position = frame

    def read(self, frames: int, dtype: str, always_2d: bool) -> np.ndarray:
        block = self._spool.read(self._position, frames)
        self._position += len(block)
        return block
