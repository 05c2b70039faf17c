"""Mappings on disk."""

import copy
import gc
import multiprocessing
import os
import pickle
import signal
import tracemalloc

import pytest
import torch
from torch.testing import assert_close

from artasr.data.stored import Stored
from artasr.errors import InputError
from artasr.formats.cache import cache_usage, clear_cache
from artasr.formats.labels import Interval

FORK = multiprocessing.get_context("fork")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.setenv("ARTASR_CACHE", str(tmp_path))
    return tmp_path / "scratch"


def frames(number):
    return torch.full((50_000,), float(number))


def large(count=10):
    return Stored((number, frames(number)) for number in range(count))


def test_values_come_back_exactly_from_memory_and_from_disk(scratch):
    tensors = {
        "states": torch.tensor([-100, 0, 32767]),
        "wide": torch.tensor([32768, -(2**40)]),
        "empty": torch.zeros(0, dtype=torch.int64),
        "half": torch.randn(3, 2).bfloat16(),
        "view": torch.randn(9, 4).double()[::2, 1:],
    }
    stored = Stored([*tensors.items(), ("phones", (Interval(0.1, 1 / 3, "ə"),))])
    for files in (0, 1):
        assert len(list(scratch.glob("*"))) == files
        assert_close({name: stored[name] for name in tensors}, tensors, rtol=0, atol=0)
        assert stored["phones"] == (Interval(0.1, 1 / 3, "ə"),) and stored.get("other") is None
        stored["more"] = torch.zeros(10**6)


def test_it_holds_no_values_and_its_file_goes_with_it(scratch):
    large()
    tracemalloc.start()
    stored = large(100)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 200_000 and cache_usage().in_use > 20_000_000 and clear_cache() == 0
    assert all(values.equal(frames(number)) for number, values in stored.items())
    del stored
    gc.collect()
    assert not list(scratch.iterdir())


def test_writing_the_same_keys_again_takes_no_more_disk():
    stored = large()
    before = cache_usage().total
    for number in range(10):
        stored[number] = stored.pop(number) + 1
    assert cache_usage().total == before and stored[3].equal(frames(4))


def test_a_worker_reads_the_same_file_and_cannot_change_it(scratch):
    stored = large()
    assert len(sent := pickle.dumps(stored)) < 2000 and pickle.loads(sent)[7].equal(frames(7))
    (other := copy.deepcopy(stored))[7] = frames(0)
    assert other[7].equal(frames(0)) and other[8].equal(frames(8))

    def work():
        stored[7] = stored[8]
        assert stored[7].equal(frames(8))
        stored.clear()

    (process := FORK.Process(target=work)).start()
    process.join()
    assert process.exitcode == 0 and stored[7].equal(frames(7)) and pickle.loads(sent)[7].equal(frames(7))


def test_a_killed_jobs_file_is_removed_by_the_next(scratch):
    (process := FORK.Process(target=lambda: (large(), os.kill(os.getpid(), signal.SIGKILL)))).start()
    process.join()
    (left,) = scratch.iterdir()
    large()
    assert not left.exists()


def test_a_cache_that_cannot_be_written_is_named(scratch):
    scratch.write_text("in the way")
    with pytest.raises(InputError, match="set ARTASR_CACHE"):
        large()
