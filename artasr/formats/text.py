"""Reading text however it was saved."""

import codecs
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.code_pages import has_escapes, passes_for_utf8, unlikely_in_western_text
from artasr.formats.sizes import unpacked_blocks, within_memory

logger = logging.getLogger(__name__)

LARGEST_TEXT_MB = 2000
_BLOCK_CHARACTERS = 1 << 20
_UNSEEN_MARKS = "\ufeff\u200b\u200e\u200f\u00ad\x1a"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAVE_AS_TEXT = "save it as a UTF-8 text file"
_USE_ARPA = "use the ARPA file that it was made from"
_OTHER_FORMATS = {
    rb"\{\\rtf": f"rich text; {_SAVE_AS_TEXT}",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": f"an office document; {_SAVE_AS_TEXT}",
    rb"%PDF-\d": f"a PDF; {_SAVE_AS_TEXT}",
    rb"ooBinaryFile": f"binary; {_SAVE_AS_TEXT}",
    rb"7z\xbc\xaf|\x28\xb5\x2f\xfd": "compressed, and not by gzip, bzip2 or xz; unpack it first",
    rb"Trie Language Model|(?s:....)Darpa Trigram LM": (
        "a binary Sphinx language model; convert it to ARPA text with: sphinx_lm_convert -i MODEL -o model.arpa "
        "-ofmt arpa (or with pocketsphinx_lm_convert)"
    ),
    rb"mmap lm http": f"a binary KenLM language model, which cannot be converted back; {_USE_ARPA}",
    rb"SRILM_BINARY_NGRAM": "a binary SRILM language model; convert it with: ngram -lm MODEL -write-lm OUT",
    rb"Q?blmtI? +\d": "a binary IRSTLM language model; convert it with: compile-lm --text=yes MODEL OUT",
    rb"\xd6\xfd\xb2\x7e": f"an OpenFst graph; for a language model, {_USE_ARPA}",
    rb"\0B<ConstArpaLm>": f"a binary Kaldi language model; {_USE_ARPA}",
}
_ENCODING_FIX = (
    "save it as UTF-8, or name its code page, as in --encoding cp1251 or data.encoding=cp1251 (others are gbk, big5, "
    "shift_jis, euc_jp, iso2022_jp, euc_kr, cp1250, cp1252 and cp1254)"
)

_legacy_encoding: ContextVar[str | None] = ContextVar("legacy_encoding", default=None)
_warnings: ContextVar[list[tuple[Path | str, str]] | None] = ContextVar("warnings", default=None)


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


def named_encoding() -> str | None:
    return _legacy_encoding.get()


def warn_of(path: Path | str, message: str) -> None:
    """Warn of how a file was read."""
    logger.warning("%s: %s", path, message)
    if (recorded := _warnings.get()) is not None:
        recorded.append((path, message))


@contextmanager
def recorded_warnings() -> Iterator[list[tuple[Path | str, str]]]:
    """Collect what `warn_of` is told inside, so that a cache can repeat it."""
    recorded: list[tuple[Path | str, str]] = []
    token = _warnings.set(recorded)
    try:
        yield recorded
    finally:
        _warnings.reset(token)


def read_text(path: Path, largest_mb: int = LARGEST_TEXT_MB) -> str:
    """Decode a text file, compressed or not, with "\\n" for every line end."""
    with within_memory(path):
        return _decode(path, _read_bytes(path, largest_mb))


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    # In UTF-16 with no mark, every space and Latin letter has a zero byte.
    if encoding == "utf-8" and data.count(0) > len(data) / 8:
        encoding = "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = (
            _decode_legacy(path, data) if encoding == "utf-8" and has_escapes(data) else data.decode(encoding)
        )
    except UnicodeDecodeError:
        text = _decode_legacy(path, data) if encoding == "utf-8" and 0 not in data else "\0"
    else:
        if encoding == "utf-8" and (named := _legacy_encoding.get()) and passes_for_utf8(data, text, named):
            text = data.decode(named)
    if "\0" in text:
        raise _not_text(path)
    # On a large file, each of these searches is many times faster than one pattern for them all.
    if "\x1b" in text:
        text = re.sub("\x1b\\[[0-9;]*m", "", text)  # colour codes
    for mark in _UNSEEN_MARKS:
        text = text.replace(mark, "")
    for end in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(end, "\n") if end[0] in text else text
    return text


def line_blocks(text: str) -> Iterator[str]:
    """Cut a text after some of its line ends, since a list of all its words would take ten times its memory."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end


def numbered_lines(path: Path, largest_mb: int = LARGEST_TEXT_MB) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number."""
    with within_memory(path):
        lines = read_text(path, largest_mb).split("\n")
    for number, line in enumerate(lines, 1):
        if stripped := line.strip():
            yield number, stripped


def excerpt(text: str) -> str:
    """Enough of a user's text to find it by, on one line."""
    shown = "".join(mark if mark.isprintable() else " " for mark in text[:60])
    return f'"{shown}{"..." * (len(text) > 60)}"'


def _read_bytes(path: Path, largest_mb: int) -> bytes:
    """What is plainly no text is refused by its start, however large it is."""
    blocks = unpacked_blocks(path, largest_mb)
    first = next(blocks, b"")
    if kind := next((kind for start, kind in _OTHER_FORMATS.items() if re.match(start, first)), None):
        raise InputError(f"{path}: is not plain text but {kind}")
    second = next(blocks, b"")  # by now the size has been checked
    if bytes(8) in first:  # more zeros than UTF-32 can have
        raise _not_text(path)
    return b"".join([first, second, *blocks])


def _not_text(path: Path) -> InputError:
    return InputError(f"{path}: is not plain text; save it as UTF-8 text")


def _decode_legacy(path: Path, data: bytes) -> str:
    """Unless told, only the bytes that are not UTF-8 are taken as Windows', since an edited file may hold both."""
    named = _legacy_encoding.get()
    try:
        if named is not None:
            return data.decode(named)
        if has_escapes(data):
            raise UnicodeError
        text = re.sub(
            "[\udc80-\udcff]+",
            lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252"),
            data.decode(errors="surrogateescape"),
        )
    except UnicodeError as error:
        raise InputError(
            f"{path}: is neither UTF-8 nor {named or 'Windows-1252'}; {_ENCODING_FIX}"
        ) from error
    if odd := unlikely_in_western_text(data, text):
        raise InputError(
            f"{path}: is not UTF-8, and in the encoding Windows-1252 it would hold {excerpt(odd)}; {_ENCODING_FIX}"
        )
    warn_of(path, f"is not UTF-8, so it is read as Windows-1252; if that is wrong, {_ENCODING_FIX}")
    return text
