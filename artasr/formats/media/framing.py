"""What a file's bytes say of it before any decoder sees them: its kind, its tags, and whether it is whole."""

import io
import re
import struct
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, BinaryIO

from artasr.formats.riff import PLACEHOLDERS

_BLOCK_BYTES = 1 << 22
_ID3 = re.compile(rb"ID3[\x02-\x04]\0([\0\x10\x20\x40\x80\xc0])([\0-\x7f]{4})")
_ID3_HEADER_BYTES, _ID3V1_BYTES = 10, 128
_APE_FOOTER = struct.Struct("<8s4xI4xI8x")
_OGG_START = re.compile(rb"OggS\0\x02\0{8}")
_TAIL_BYTES = 1 << 17  # more than any Ogg page or MPEG packet
_PROGRAM_STREAM, _PROGRAM_PACKET = b"\0\0\x01\xba", re.compile(rb"\0\0\x01[\xbd-\xef](..)", re.DOTALL)
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")


def read_head(file: BinaryIO, count: int = 4096) -> bytes:
    """The first bytes after any ID3 tags, which taggers put before audio of every kind."""
    start = 0
    while True:
        file.seek(start)
        if not (tag := _ID3.match(head := file.read(count))):
            return head
        start += _tag_length(tag)


def is_mpeg_audio(head: bytes) -> bool:
    """Whether it starts with a frame of MP3, MP2 or AAC, perhaps after padding."""
    return re.match(rb"\0*\xff[\xe0-\xff]", head) is not None


def count_ogg_streams(file: BinaryIO) -> int:
    """More than one means video, or recordings that were joined."""
    return sum(1 for _ in _search(file, _OGG_START))


def states_mp3_length(head: bytes) -> bool:
    """Whether the first frame is a header that counts the others."""
    return re.match(rb"\0*\xff.{8,40}(Xing|Info|VBRI)", head, re.DOTALL) is not None


def lacks_its_end(file: BinaryIO) -> bool:
    """Whether an AVI, WAV, ASF, Ogg or MPEG file shows that it was cut short."""
    head, size = read_head(file), file.seek(0, io.SEEK_END)
    if head.startswith(b"RIFF"):
        return size < int.from_bytes(head[4:8], "little") < PLACEHOLDERS
    if (at := head.find(_ASF_PROPERTIES)) >= 0:
        return size < int.from_bytes(head[at + 40 : at + 48], "little")
    file.seek(max(size - _TAIL_BYTES, 0))
    tail = file.read()
    if head.startswith(_PROGRAM_STREAM):
        packets = list(_PROGRAM_PACKET.finditer(tail))
        return bool(packets) and packets[-1].end() + int.from_bytes(packets[-1][1]) > len(tail)
    if head.startswith(b"OggS"):
        return tail.rpartition(b"OggS\0")[2][:1] not in (b"\x04", b"\x05")  # the flag of a last page
    return any(head[lead :: 188 + lead][:3] == b"GGG" and size % (188 + lead) for lead in (0, 4))


def between_tags(file: BinaryIO) -> list[range]:
    """The bytes outside tags. Joined MP3s have tags in the middle, whose pictures would be heard as noise."""
    parts, start = [], 0
    for at, tag in _search(file, _ID3):
        if at >= start:
            parts.append(range(start, at))
            start = at + _tag_length(tag)
    parts.append(range(start, file.seek(0, io.SEEK_END)))
    return [kept for part in parts if (kept := _without_closing_tags(file, part))]


def _without_closing_tags(file: BinaryIO, part: range) -> range:
    """An APE tag may follow the frames, and an ID3v1 tag may follow that."""
    if len(part) >= _ID3V1_BYTES:
        file.seek(part.stop - _ID3V1_BYTES)
        part = part[:-_ID3V1_BYTES] if file.read(3) == b"TAG" else part
    if len(part) >= _APE_FOOTER.size:
        file.seek(part.stop - _APE_FOOTER.size)
        mark, length, flags = _APE_FOOTER.unpack(file.read(_APE_FOOTER.size))
        if mark == b"APETAGEX" and length:
            return part[: -length - _APE_FOOTER.size * (flags >> 31)]  # the top flag announces a header
    return part


def _tag_length(tag: re.Match[bytes]) -> int:
    body = sum(byte << 7 * place for place, byte in enumerate(reversed(tag[2])))
    return body + _ID3_HEADER_BYTES * (2 if tag[1] == b"\x10" else 1)  # that flag announces a footer


def _search(file: BinaryIO, pattern: re.Pattern[bytes]) -> Iterator[tuple[int, re.Match[bytes]]]:
    for start in range(0, file.seek(0, io.SEEK_END), _BLOCK_BYTES):
        file.seek(start)
        matches = pattern.finditer(file.read(_BLOCK_BYTES + 32))  # a match may straddle two blocks
        yield from ((start + match.start(), match) for match in matches if match.start() < _BLOCK_BYTES)


class Spliced(io.RawIOBase):
    """Reads as the given parts of a file, one after another. It has no name, so FFmpeg goes by its content."""

    def __init__(self, file: BinaryIO, parts: Sequence[range]) -> None:
        self._file, self._parts, self._position = file, parts, 0
        self._starts = [0, *accumulate(map(len, parts))]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + {io.SEEK_CUR: self._position, io.SEEK_END: self._starts[-1]}.get(whence, 0)
        if not 0 <= position < 2**63:
            return -1  # nothing may be raised through FFmpeg
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._starts[-1]:
            return 0
        at = bisect_right(self._starts, self._position) - 1
        rest = self._parts[at][self._position - self._starts[at] :]
        self._file.seek(rest.start)
        data = self._file.read(min(len(buffer), len(rest)))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
