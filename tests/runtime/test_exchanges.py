"""What the ranks send each other, in three forked processes over gloo."""

import multiprocessing
import os
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from artasr.errors import InputError
from artasr.runtime import ranks

MEGABYTE = 2**20


def on_three_ranks(work, folder):
    with ProcessPoolExecutor(3, multiprocessing.get_context("fork")) as pool:
        return list(pool.map(partial(as_rank, work, folder), range(3), timeout=120))


def as_rank(work, folder, rank):
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    torch.set_num_threads(1)
    torch.distributed.init_process_group("gloo", f"file://{folder}/store", rank=rank, world_size=3)
    with ranks.working_together():
        return work()


def mixed(seed):
    generator = torch.Generator().manual_seed(seed)
    table = torch.randn(700 * seed + 3, 500, generator=generator)
    small = [torch.randint(9, (length,), generator=generator).short() for length in range(40)]
    return [table, table.T, table[::2, 1], table[:0], table[0, 0], table.bfloat16(), table > 0, *small, seed]


def exchange():
    everyone = [mixed(rank) for rank in range(3)]
    assert_close(ranks.by_first(lambda: mixed(ranks.rank() + 2)), mixed(2), rtol=0, atol=0)
    assert_close(ranks.gathered(lambda: mixed(ranks.rank())), everyone, rtol=0, atol=0)
    assert_close(ranks.to_first(mixed(ranks.rank())), [] if ranks.rank() else everyone, rtol=0, atol=0)
    assert ranks.each(str, range(7), "") == list("0123456")

    def refuse():
        if ranks.rank() == 2:
            raise InputError("only here")

    with pytest.raises(InputError, match="only here"):
        ranks.gathered(refuse)
    torch.manual_seed(ranks.rank())
    ranks.agree_on(layer := torch.nn.Linear(2, 2))
    return layer.weight.tolist()


def test_values_arrive_whole(tmp_path):
    weights = on_three_ranks(exchange, tmp_path)
    assert weights == [torch.nn.Linear(2, 2).weight.tolist()] * 3


def peaks():
    """The most that Python and NumPy hold, in payloads."""
    payload, found = [np.ones(MEGABYTE // 4, np.uint8) for _ in range(64)], []
    for exchange in (ranks.by_first, ranks.gathered):
        tracemalloc.start()
        exchange(lambda: payload if ranks.rank() == 0 else None)
        found.append(tracemalloc.get_traced_memory()[1] / (16 * MEGABYTE))
        tracemalloc.stop()
    return found


def test_a_large_value_is_held_once_on_each_rank(tmp_path):
    sender, *receivers = on_three_ranks(peaks, tmp_path)
    assert max(sender) < 0.25 and all(1 <= peak < 1.25 for found in receivers for peak in found)
