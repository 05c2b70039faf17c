"""Fetching a public corpus into the cache."""

import hashlib
import http.client
import logging
import tarfile
import urllib.request
import zipfile
import zlib
from pathlib import Path

from artasr.data.cache import cached_folder
from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.progress import progress

logger = logging.getLogger(__name__)

_MEGABYTE = 2**20


def download(name: str, url: str, landmark: str) -> Path:
    """Unpack the zip or tar archive at `url`, once, and give the folder in it that holds `landmark`."""
    advice = f"download {name} yourself and pass data.root=FOLDER, or set data.url to a mirror"

    def fill(folder: Path) -> None:
        logger.info("downloading %s from %s", name, url)
        archive = folder / "archive"
        try:
            _fetch(url, archive)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(f"{url}: cannot be downloaded ({reason(error)}); {advice}") from error
        try:
            _unpack(archive, folder / "content")
        except (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error) as error:
            raise InputError(f"{url}: is not a whole zip or tar archive; try again, or {advice}") from error
        archive.unlink()
        if not any(folder.rglob(landmark)):
            raise InputError(f"{url}: the archive holds no {landmark}; {advice}")

    folder = cached_folder(f"corpora/{name}-{hashlib.sha256(url.encode()).hexdigest()[:12]}", fill)
    found = min(folder.rglob(landmark), key=lambda path: len(path.parts), default=None)
    if found is None:
        raise InputError(f"{folder}: has lost its {landmark}; delete the folder to download it again")
    return found.parents[landmark.count("/")]


def _fetch(url: str, path: Path) -> None:
    with urllib.request.urlopen(url, timeout=60) as response, path.open("wb") as file:
        total = int(response.headers.get("Content-Length", 0)) // _MEGABYTE + 1
        for block in progress(
            iter(lambda: response.read(_MEGABYTE), b""), "megabytes", total if total > 1 else None
        ):
            file.write(block)


def _unpack(archive: Path, folder: Path) -> None:
    if zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            zipped.extractall(folder)
    else:
        with tarfile.open(archive) as tar:
            tar.extractall(folder, filter="data")
