"""The folder for what can be made again, and arrays that are kept there because their files are slow to read."""

import hashlib
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_dir

from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.formats.sizes import reading
from artasr.formats.text import named_encoding, recorded_warnings, warn_of

logger = logging.getLogger(__name__)

Parts = dict[str, Any]  # arrays, and values that JSON can hold


def cache_root() -> Path:
    return Path(os.environ.get("ARTASR_CACHE") or user_cache_dir("artasr")).expanduser()


@contextmanager
def writing_cache(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: the cache cannot be written ({reason(error)}); set ARTASR_CACHE to a folder with room"
        ) from error


def cached_folder(name: str, fill: Callable[[Path], None]) -> Path:
    """Give the cache's folder `name`. If it is not there, `fill` writes it, and it appears only when whole."""
    folder = cache_root() / name
    with writing_cache(folder):
        _fill_once(folder, fill)
    return folder


def _fill_once(folder: Path, fill: Callable[[Path], None]) -> None:
    if folder.is_dir():
        return
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"), tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
        if not folder.is_dir():  # another job may have held the lock
            (partial := Path(scratch, folder.name)).mkdir()
            fill(partial)
            partial.rename(folder)


def text_digest(paths: Sequence[Path]) -> str:
    """Digest the content of text files, and the encoding in which they would be read."""
    digest = hashlib.sha256(str(named_encoding()).encode())
    for path in paths:
        with reading(path), path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def cached_parts(kind: str, key: object, make: Callable[[], Parts], paths: Sequence[Path] = ()) -> Parts:
    """Give what `make` gives, which is called only once for a `key`. The warnings of `paths` are given every time.

    Nothing depends on the cache: a damaged entry is made again, and one that cannot be written is done without.
    """
    folder = cache_root() / "language" / f"{kind}-{hashlib.sha256(ascii(key).encode()).hexdigest()[:32]}"
    made: list[Parts] = []

    def fill(partial: Path) -> None:
        with recorded_warnings() as warnings:
            made.append(make())
        _save(partial, made[0], [(paths.index(Path(path)), message) for path, message in warnings])

    for _ in range(2):
        try:
            _fill_once(folder, fill)
        except OSError as error:
            logger.warning(
                "%s: the cache cannot be written (%s), so the work will be repeated next time; "
                "set ARTASR_CACHE to a folder with room",
                *(folder.parent, reason(error)),
            )
            break
        try:
            parts, warnings = _load(folder)
        except (OSError, ValueError, EOFError):
            shutil.rmtree(folder, ignore_errors=True)
            continue
        for place, message in () if made else warnings:
            warn_of(paths[place], message)
        return parts
    return made[0] if made else make()


def _save(folder: Path, parts: Parts, warnings: list[tuple[int, str]]) -> None:
    arrays = [name for name, part in parts.items() if isinstance(part, np.ndarray)]
    for name in arrays:
        np.save(folder / f"{name}.npy", parts[name])
    others = {name: part for name, part in parts.items() if name not in arrays}
    (folder / "parts.json").write_text(json.dumps([arrays, others, warnings]))


def _load(folder: Path) -> tuple[Parts, list[tuple[int, str]]]:
    """The arrays are mapped, so several ranks share their memory."""
    arrays, others, warnings = json.loads((folder / "parts.json").read_text())
    mapped = {name: np.asarray(np.load(folder / f"{name}.npy", mmap_mode="c")) for name in arrays}
    return others | mapped, warnings
