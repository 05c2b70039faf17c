"""Side by side in one process, for work that spends much of its time in compiled code."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def sharing_threads(workers: int) -> Iterator[ThreadPoolExecutor]:
    """A pool whose workers each get their share of torch's threads, and this thread's gradient mode."""
    threads, tracks_gradients = torch.get_num_threads(), torch.is_grad_enabled()

    def start() -> None:
        torch.get_num_threads()  # or torch would set this thread's number later, to the usual one
        torch.set_num_threads(max(threads // workers, 1))
        torch.set_grad_enabled(tracks_gradients)

    pool = ThreadPoolExecutor(workers, initializer=start)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)


def map_in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    workers = min(len(items), torch.get_num_threads())
    if workers <= 1:
        yield from map(function, items)
    else:
        with sharing_threads(workers) as pool:
            yield from pool.map(function, items)
