"""WAV files whose header gives a wrong length, as after a recorder's crash or a pipe."""

import io
import re
import struct
from typing import Any, BinaryIO, NamedTuple

_LARGEST_SIZE = 2**32 - 1
PLACEHOLDERS = 2**31 - 2**16  # programs that cannot go back write about 2 or 4 GB
_MOST_CHUNKS = 1000
_TAG = re.compile(rb"\0?(ID3[\x02-\x04]|TAG|APETAGEX)")  # music players append these outside any chunk


class DataChunk(NamedTuple):
    start: int
    claimed: int  # bytes
    actual: int

    @property
    def is_cut_short(self) -> bool:
        return self.actual < self.claimed < PLACEHOLDERS


def find_data(file: BinaryIO) -> DataChunk | None:
    """Where a WAV file's samples lie. Whatever follows them and is no chunk is taken for more samples."""
    size = file.seek(0, io.SEEK_END)
    head = _read_at(file, 0, 12)
    if head[:4] != b"RIFF" or head[8:] != b"WAVE":
        return None
    start = 12
    for _ in range(_MOST_CHUNKS):
        if start + 8 > size:
            break
        name, length = struct.unpack("<4sI", _read_at(file, start, 8))
        start += 8
        if name == b"data":
            end = start + length
            is_right = 0 <= size - end < 8 or any(_is_metadata(file, at, size) for at in (end, end + 1))
            return DataChunk(start, length, length if is_right else min(size - start, _LARGEST_SIZE - start))
        start += length + length % 2
    return None


def _is_metadata(file: BinaryIO, start: int, size: int) -> bool:
    head = _read_at(file, start, 9)
    is_chunk = re.match(rb"[\w ]{4}", head) and start + 8 + int.from_bytes(head[4:8], "little") <= size + 1
    return bool(is_chunk or _TAG.match(head))


def _read_at(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


class MendedWav(io.RawIOBase):
    """Reads as the file would with the right lengths in its header. The file itself is not changed."""

    def __init__(self, file: BinaryIO, data: DataChunk) -> None:
        self._file, self._header = file, bytearray(_read_at(file, 0, data.start))
        struct.pack_into("<I", self._header, 4, data.start + data.actual - 8)
        struct.pack_into("<I", self._header, data.start - 4, data.actual)
        file.seek(0)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):  # nothing may be raised through libsndfile
            return -1

    def tell(self) -> int:
        return self._file.tell()

    def readinto(self, buffer: Any) -> int:
        mended = self._header[self.tell() :][: len(buffer)]
        data = bytes(mended) + self._file.read(len(buffer))[len(mended) :]
        buffer[: len(data)] = data
        return len(data)
