"""Refusing a file that is too large, before it fills the memory."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.files import reason

_BLOCK_BYTES = 1 << 20
_FAIR_SAMPLE_BYTES = 64 * 10**6  # of unpacked data, from which the size of the whole is judged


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
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({reason(error)}); check the path and the file") from error


def unpacked_blocks(path: Path, largest_mb: int) -> Iterator[bytes]:
    """A file's bytes, gzipped or not. The first block comes whatever the size, since it may show a better reason."""
    with reading(path), path.open("rb") as file:
        size, is_packed = path.stat().st_size, file.peek(2).startswith(b"\x1f\x8b")
        source, count = gzip.GzipFile(fileobj=file) if is_packed else file, 0
        while block := source.read(_BLOCK_BYTES):
            yield block
            count += len(block)
            check_size(path, max(size, count), largest_mb)
            if is_packed and size and count > _FAIR_SAMPLE_BYTES:
                check_size(path, count * size / file.tell(), largest_mb, "would unpack to")
