"""Which entries of the cache the running jobs use.

Each process lists its entries in a file, and holds a lock beside it to show that it lives. A job claims an entry before
it looks for it. Claiming and removing take turns, so what a job has found stays there.
"""

import atexit
import os
import re
import threading
import uuid
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from artasr.folders import cache_root
from artasr.formats.cache.settings import cache_limit
from artasr.formats.files import swapped_in
from artasr.formats.locks import Lock, lock_files

_FOLDER = "artasr-jobs"


class Claim:
    """Keeps entries in the cache for as long as this object lives. They need not exist yet."""

    def __init__(self) -> None:
        self.root, self.names = cache_root().absolute(), set[str]()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Claim, ()  # a DataLoader's worker is covered by its parent

    def add(self, entries: Iterable[Path]) -> None:
        cache_limit()  # so that a wrong setting is refused before any work
        names = {entry.absolute().relative_to(self.root).as_posix() for entry in entries}
        # A cache that cannot be written can still be read.
        with suppress(OSError), taking_turn(self.root) as job:
            self.names |= names
            job.claims.add(self)
            job.publish()


class Job:
    """This process, as a user of one cache."""

    def __init__(self, folder: Path) -> None:
        self.claims, self._process = weakref.WeakSet[Claim](), os.getpid()
        self._list = folder / f"{uuid.uuid4().hex}.entries"
        self._lock = Lock(self._list.with_suffix(".lock"))
        self._lock.take()
        atexit.register(self._leave)

    def publish(self) -> None:
        if self._lock.is_lost or not any(map(Path.exists, lock_files(self._list.with_suffix(".lock")))):
            self._lock.release()  # the job was taken for dead, or the cache was deleted
            self._lock.take()
        with swapped_in(self._list) as scratch:
            scratch.write_text("\n".join(self._own()), "utf-8")

    def all_claimed(self) -> set[str]:
        """Give the entries of all running jobs, and remove the lists of dead ones."""
        names = self._own()
        for path in self._list.parent.glob("*.entries"):
            if path == self._list or not re.fullmatch("[0-9a-f]{32}", path.stem):
                continue
            with suppress(FileNotFoundError):
                if self._is_running(path):
                    names.update(path.read_text("utf-8").splitlines())
                else:
                    _remove(path)
        return names

    def _is_running(self, path: Path) -> bool:
        lock, lease = lock_files(path.with_suffix(".lock"))
        try:
            return Lock(lock, "lease" if lease.exists() else self._lock.kind).has_holder()
        except PermissionError:  # it is another user's
            return True

    def _own(self) -> set[str]:
        return {name for claim in self.claims for name in claim.names}

    def _leave(self) -> None:
        if os.getpid() == self._process:
            with suppress(OSError):
                self._list.unlink(missing_ok=True)
                self._lock.release()
                _remove(self._list)


def _remove(listed: Path) -> None:
    for path in (listed, *lock_files(listed.with_suffix(".lock"))):
        path.unlink(missing_ok=True)


_jobs: dict[tuple[int, Path], Job] = {}  # by process, since a forked one is a job of its own
_thread_locks: dict[int, threading.Lock] = {}


@contextmanager
def taking_turn(root: Path) -> Iterator[Job]:
    """No other job or thread claims or removes an entry during the block."""
    (folder := root.absolute() / _FOLDER).mkdir(parents=True, exist_ok=True)
    with _thread_locks.setdefault(os.getpid(), threading.Lock()), Lock(folder / "turn.lock").held():
        if (key := (os.getpid(), folder)) not in _jobs:
            _jobs[key] = Job(folder)
        yield _jobs[key]
