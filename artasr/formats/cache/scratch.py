"""Bytes that a job keeps on disk while it runs, and reads through a memory map."""

import mmap
import os
import shutil
import weakref
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from artasr.errors import InputError
from artasr.formats.cache.claims import Claim
from artasr.formats.cache.entries import new_scratch_file
from artasr.formats.cache.limit import remove_dead_scratch
from artasr.formats.cache.settings import writing_cache
from artasr.formats.files import reason

HELD_BYTES = 1 << 20  # up to this size it needs no file
_MOST_MAPPED_BYTES = 16 << 20  # a map holds the pages that were read through it


class Scratch:
    """A growing row of bytes. Its file is in the cache, and goes when the object does.

    A copy in a DataLoader's worker reads the same file. One that is written to gets a file of its own.
    """

    def __init__(self) -> None:
        self.size, self._held = 0, bytearray()
        self._file: _File | None = None

    def write(self, offset: int, data: bytes) -> None:
        self.size = max(self.size, offset + len(data))
        if self._file is None and self.size <= HELD_BYTES:
            self._held[offset : offset + len(data)] = data
            return
        if self._file is None or self._file.owner != os.getpid():
            self._file, self._held = _File(self._file or self._held), bytearray()
        self._file.write(offset, data)

    def read(self, offset: int, size: int) -> bytes:
        return (
            bytes(self._held[offset : offset + size]) if self._file is None else self._file.read(offset, size)
        )


class _File:
    def __init__(self, start: "_File | bytearray") -> None:
        self._claim = Claim()
        self._path = new_scratch_file(self._claim.root)
        self._claim.add([self._path])
        remove_dead_scratch()
        self.owner: int | None = os.getpid()
        self._map: mmap.mmap | None = None
        self._bytes_read = 0
        with writing_cache(self._path.parent):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.touch(0o600, exist_ok=False)
            self._open("r+b")
            if isinstance(start, _File):
                shutil.copyfile(start._path, self._path)
        if isinstance(start, bytearray):
            self.write(0, bytes(start))

    def __getstate__(self) -> dict[str, Any]:
        return {"_path": self._path, "owner": None, "_map": None, "_bytes_read": 0}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        try:
            self._open("rb")
        except OSError as error:
            raise InputError(
                f"{self._path}: is gone ({reason(error)}); run the same command again"
            ) from error

    def _open(self, mode: str) -> None:
        self._file = self._path.open(mode)
        weakref.finalize(self, _discard, self._file, self._path, self.owner)

    def write(self, offset: int, data: bytes) -> None:
        with writing_cache(self._path.parent):
            self._file.seek(offset)
            self._file.write(data)
            self._file.flush()

    def read(self, offset: int, size: int) -> bytes:
        mapped = self._map
        if mapped is None or offset + size > len(mapped) or self._bytes_read > _MOST_MAPPED_BYTES:
            mapped = self._map = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
            self._bytes_read = 0
        self._bytes_read += size
        return mapped[offset : offset + size]


def _discard(file: IO[bytes], path: Path, owner: int | None) -> None:
    with suppress(OSError):  # a full disk was reported when the writing failed
        file.close()
    if owner == os.getpid():
        with suppress(OSError):
            path.unlink()
