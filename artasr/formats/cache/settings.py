"""How large the cache may grow, and the error for one that cannot be written."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.files import reason

_DEFAULT_LIMIT = "20GB"


def cache_limit() -> int | None:
    """Give the most bytes that the cache keeps, from ARTASR_CACHE_LIMIT. None is no limit."""
    given = os.environ.get("ARTASR_CACHE_LIMIT") or _DEFAULT_LIMIT
    if (text := given.strip().lower()) in ("none", "0"):
        return None if text == "none" else 0
    if not (size := re.fullmatch(r"(\d{1,15}(?:\.\d+)?) *([kmgt])(b?|ib)", text)):
        raise InputError(f'ARTASR_CACHE_LIMIT is "{given}"; give a size with its unit, like 50GB, or none')
    return round(float(size[1]) * (1024 if size[3] == "ib" else 1000) ** (1 + "kmgt".index(size[2])))


@contextmanager
def writing_cache(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: the cache cannot be written ({reason(error)}); set ARTASR_CACHE to a folder with room"
        ) from error
