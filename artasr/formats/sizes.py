"""Refusing a file that is too large, before it fills the memory."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BufferedReader
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.files import reason

_BLOCK_BYTES = 1 << 20
_FAIR_SAMPLE_BYTES = 64 * 10**6  # of unpacked data, from which the size of the whole is judged
_UNPACKERS: dict[bytes, Callable[[BufferedReader], BufferedIOBase]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh\d(?:1AY|\x17rE)": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}


def check_size(path: Path, size: float, largest_mb: int, verb: str = "is") -> None:
    if size > largest_mb * 10**6:
        raise InputError(
            f"{path}: {verb} over {largest_mb} MB, the limit for such a file; split it or prune it"
        )


@contextmanager
def within_memory(path: Path) -> Iterator[None]:
    """For a file that keeps its limit, but not this machine's."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{path}: is too large for this machine's memory; split it or prune it") from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        with within_memory(path):
            yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: cannot be read ({reason(error)}); check the path and the file") from error


def unpacked_blocks(path: Path, largest_mb: int) -> Iterator[bytes]:
    """A file's bytes, compressed or not. The first block comes whatever the size, since it may show a better reason."""
    with reading(path), path.open("rb") as file:
        unpack = next((unpack for start, unpack in _UNPACKERS.items() if re.match(start, file.peek(8))), None)
        size, source, count = path.stat().st_size, unpack(file) if unpack else file, 0
        while block := source.read(_BLOCK_BYTES):
            yield block
            count += len(block)
            check_size(path, max(size, count), largest_mb)
            if unpack and size and count > _FAIR_SAMPLE_BYTES:
                check_size(path, count * size / file.tell(), largest_mb, "would unpack to")
