"""What artasr has put into the cache. The folder may hold a user's files too, so an entry must prove to be ours."""

import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from artasr.formats.locks import lock_files

SCRATCH = "scratch"  # the kind of entry that is of no use once its job has ended
_MANIFEST = ".artasr-entry"
_ABANDONED_SECONDS = 24 * 3600
_PARTIAL = r"\.[0-9a-f]{32}\.tmp"


class CacheEntry(NamedTuple):
    path: Path
    kind: str
    size: int  # bytes
    last_used: float


def find_entries(root: Path) -> Iterator[CacheEntry]:
    packs = _feature_folders(root)
    for folder in packs:
        for path in _named(folder, r"[0-9a-f]{24}\.pack"):
            yield from _entry(path, "features")
    for kind in ("corpora", "language"):
        for path in _named(root / kind, r"[^.].*"):
            if path.is_dir() and _is_as_written(path):
                yield from _entry(path, kind)
    for path in _named(root / "compiled", r"artasr\..*-[0-9a-f]{16}-[0-9a-f]{16}\.zip"):
        yield from _entry(path, "compiled")
    yield from scratch_entries(root)
    for folder in (*packs, root / "corpora", root / "language"):
        for path in _named(folder, _PARTIAL):
            yield from (
                one for one in _entry(path, SCRATCH) if one.last_used < time.time() - _ABANDONED_SECONDS
            )


def scratch_entries(root: Path) -> Iterator[CacheEntry]:
    for path in _named(root / SCRATCH, r"[0-9a-f]{32}\.records"):
        yield from _entry(path, SCRATCH)


def new_scratch_file(root: Path) -> Path:
    return root / SCRATCH / f"{uuid.uuid4().hex}.records"


def partial_beside(path: Path) -> Path:
    """Name a folder that is being written or removed."""
    return path.with_name(f".{uuid.uuid4().hex}.tmp")


def lock_of(entry: Path) -> Path:
    return entry.with_name(f"{entry.name.removesuffix('.pack')}.lock")


def write_manifest(folder: Path, written: Path) -> None:
    """Note that the files in `written` are ours, before that is renamed to `folder`."""
    _manifest(folder).write_text(json.dumps(_sizes(written)))


def mark_used(entry: Path) -> None:
    with suppress(OSError):
        os.utime(entry)


def remove(entry: CacheEntry) -> None:
    if entry.path.is_dir():
        shutil.rmtree(entry.path.rename(partial_beside(entry.path)))  # so that half of it is never found
    else:
        entry.path.unlink()
    for path in (_manifest(entry.path), *lock_files(lock_of(entry.path))):
        path.unlink(missing_ok=True)


def remove_empty_folders(root: Path, claimed: Iterable[str]) -> None:
    for folder in set(_feature_folders(root)) - {(root / name).parent for name in claimed}:
        with suppress(OSError):
            folder.rmdir()


def _feature_folders(root: Path) -> list[Path]:
    return _named(root / "features", "[0-9a-f]{24}")


def _named(folder: Path, pattern: str) -> list[Path]:
    try:
        return [
            path for path in folder.iterdir() if re.fullmatch(pattern, path.name) and not path.is_symlink()
        ]
    except OSError:
        return []


def _entry(path: Path, kind: str) -> Iterator[CacheEntry]:
    with suppress(OSError):  # another job has just removed it
        status = path.stat()
        size = sum(_sizes(path).values()) if path.is_dir() else status.st_size
        yield CacheEntry(path, kind, size, status.st_mtime)


def _manifest(folder: Path) -> Path:
    return folder.with_name(folder.name + _MANIFEST)


def _sizes(folder: Path) -> dict[str, int]:
    files = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return {path.relative_to(folder).as_posix(): path.lstat().st_size for path in files}


def _is_as_written(folder: Path) -> bool:
    """A folder in which the user has added or changed a file is theirs."""
    with suppress(OSError, ValueError, AttributeError, LookupError, TypeError):
        if _manifest(folder).exists():
            return _sizes(folder).items() <= json.loads(_manifest(folder).read_text()).items()
        if re.fullmatch("[a-z]+-[0-9a-f]{32}", folder.name):  # an earlier release's arrays have no manifest
            arrays = json.loads((folder / "parts.json").read_text())[0]
            return _sizes(folder).keys() == {"parts.json", *(f"{name}.npy" for name in arrays)}
    return False
