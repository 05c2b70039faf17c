"""Reading text however it was saved."""

import codecs
import gzip
import logging
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.files import reason

logger = logging.getLogger(__name__)

LARGEST_TEXT_MB = 2000
_BLOCK_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {b"{\\rtf": "rich text", b"PK\x03\x04": "an office document", b"ooBinaryFile": "binary"}
# What other code pages look like when read as Windows-1252: runs of accented letters, or a symbol in a word.
_NOT_WESTERN = re.compile(
    r"[À-ÖØ-öø-ÿ]{3}|[^\W\d_][¡-©«-³µ¶¸¹»-¿×÷†‡ˆ‰˜]+[^\W\d_]|[^\W\d_][¹³¥£¯]"  # noqa: RUF001
    r"|[À-ÿ][\u0370-\u1fff\u3040-\ud7ff]|[\u0370-\u1fff\u3040-\ud7ff][À-ÿ]"  # some of their bytes pass for UTF-8
)
_ENCODING_FIX = "save it as UTF-8, or name its code page, as in --encoding cp1251 or data.encoding=cp1251"

_legacy_encoding: ContextVar[str | None] = ContextVar("legacy_encoding", default=None)


@contextmanager
def legacy_encoding(name: str | None) -> Iterator[None]:
    """Inside, files that are not Unicode are read in this encoding."""
    try:
        "a".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f'there is no text encoding "{name}"; give one like cp1250, cp1251 or gbk') from None
    token = _legacy_encoding.set(name)
    try:
        yield
    finally:
        _legacy_encoding.reset(token)


def read_text(path: Path, largest_mb: int = LARGEST_TEXT_MB) -> str:
    """Decode a text file, gzipped or not, with "\\n" for every line end."""
    data = _read_bytes(path, largest_mb)
    if kind := next((kind for start, kind in _OTHER_FORMATS.items() if data.startswith(start)), None):
        raise InputError(f"{path}: is not plain text but {kind}; save it as a UTF-8 text file")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    # In UTF-16 with no mark, every space and Latin letter has a zero byte.
    if encoding == "utf-8" and data.count(0) > len(data) / 8:
        encoding = "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _decode_legacy(path, data) if encoding == "utf-8" and 0 not in data else "\0"
    if "\0" in text:
        raise InputError(f"{path}: is not plain text; save it as UTF-8 text")
    # Unseen marks and colour codes.
    text = re.sub("[\ufeff\u200b\u200e\u200f\u00ad\x1a]|\x1b\\[[0-9;]*m", "", text)
    return re.sub("\r\r?\n|[\r\x85\u2028\u2029]", "\n", text)


def numbered_lines(path: Path, largest_mb: int = LARGEST_TEXT_MB) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number."""
    for number, line in enumerate(read_text(path, largest_mb).split("\n"), 1):
        if stripped := line.strip():
            yield number, stripped


def excerpt(text: str) -> str:
    """Enough of a user's text to find it by, on one line."""
    shown = "".join(mark if mark.isprintable() else " " for mark in text[:60])
    return f'"{shown}{"..." * (len(text) > 60)}"'


def _read_bytes(path: Path, largest_mb: int) -> bytes:
    too_large = InputError(
        f"{path}: is over {largest_mb} MB, the limit for such a file; split it or prune it"
    )
    try:
        if path.stat().st_size > largest_mb * 10**6:
            raise too_large
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            blocks: list[bytes] = []
            while block := source.read(_BLOCK_BYTES):
                if len(blocks) * _BLOCK_BYTES > largest_mb * 10**6:
                    raise too_large
                blocks.append(block)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({reason(error)}); check the path and the file") from error
    return b"".join(blocks)


def _decode_legacy(path: Path, data: bytes) -> str:
    """Unless told, only the bytes that are not UTF-8 are taken as Windows', since an edited file may hold both."""
    named = _legacy_encoding.get()
    try:
        if named is not None:
            return data.decode(named)
        text = re.sub(
            "[\udc80-\udcff]+",
            lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252"),
            data.decode(errors="surrogateescape"),
        )
    except UnicodeError as error:
        raise InputError(
            f"{path}: is neither UTF-8 nor {named or 'Windows-1252'}; {_ENCODING_FIX}"
        ) from error
    if odd := _NOT_WESTERN.search(text):
        raise InputError(
            f"{path}: is not UTF-8, and in the encoding Windows-1252 it would hold {excerpt(odd[0])}; {_ENCODING_FIX}"
        )
    logger.warning(
        "%s: is not UTF-8, so it is read as Windows-1252; if that is wrong, %s", path, _ENCODING_FIX
    )
    return text
