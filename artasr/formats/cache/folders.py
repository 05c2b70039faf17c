"""Folders in the cache that are written once, and arrays that are kept there because their files are slow to read."""

import hashlib
import json
import logging
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from artasr.folders import cache_root
from artasr.formats.cache.claims import Claim
from artasr.formats.cache.entries import lock_of, mark_used, partial_beside, write_manifest
from artasr.formats.cache.limit import trim_cache
from artasr.formats.cache.settings import writing_cache
from artasr.formats.files import reason
from artasr.formats.locks import Lock
from artasr.formats.sizes import reading
from artasr.formats.text import named_encoding, recorded_warnings, warn_of

logger = logging.getLogger(__name__)

Parts = dict[str, Any]  # arrays, and values that JSON can hold

_claims: dict[Path, Claim] = {}  # a folder may be read at any time until the process ends


def cached_folder(name: str, fill: Callable[[Path], None]) -> Path:
    """Give the cache's folder `name`. If it is not there, `fill` writes it, and it appears only when whole."""
    folder = cache_root() / name
    with writing_cache(folder):
        _fill_once(folder, fill)
    return folder


def _fill_once(folder: Path, fill: Callable[[Path], None]) -> None:
    _claims.setdefault(folder.absolute(), Claim()).add([folder])
    if folder.is_dir():
        mark_used(folder)
        return
    folder.parent.mkdir(parents=True, exist_ok=True)
    with Lock(lock_of(folder)).held():
        if folder.is_dir():  # another job held the lock
            return
        (partial := partial_beside(folder) / folder.name).mkdir(parents=True)
        try:
            fill(partial)
            if not folder.is_dir():  # or another job took over the lease, and was quicker
                write_manifest(folder, partial)
                partial.rename(folder)
        finally:
            shutil.rmtree(partial.parent, ignore_errors=True)
    trim_cache()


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
