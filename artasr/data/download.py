"""Fetching a public corpus into the cache."""

import hashlib
import http.client
import logging
import os
import shutil
import tarfile
import urllib.request
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from artasr.data.cache import cached_folder
from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.progress import progress

logger = logging.getLogger(__name__)

_MEGABYTE = 2**20


class Published(NamedTuple):
    """A corpus at its own address. `digest` is of the files in `folders`, since GitHub's archives change in bytes."""

    url: str
    folders: tuple[str, ...]
    digest: str


PUBLISHED = {
    "an4": Published(
        "https://github.com/cmusphinx/an4/archive/b567d132f43304e70a2b2eca6077f22255311812.zip",
        ("etc", "wav"),
        "81c613612ac721cc800932276eec1defb30958a5fc8bf2a765ba63549a208c3e",
    ),
    "fsdd": Published(
        "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/refs/tags/v1.0.10.zip",
        ("recordings",),
        "04e1baae96c6a26e39c623f2b01d0182ddae627ba0ac02a3cdc17ba2af99fd9b",
    ),
}


class _UnsafeMember(Exception):
    pass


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
        except _UnsafeMember as error:
            raise InputError(
                f"{url}: holds {error}, which is no plain file within the archive; {advice}"
            ) from error
        except (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error) as error:
            raise InputError(f"{url}: is not a whole zip or tar archive; try again, or {advice}") from error
        archive.unlink()
        if (root := _root(folder, landmark)) is None:
            raise InputError(f"{url}: the archive holds no {landmark}; {advice}")
        if (known := PUBLISHED.get(name)) and content_digest(root, known.folders) != known.digest:
            problem = f"{url}: its files differ from those of {name} as published"
            if url == known.url:
                raise InputError(f"{problem}; try again, or {advice}")
            logger.warning("%s, so results on it may differ too", problem)

    folder = cached_folder(f"corpora/{name}-{hashlib.sha256(url.encode()).hexdigest()[:12]}", fill)
    if (root := _root(folder, landmark)) is None:
        raise InputError(f"{folder}: has lost its {landmark}; delete the folder to download it again")
    return root


def content_digest(root: Path, folders: Sequence[str]) -> str:
    """Return what `find FOLDERS -type f | LC_ALL=C sort | xargs sha256sum | sha256sum` prints in `root`."""
    paths = (path for folder in folders for path in (root / folder).rglob("*") if path.is_file())
    listing = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in paths):
        with (root / name).open("rb") as file:
            listing.update(os.fsencode(f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {name}\n"))
    return listing.hexdigest()


def _root(folder: Path, landmark: str) -> Path | None:
    found = min(folder.rglob(landmark), key=lambda path: len(path.parts), default=None)
    return found and found.parents[landmark.count("/")]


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
            for member in tar:
                _extract(tar, member, folder)


def _extract(tar: tarfile.TarFile, member: tarfile.TarInfo, folder: Path) -> None:
    """Write nothing but plain files, and none outside `folder`. tarfile's own filters need Python 3.11.4."""
    if member.isdir():
        return
    path = (folder / member.name).resolve()
    try:
        content = tar.extractfile(member)  # for a link, the content of the member that it names
    except (KeyError, RecursionError):
        content = None
    if content is None or folder.resolve() not in path.parents:
        raise _UnsafeMember(member.name)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        shutil.copyfileobj(content, file)
