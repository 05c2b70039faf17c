"""Finding files, and writing them whole or not at all."""

import os
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from artasr.errors import InputError

_SYSTEM_FOLDERS = {
    "__macosx",
    "$recycle.bin",
    "recycler",
    "system volume information",
    "@eadir",
    "lost+found",
}


def reason(error: BaseException) -> str:
    """An error's own words, without the path that our message already gives."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


class FileVersion(NamedTuple):
    """A key under which to remember something of a file, until it is written again."""

    path: Path
    size: int
    modified_ns: int
    changed_ns: int


def file_version(path: Path) -> FileVersion:
    status = path.stat()
    return FileVersion(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def find_files(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """Files at any depth with one of the lower-case `suffixes`, sorted. Hidden and system ones are left out."""
    return [path for path in list_files(folder) if path.suffix.lower() in suffixes]


def list_files(folder: Path, on_error: Callable[[OSError], None] | None = None) -> list[Path]:
    """All files at any depth but hidden and system ones, sorted. `on_error` hears of each unreadable folder."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, onerror=on_error, followlinks=True):
        visited.add(Path(parent).resolve())  # links may form a circle
        folders[:] = sorted(
            name for name in folders if not _is_hidden(name) and Path(parent, name).resolve() not in visited
        )
        found += [Path(parent, name) for name in names if not _is_hidden(name)]
    return sorted(found)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in _SYSTEM_FOLDERS


@contextmanager
def swapped_in(path: Path) -> Iterator[Path]:
    """Give a temporary path, which takes the place of `path` only once it has been written in full."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """`swapped_in`, for a file that the user asked for."""
    try:
        with swapped_in(path) as temporary:
            yield temporary
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({reason(error)}); check the folder and the disk"
        ) from error


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="\n")
