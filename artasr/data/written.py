"""A note, in the cache, of what artasr last wrote to each file.

A later run may replace that. Whatever else it finds there is the user's work, and is kept. So a lost note
loses nothing.
"""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from artasr.data.cache import cache_root
from artasr.formats.files import swapped_in


def recall(target: Path) -> set[str]:
    """The digests that were noted for the file."""
    try:
        return set(_note(target).read_text(errors="replace").split())
    except OSError:
        return set()


def remember(target: Path, digests: Iterable[str]) -> None:
    with suppress(OSError), swapped_in(_note(target)) as temporary:
        temporary.write_text("\n".join(digests))


def _note(target: Path) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.realpath(target))).hexdigest()
    return cache_root() / "written" / name[:2] / name[2:24]
