"""Measuring the cache, and removing the entries that no running job uses."""

import logging
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from artasr.folders import cache_root
from artasr.formats.cache.claims import taking_turn
from artasr.formats.cache.entries import (
    SCRATCH,
    CacheEntry,
    find_entries,
    remove,
    remove_empty_folders,
    scratch_entries,
)
from artasr.formats.cache.settings import cache_limit, writing_cache

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CacheUsage:
    """What artasr keeps in the cache. Other files in that folder are neither counted nor removed.

    Attributes:
        folder: where it is.
        limit: the most bytes that it keeps, or None.
        sizes: the bytes of each kind that it has: "features", "corpora", "language", "compiled" and "scratch".
        in_use: the bytes that running jobs use.
    """

    folder: Path
    limit: int | None
    sizes: dict[str, int]
    in_use: int

    @property
    def total(self) -> int:
        """The bytes of all kinds."""
        return sum(self.sizes.values())


def cache_usage() -> CacheUsage:
    """Measure the cache."""
    root, sizes, in_use = cache_root(), Counter[str](), 0
    entries = list(find_entries(root))
    for entry in entries:
        sizes[entry.kind] += entry.size
    if entries:
        with suppress(OSError), taking_turn(root) as job:
            in_use = _size(entries) - _size(_unclaimed(root, entries, job.all_claimed()))
    return CacheUsage(root, cache_limit(), dict(sizes), in_use)


def clear_cache() -> int:
    """Remove every entry that no running job uses, and return how many bytes that freed."""
    root = cache_root()
    if not (entries := list(find_entries(root))):
        return 0
    with writing_cache(root), taking_turn(root) as job:
        claimed = job.all_claimed()
        unused = [entry for entry in _unclaimed(root, entries, claimed) if entry.path.exists()]
        for entry in unused:
            remove(entry)
        remove_empty_folders(root, claimed)
    return _size(unused)


def trim_cache() -> None:
    """Remove the least recently used entries until the cache is within its limit, or all that is left is in use."""
    root, limit = cache_root(), cache_limit()
    if limit is None or _size(find_entries(root)) <= limit:
        return
    with suppress(OSError), taking_turn(root) as job:
        entries = sorted(find_entries(root), key=lambda entry: (entry.kind != SCRATCH, entry.last_used))
        size, claimed = _size(entries), job.all_claimed()
        for entry in _unclaimed(root, entries, claimed):
            if size > limit:
                with suppress(OSError):  # it may be another user's
                    remove(entry)
                    size -= entry.size
        remove_empty_folders(root, claimed)
        if size > limit:
            _warn_once(root, limit)


def remove_dead_scratch() -> None:
    """Remove the scratch files of killed jobs, however much room there is."""
    root = cache_root()
    with suppress(OSError), taking_turn(root) as job:
        for entry in _unclaimed(root, scratch_entries(root), job.all_claimed()):
            remove(entry)


@cache
def _warn_once(root: Path, limit: int) -> None:
    logger.warning(
        "%s: running jobs need more than the cache's limit of %.3g GB, so later jobs may have to compute some "
        "features again; to keep them, raise ARTASR_CACHE_LIMIT",
        *(root, limit / 1e9),
    )


def _unclaimed(root: Path, entries: Iterable[CacheEntry], claimed: set[str]) -> list[CacheEntry]:
    return [entry for entry in entries if entry.path.relative_to(root).as_posix() not in claimed]


def _size(entries: Iterable[CacheEntry]) -> int:
    return sum(entry.size for entry in entries)
