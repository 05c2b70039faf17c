"""A killed job's locks, on file systems with and without flock."""

import errno
import fcntl
import multiprocessing
import os
import signal
import socket
import time
from contextlib import contextmanager

import pytest

from artasr.data.feature_cache import Entry, FeatureCache
from artasr.errors import InputError
from artasr.features import FrontEnd
from artasr.formats import locks
from artasr.formats.audio import Clip
from artasr.formats.cache import cached_folder, clear_cache
from artasr.formats.locks import Lock, lock_kind
from artasr.runtime.journal import Journal
from artasr.runtime.run_folder import RunFolder
from tests.released import RECORDING

FORK = multiprocessing.get_context("fork")


def refuse_flock(monkeypatch, number=errno.ENOSYS):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)


@pytest.fixture(params=["native", "lease"])
def kind(request, monkeypatch, tmp_path):
    monkeypatch.setenv("ARTASR_CACHE", str(tmp_path / "cache"))
    if request.param == "lease":
        refuse_flock(monkeypatch)
    return request.param


@contextmanager
def on_another_node(work):
    """Run `work(stay)` until it calls `stay`, and kill it after the block. Its process id tells us nothing."""
    ours, theirs = FORK.Pipe()

    def run():
        socket.gethostname = lambda: "another-node"
        work(lambda *_: (theirs.send(None), theirs.recv()))
        theirs.send(None)

    (process := FORK.Process(target=run)).start()
    try:
        assert ours.poll(60) and ours.recv() is None
        yield process, ours
    finally:
        process.kill()
        process.join()


def ends(work):
    """Whether `work` succeeds. It has a process of its own, since it might wait for ever."""
    (process := FORK.Process(target=work)).start()
    process.join(60)
    process.kill()
    process.join()
    return process.exitcode == 0


def train_in(path, then=lambda: None, is_named=True):
    folder = RunFolder(path, {"seed": 0}, "inputs", False, is_named)
    with folder.claimed():
        then()
    return folder.path


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_folder_without_flock_gets_leases(tmp_path, monkeypatch, number):
    assert lock_kind(tmp_path) == "native"
    refuse_flock(monkeypatch, number)
    assert lock_kind(tmp_path) == "lease" and not list(tmp_path.iterdir())


def test_so_does_one_whose_flock_is_for_one_node_only(tmp_path, monkeypatch):
    (shared := tmp_path / "shared disk").mkdir()
    mounts = f"/dev/a / ext4 rw 0 0\nmgs:/fs {tmp_path}/shared\\040disk lustre rw,localflock 0 0\n"
    (tmp_path / "mounts").write_text(mounts)
    monkeypatch.setattr(locks, "_MOUNTS", tmp_path / "mounts")
    assert (lock_kind(shared), lock_kind(tmp_path)) == ("lease", "native")
    monkeypatch.setenv("ARTASR_LOCKS", "lease")
    assert lock_kind(tmp_path) == "lease"
    monkeypatch.setenv("ARTASR_LOCKS", "yes")
    with pytest.raises(InputError, match="ARTASR_LOCKS"):
        lock_kind(tmp_path)


def test_a_run_folder_is_refused_while_its_job_lives_and_resumed_after_a_kill(tmp_path, kind):
    with on_another_node(lambda stay: train_in(tmp_path / "run", stay)):
        with pytest.raises(InputError, match="another job is training there"):
            train_in(tmp_path / "run")
        assert train_in(tmp_path / "later", is_named=False) == tmp_path / "later"
    if kind == "lease":
        assert "another-node" in (tmp_path / "run/unfinished/lock.lease").read_text()
    assert train_in(tmp_path / "still later", is_named=False) == tmp_path / "run"
    assert not (tmp_path / "run/unfinished").exists()


def test_the_marker_of_an_earlier_release_does_not_hold_a_folder(tmp_path, monkeypatch):
    refuse_flock(monkeypatch)
    (tmp_path / "unfinished").mkdir()
    (tmp_path / "unfinished/lock").write_text("1\nanother-node\n")
    train_in(tmp_path)
    assert not (tmp_path / "unfinished").exists()


def test_a_suspended_job_that_lost_its_folder_writes_no_more(tmp_path, monkeypatch):
    refuse_flock(monkeypatch)

    def work(stay):
        folder = RunFolder(tmp_path, {"seed": 0}, "inputs", False)
        with pytest.raises(InputError, match="lost the folder's lock"), folder.claimed():
            stay()
            journal = Journal(folder.journal, folder.check_held)
            for _ in range(500):
                journal.write(folder.journal / "001-step.pt", dict)
                time.sleep(0.02)

    with on_another_node(work) as (process, pipe):
        os.kill(process.pid, signal.SIGSTOP)
        lock = Lock(tmp_path / "unfinished/lock")
        assert lock.take_unless_alive()
        os.kill(process.pid, signal.SIGCONT)
        pipe.send(None)
        process.join(60)
        assert process.exitcode == 0 and (tmp_path / "unfinished/run.json").exists()
        lock.release()


def test_a_cached_folder_is_filled_after_its_writer_was_killed(tmp_path, kind):
    with on_another_node(lambda stay: cached_folder("corpora/one", stay)):
        pass
    assert ends(lambda: cached_folder("corpora/one", lambda folder: (folder / "whole").touch()))
    assert (tmp_path / "cache/corpora/one/whole").exists()


def test_features_are_computed_after_their_writer_was_killed(kind):
    def entries(write=None):
        if write:
            FeatureCache._write = write
        (entry,) = FeatureCache(FrontEnd.build("cepstra", sample_rate=16000), None).entries([Clip(RECORDING)])
        assert isinstance(entry, Entry) and entry.frames > 50

    with on_another_node(entries):
        pass
    assert ends(entries)


def test_another_jobs_entries_are_kept_until_it_is_dead(tmp_path, kind, monkeypatch):
    def work(stay):
        cached_folder("corpora/one", lambda folder: (folder / "file").write_text("12345"))
        stay()

    with on_another_node(work):
        assert clear_cache() == 0 and (tmp_path / "cache/corpora/one/file").exists()
    for lease in (tmp_path / "cache").rglob("*.lease"):
        if "another-node" in lease.read_text():
            os.utime(lease, (0, time.time() - 11 * locks.LEASE_SECONDS))
    assert clear_cache() == 5 and not list((tmp_path / "cache/corpora").iterdir())
