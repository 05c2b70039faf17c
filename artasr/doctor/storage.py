"""Whether the cache can be written, and whether locks work there and where runs would go."""

import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from artasr.doctor.findings import Finding, guarded
from artasr.formats.cache import cache_root, cache_usage, writing_cache
from artasr.formats.files import reason
from artasr.formats.locks import Lock, lock_kind

_LEAST_FREE_BYTES = 1e9
_KINDS = {"native": "the file system's own", "lease": "leases, so a killed job's lock is free after a minute"}


def check_storage() -> Iterator[Finding]:
    yield from guarded("cache", "the check stopped", _check_cache)
    for folder in dict.fromkeys([cache_root(), Path.cwd()]):
        yield from guarded("locks", str(folder), partial(_check_locks, folder), "set ARTASR_LOCKS=lease")


def _check_cache() -> Iterator[Finding]:
    root = cache_root()
    with writing_cache(root):
        root.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=root, buffering=0) as probe:
            probe.write(b"probe")  # a full disk may still take an empty file
    usage, free = cache_usage(), shutil.disk_usage(root).free
    limit = "no limit" if usage.limit is None else f"a limit of {usage.limit / 1e9:.3g} GB"
    text = f"{root} holds {usage.total / 1e9:.2f} GB, with {limit}; its disk has {free / 1e9:.1f} GB free"
    if free < _LEAST_FREE_BYTES:
        yield Finding(
            "cache", text, "warning", "run artasr cache --clear, or set ARTASR_CACHE to a folder with room"
        )
    else:
        yield Finding("cache", text)


def _check_locks(folder: Path) -> Iterator[Finding]:
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".artasr-", dir=folder, ignore_cleanup_errors=True)
    except OSError as error:
        text = f"{folder} cannot be written ({reason(error)}), so its locks were not tried"
        yield Finding("locks", text, "warning", "keep runs and the cache in a folder that you can write")
        return
    with scratch as name:
        first, second = Lock(Path(name, "lock")), Lock(Path(name, "lock"))
        if not first.take():
            raise AssertionError("a lock that nobody holds cannot be taken")
        is_shared = second.take()
        first.release()
        second.release()
        if is_shared:
            raise AssertionError("two holders got the same lock")
    yield Finding("locks", f"those in {folder} work, and are {_KINDS[lock_kind(folder)]}")
