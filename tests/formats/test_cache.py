"""The cache's limit, and clearing it."""

import gc
import multiprocessing
import os
import shutil

import numpy as np
import pytest

from artasr.data.feature_cache import FeatureCache
from artasr.errors import InputError
from artasr.features import FrontEnd
from artasr.formats.audio import Clip
from artasr.formats.cache import cache_limit, cache_usage, cached_folder, cached_parts, clear_cache
from tests.released import RECORDING


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ARTASR_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("ARTASR_CACHE_LIMIT", raising=False)
    return tmp_path / "cache"


def features(start):
    """A pack of its own for each start, all of one size. It is in use while the cache object lives."""
    cache = FeatureCache(FrontEnd.build("cepstra", sample_rate=16000), None)
    (entry,) = cache.entries([Clip(RECORDING, start, start + 0.5)])
    return cache, entry


def unused_pack(start):
    pack = features(start)[1].pack
    gc.collect()
    return pack


def in_a_finished_job(work):
    (process := multiprocessing.get_context("fork").Process(target=work)).start()
    process.join()
    assert process.exitcode == 0


def files(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


def test_the_least_recently_used_go_first(monkeypatch):
    first, second, third = map(unused_pack, (0, 0.125, 0.25))
    for age, pack in enumerate((first, second, third)):
        os.utime(pack, (age, age))
    assert unused_pack(0) == first
    monkeypatch.setenv("ARTASR_CACHE_LIMIT", f"{3.5 * first.stat().st_size / 1000}kB")
    fourth = unused_pack(0.375)
    assert [pack.exists() for pack in (first, second, third, fourth)] == [True, False, True, True]
    assert cache_usage().sizes == {"features": sum(pack.stat().st_size for pack in (first, third, fourth))}


def test_what_is_in_use_stays_whatever_the_limit(monkeypatch, caplog):
    old = unused_pack(0)
    monkeypatch.setenv("ARTASR_CACHE_LIMIT", "0")
    (cache, entry), (_other, later) = features(0.125), features(0.25)
    assert not old.exists() and clear_cache() == 0
    assert len(cache.frames(entry)) == entry.frames and later.pack.exists()
    assert cache_usage().in_use == cache_usage().total > 0
    assert caplog.text.count("raise ARTASR_CACHE_LIMIT") == 1


def test_a_users_own_files_are_neither_counted_nor_removed(root, tmp_path):
    def fill(folder):
        (folder / "words.txt").write_text("one two")

    def work():
        for name in ("plain", "added", "edited"):
            cached_folder(f"corpora/{name}", fill)
        cached_parts("arpa", 1, lambda: {"counts": np.arange(100)})

    in_a_finished_job(work)
    pack = unused_pack(0)
    (root / "corpora/edited/words.txt").write_text("one two three")
    (root / "compiled").mkdir()
    (root / "compiled" / f"artasr.kernels.cpu.sums-{'a' * 16}-{'b' * 16}.zip").write_text("code")
    own = [
        root / "compiled/mine.zip",
        *(
            root / name
            for name in ("thesis.tex", "features/a.pack", "language/notes.txt", "scratch/a.records")
        ),
        *(root / "corpora" / name for name in ("demo-1/a.wav", "an4-0123456789ab/a.wav", "added/a.TextGrid")),
        root / "language" / f"mine-{'0' * 32}" / "parts.json",
        root / "artasr-jobs/my.entries",
        pack.with_name("mine.pack"),
    ]
    for path in own:
        path.parent.mkdir(exist_ok=True)
        path.write_text("{}")
    elsewhere = shutil.copytree(pack.parent, tmp_path / "elsewhere")
    (root / "features" / ("0" * 24)).symlink_to(elsewhere)
    kept = {*own, *files(elsewhere), root / "corpora/added/words.txt", root / "corpora/edited/words.txt"}
    usage = cache_usage()
    assert (
        usage.sizes.keys() == {"features", "corpora", "language", "compiled"} and usage.sizes["corpora"] == 7
    )
    assert clear_cache() == usage.total and cache_usage().total == 0
    assert all(path.exists() for path in kept)
    assert not pack.exists() and not (root / "corpora/plain").exists() and not list(root.rglob("*.npy"))


def test_half_written_files_go_once_they_are_old(root):
    folder = unused_pack(0).parent
    old, new = (folder / f".{digit * 32}.tmp" for digit in "01")
    for path in (old, new):
        path.write_text("half")
    os.utime(old, (0, 0))
    clear_cache()
    assert list(folder.iterdir()) == [new]


def test_measuring_and_clearing_make_no_cache(root):
    assert cache_usage().total == clear_cache() == 0 and not root.exists()


@pytest.mark.parametrize(
    ("text", "size"),
    [("", 20 * 10**9), ("1.5 tb", 15 * 10**11), ("2GiB", 2**31), ("500M", 5e8), ("None", None)],
)
def test_limits(monkeypatch, text, size):
    monkeypatch.setenv("ARTASR_CACHE_LIMIT", text)
    assert cache_limit() == size


@pytest.mark.parametrize("text", ["20", "-1GB", "much", "1,5GB"])
def test_a_limit_that_could_be_misread_is_refused_before_any_work(monkeypatch, root, text):
    monkeypatch.setenv("ARTASR_CACHE_LIMIT", text)
    with pytest.raises(InputError, match="like 50GB"):
        features(0)
    assert not root.exists()
