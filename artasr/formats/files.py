"""Reading text however it was saved, finding files, and writing them whole or not at all."""

import codecs
import gzip
import logging
import os
import re
import uuid
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from artasr.errors import InputError

logger = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Decode a text file, gzipped or not, with "\\n" for every line end."""
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({reason(error)}); check the path and the file") from error
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    # In UTF-16 with no mark, every space and Latin letter has a zero byte.
    if encoding == "utf-8" and data.count(0) > len(data) / 8:
        encoding = "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _decode_legacy(path, data) if encoding == "utf-8" else "\0"
    if "\0" in text:
        raise InputError(f"{path}: is not plain text; save it as UTF-8 text")
    return re.sub("\r+\n|\r", "\n", re.sub("[\ufeff\u200b\x1a]", "", text))


def _decode_legacy(path: Path, data: bytes) -> str:
    """Only the bytes that are not UTF-8 are taken as Windows', since an edited file may hold both."""
    try:
        text = re.sub(
            "[\udc80-\udcff]+",
            lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252"),
            data.decode(errors="surrogateescape"),
        )
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is in an unknown encoding; save it as UTF-8") from error
    logger.warning(
        "%s: is not UTF-8, so it is read as Windows-1252; if that is wrong, save it as UTF-8", path
    )
    return text


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if stripped := line.strip():
            yield number, stripped


def reason(error: BaseException) -> str:
    """An error's own words, without the path that our message already gives."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def find_files(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """Files at any depth with one of the lower-case `suffixes`, sorted. Hidden ones are passed over."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        visited.add(Path(parent).resolve())  # links may form a circle
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".") and Path(parent, name).resolve() not in visited
        )
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(path for path in found if path.suffix.lower() in suffixes)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path, which takes the place of `path` only once it has been written in full."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({reason(error)}); check the folder and the disk"
        ) from error


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="surrogateescape", newline="\n")
