import mmap
import platform

import pytest

from artasr.runtime import memory

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heap is trimmed")


def test_holes_in_the_heap_are_returned(monkeypatch):
    monkeypatch.setattr(memory, "_MOST_SLACK", 0)
    (trimmer := memory.HeapTrimmer()).after_step()
    blocks = [b"x" * size for size in [100_000] * 1000]  # each too small to get pages of its own
    del blocks[1::2]
    before = memory.private_pages()
    trimmer.after_step()
    assert (before - memory.private_pages()) * mmap.PAGESIZE > 30e6


def test_it_waits_for_slack_and_follows_real_growth(monkeypatch):
    trimmer, trimmed_at = memory.HeapTrimmer(), []
    monkeypatch.setattr(memory, "private_pages", lambda: pages)
    monkeypatch.setattr(memory, "_trim", lambda _: trimmed_at.append(pages))
    for pages in [100, 120, 130, 90, 124, 200, 200, 240, 251]:  # noqa: B007
        trimmer.after_step()
    assert trimmed_at == [130, 200, 251]
