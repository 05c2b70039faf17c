"""The folder for what can be made again: features, downloads and the demo. It is never inside a corpus."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_dir

from artasr.errors import InputError
from artasr.formats.files import reason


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
    if folder.is_dir():
        return folder
    with writing_cache(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with (
            FileLock(f"{folder}.lock"),
            tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch,
        ):
            if not folder.is_dir():  # another job may have held the lock
                (partial := Path(scratch, folder.name)).mkdir()
                fill(partial)
                partial.rename(folder)
    return folder
