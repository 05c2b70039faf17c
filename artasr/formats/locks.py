"""Locks between jobs, which a killed holder does not keep on any file system.

The kernel frees a native lock when its holder dies. Where a file system has none that all nodes see, the holder of a
lease renews a marker file, and a marker that has stopped changing is taken over.
"""

import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout, lock_descriptor

from artasr.errors import InputError

LockKind = Literal["native", "lease"]

LEASE_SECONDS = 60.0  # all jobs that share a lock must agree on it
_RENEWALS = 12  # in that time
_LEASES_UNTIL_ABANDONED = 10
_MOUNTS = Path("/proc/self/mounts")
_ONE_NODE_OPTIONS = {"localflock", "nolock", "local_lock=flock", "local_lock=all"}  # of Lustre and NFS


def lock_kind(folder: Path) -> LockKind:
    """Find which kind of lock is used in a folder. It raises OSError if the folder cannot be written."""
    if (chosen := os.environ.get("ARTASR_LOCKS", "")) not in ("", "lease"):
        raise InputError(f'ARTASR_LOCKS is "{chosen}"; set it to lease, or unset it')
    with tempfile.TemporaryFile(dir=folder) as probe:
        if chosen or _ONE_NODE_OPTIONS & _mount_options(folder):
            return "lease"
        try:
            lock_descriptor(probe.fileno(), blocking=False)
        except OSError:  # Lustre says ENOSYS, NFS says ENOLCK, and others say EOPNOTSUPP
            return "lease"
    return "native"


def _mount_options(folder: Path) -> set[str]:
    options: dict[Path, str] = {}
    with suppress(OSError, ValueError):
        for line in os.fsdecode(_MOUNTS.read_bytes()).splitlines():
            _, place, _, listed, *_ = line.split(" ")
            options[Path(re.sub(r"\\(\d{3})", lambda octal: chr(int(octal[1], 8)), place))] = listed
    folder = folder.resolve()
    return set(
        next((options[place] for place in (folder, *folder.parents) if place in options), "").split(",")
    )


class Lock:
    """An exclusive lock, named by a path in a folder that exists. A lease's time runs from the first try to take it."""

    def __init__(self, path: Path, kind: LockKind | None = None) -> None:
        self.kind = kind or lock_kind(path.parent)
        self._lock: BaseFileLock
        if self.kind == "native":
            self._file = path
            self._lock = FileLock(path, thread_local=False, fallback_to_soft=False)
        else:
            # Under the plain name there may be an earlier release's marker, which would never expire.
            self._file = lock_files(path)[1]
            self._lock = SoftFileLease(
                self._file,
                lease_duration=LEASE_SECONDS,
                heartbeat_interval=LEASE_SECONDS / _RENEWALS,
                thread_local=False,
            )

    def take(self, seconds: float = 0) -> bool:
        """Return whether the lock could be taken within this time. A negative time has no end."""
        try:
            self._lock.acquire(seconds)
        except Timeout:
            return False
        return True

    def take_unless_alive(self) -> bool:
        """Take the lock unless its holder is running. Only waiting tells that of a lease from another node."""
        first, end = self._renewed(), time.monotonic() + 2 * LEASE_SECONDS
        while not self.take(0 if self.kind == "native" else LEASE_SECONDS / _RENEWALS / 2):
            if self.kind == "native" or self._renewed() not in (first, None) or time.monotonic() > end:
                return False
        return True

    def release(self) -> None:
        self._lock.release()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Wait for the lock, and keep it for the block."""
        self.take(-1)
        try:
            yield
        finally:
            self.release()

    @property
    def is_lost(self) -> bool:
        """Whether its lease was taken over, because this process stood still for too long."""
        return isinstance(self._lock, SoftFileLease) and self._lock.compromise is not None

    def has_holder(self) -> bool:
        """Tell without waiting whether another holds it. A lease counts until it has long gone unrenewed."""
        if self.take():
            self.release()
            return False
        if self.kind == "native":
            return True
        with tempfile.TemporaryFile(dir=self._file.parent) as probe:  # the nodes' clocks may differ
            now = os.fstat(probe.fileno()).st_mtime
        return now - (self._renewed() or 0) < _LEASES_UNTIL_ABANDONED * LEASE_SECONDS

    def _renewed(self) -> float | None:
        if self.kind == "lease":
            with suppress(OSError), self._file.open("rb") as file:  # NFS answers a bare stat from its cache
                return os.fstat(file.fileno()).st_mtime
        return None


def lock_files(path: Path) -> tuple[Path, Path]:
    """Give the files that a lock of either kind may leave."""
    return path, path.with_name(f"{path.name}.lease")
