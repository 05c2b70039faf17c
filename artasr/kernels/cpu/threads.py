"""Running a compiled kernel on as many threads as torch is set to use.

Numba's own `prange` is avoided: depending on the threading layer that it finds, it aborts the process
after a fork, or when two Python threads call it at once.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import numpy as np
import torch
from numba.extending import intrinsic

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")


def as_array(tensor: torch.Tensor) -> np.ndarray:
    """The contiguous array that a kernel takes; a view where it can be."""
    return np.ascontiguousarray(tensor.numpy(force=True))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="artasr")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


@intrinsic
def next_task(_: Any, counter: Any) -> Any:
    """Take a task number that no other thread gets."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(counter), generate


def share_tasks(worker: Callable[..., None], tasks: int, *arguments: Any) -> None:
    """Run `worker(counter, *arguments)` on each thread; it calls `next_task(counter)` until none is left."""
    counter = np.zeros(1, np.int64)
    others = min(tasks, torch.get_num_threads()) - 1
    helpers = [_pool().submit(worker, counter, *arguments) for _ in range(others)]
    worker(counter, *arguments)
    for helper in helpers:
        if not helper.cancel():
            helper.result()
