"""Writing results without losing anything that the user made."""

import hashlib
import logging
import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from pathlib import Path

from artasr.data.written import recall, remember
from artasr.errors import InputError
from artasr.formats.annotations import WRITERS, Annotation, tier_digests
from artasr.formats.elan import read_document
from artasr.formats.textgrids import read_layout

logger = logging.getLogger(__name__)

# The writers of these formats keep the tiers that the file held.
_TIER_READERS: dict[str, Callable[[Path], object]] = {"textgrid": read_layout, "elan": read_document}


def protect(targets: Sequence[Path], overwrite: bool) -> None:
    for target in targets:
        if os.path.lexists(target) and not overwrite:
            raise InputError(f"{target}: already exists; choose another --output, or add --overwrite")


def suffixes_of(formats: Sequence[str]) -> list[str]:
    return [WRITERS[name][0] for name in formats]


def write_annotation(found: Annotation, formats: Sequence[str], targets: Sequence[Path]) -> None:
    for name, target in zip(formats, targets, strict=True):
        write = WRITERS[name][1]
        if name not in _TIER_READERS:
            write_beside_inputs(target, found.recording, partial(_write_to, write, found))
            continue
        if target.is_file() and target.stat().st_size:
            try:
                _TIER_READERS[name](target)
            except InputError:
                set_aside(target, "cannot be read, and might hold your tiers")
        earlier = recall(target)
        write(target, found := found._replace(replaceable=earlier))
        remember(target, earlier | tier_digests(found))


def _write_to(write: Callable[[Path, Annotation], None], found: Annotation, path: Path) -> None:
    write(path, found)


def write_beside_inputs(target: Path, recording: Path, write: Callable[[Path], None]) -> None:
    """A file beside the recording may be the user's data, such as measured tracks in a .csv, so it is set aside."""
    if not (target.parent.is_dir() and target.parent.samefile(recording.parent)):
        write(target)
        return
    if target.is_file() and _digest(target) not in recall(target):
        set_aside(target, "was not written by artasr")
    write(target)
    remember(target, [_digest(target)])


def set_aside(path: Path, cause: str) -> None:
    kept = unused_path(path.with_name(f"{path.name}.original"))
    path.rename(kept)
    logger.warning("%s: %s, so it is kept as %s", path, cause, kept.name)


def unused_path(path: Path) -> Path:
    """The path, or else the first with a number after its stem at which there is no file."""
    numbered = (path.with_stem(f"{path.stem}-{number}") if number > 1 else path for number in count(1))
    return next(one for one in numbered if not os.path.lexists(one))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
