"""Side by side in one process, for work that spends much of its time in compiled code."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def sharing_threads(workers: int) -> Iterator[ThreadPoolExecutor]:
    """A pool whose workers each get their share of torch's threads, and this thread's gradient mode and GPU."""
    threads, tracks_gradients = torch.get_num_threads(), torch.is_grad_enabled()
    used = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    gpus = [index for index in used if torch.cuda.memory_reserved(index)]
    current = torch.cuda.current_device() if gpus else None
    if gpus:
        _load_linear_algebra(gpus[0])

    def start() -> None:
        torch.get_num_threads()  # or torch would set this thread's number later, to the usual one
        torch.set_num_threads(max(threads // workers, 1))
        torch.set_grad_enabled(tracks_gradients)
        if current in gpus:  # a new thread would otherwise take the first GPU, which is another rank's
            torch.cuda.set_device(current)

    pool = ThreadPoolExecutor(workers, initializer=start)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)


@cache
def _load_linear_algebra(gpu: int) -> None:
    """torch loads its CUDA solvers at their first call, and fails if two threads make that call together."""
    torch.linalg.inv(torch.ones(1, 1).cuda(gpu))


def map_in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    workers = min(len(items), torch.get_num_threads())
    if workers <= 1:
        yield from map(function, items)
    else:
        with sharing_threads(workers) as pool:
            yield from pool.map(function, items)
