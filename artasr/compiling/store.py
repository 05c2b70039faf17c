"""The files of compiled code: one for each kernel, signature, processor and set of versions.

A file appears only when whole, and holds checksums. So any number of jobs may share a folder, with no lock.
"""

import hashlib
import sys
import tempfile
import uuid
import zipfile
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from artasr.folders import cache_root


def folders(package: str = "artasr") -> list[Path]:
    """Code is read from any of these, and written to the first that allows it."""
    chosen = [Path(numba.config.CACHE_DIR, "artasr")] if numba.config.CACHE_DIR else []
    return [*chosen, *_beside(package), cache_root() / "compiled"]


def _beside(package: str) -> list[Path]:
    source = getattr(sys.modules.get(package), "__file__", None)
    return [Path(source).parent / "__pycache__" / "compiled"] if source else []


def writable_folder(package: str = "artasr") -> Path | None:
    """The folder to which new code would go."""
    for folder in folders(package):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def stored_bytes() -> dict[Path, int]:
    """The size of each folder that holds any code."""
    sizes = Counter[Path]()
    for folder in folders():
        with suppress(OSError):
            for path in folder.glob("*.zip"):
                sizes[folder] += path.stat().st_size
    return sizes


def scratch_folder(kernel: Callable[..., Any]) -> tempfile.TemporaryDirectory:
    try:
        return tempfile.TemporaryDirectory(prefix="artasr-", ignore_cleanup_errors=True)
    except OSError:  # a read-only container may have no temporary folder, but a cache
        if (folder := writable_folder(_package(kernel))) is None:
            raise
        return tempfile.TemporaryDirectory(prefix=".", dir=folder, ignore_cleanup_errors=True)


def _package(kernel: Callable[..., Any]) -> str:
    return kernel.__module__.partition(".")[0]


def _age(path: Path) -> float:
    try:
        return -path.stat().st_mtime
    except OSError:
        return 0


class Entry:
    """One specialisation of a kernel, as an archive of the files that numba wrote for it."""

    def __init__(self, kernel: Callable[..., Any], sources: str, variant: str) -> None:
        self._package = _package(kernel)
        self._kernel = f"{kernel.__module__}.{kernel.__name__}"
        self._version = f"{self._kernel}-{sources[:16]}"
        self._name = f"{self._version}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}.zip"

    def unpack(self, scratch: Path) -> None:
        """Leave nothing in `scratch` unless a whole entry is found."""
        # Older numbas refuse code if its source has another date, and a read-only folder would keep that code.
        for path in sorted((folder / self._name for folder in folders(self._package)), key=_age):
            try:
                with zipfile.ZipFile(path) as archive:
                    files = {Path(name).name: archive.read(name) for name in archive.namelist()}
                for name, content in files.items():
                    (scratch / name).write_bytes(content)
                return
            except Exception:  # a damaged archive raises any of half a dozen kinds
                for partial in scratch.iterdir():
                    partial.unlink()

    def pack(self, scratch: Path) -> None:
        """Raise the last folder's OSError if none takes it."""
        *preferred, last = folders(self._package)
        for folder in preferred:
            with suppress(OSError):
                return self._write(scratch, folder)
        return self._write(scratch, last)

    def _write(self, scratch: Path, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / f".{uuid.uuid4().hex}"
        try:
            with zipfile.ZipFile(partial, "w", strict_timestamps=False) as archive:
                for path in scratch.iterdir():
                    archive.write(path, path.name)
            partial.replace(folder / self._name)
        finally:
            partial.unlink(missing_ok=True)
        if folder in _beside(self._package):  # the other folders may serve several installs
            for path in folder.glob(f"{self._kernel}-*.zip"):
                if not path.name.startswith(self._version):
                    path.unlink(missing_ok=True)
