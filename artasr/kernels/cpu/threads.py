"""Running a compiled kernel on as many threads as torch is set to use.

The threads are torch's own OpenMP team where that can be reached. Its idle threads spin for milliseconds
after each torch operation, and a second pool would have to fight them for the cores. Numba's `prange` is
avoided: depending on the threading layer that it finds, it aborts the process after a fork, or when two
Python threads call it at once.
"""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from numba.extending import intrinsic

from artasr.kernels.cpu.simd import LANES, inline


def _find_team_starter() -> Callable[..., Any] | None:
    """Find OpenMP's `GOMP_parallel` through torch's own library, so that it is the copy which torch uses."""
    for name in ("libtorch_cpu.so", "libtorch_cpu.dylib"):
        if (library := Path(torch.__file__).parent / "lib" / name).exists():
            return getattr(ctypes.CDLL(str(library)), "GOMP_parallel", None)
    return None


_TeamJob = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_start_team = _find_team_starter()
_team_process = os.getpid()  # a team does not survive a fork


def as_array(tensor: torch.Tensor) -> np.ndarray:
    """The contiguous array that a kernel takes; a view where it can be."""
    return np.ascontiguousarray(tensor.numpy(force=True))


def wide_enough(values: torch.Tensor) -> torch.Tensor:
    """The kernels read a whole vector of a frame's values at once."""
    return (
        values
        if values.shape[-1] >= LANES
        else torch.nn.functional.pad(values, (0, LANES - values.shape[-1]))
    )


@intrinsic
def next_task(_: Any, counter: Any) -> Any:
    """Take a task number that no other thread gets."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(counter), generate


@inline
def next_pending(counter: np.ndarray, pending: np.ndarray) -> int:
    """Take tasks until one is pending, or none is left."""
    task = next_task(counter)
    while task < len(pending) and not pending[task]:
        task = next_task(counter)
    return task


def share_tasks(worker: Callable[..., None], tasks: int, *arguments: Any) -> None:
    """Run `worker(counter, *arguments)` on each thread; it calls `next_task(counter)` until none is left."""
    counter, threads = np.zeros(1, np.int64), torch.get_num_threads()
    if tasks <= 1 or threads == 1:
        worker(counter, *arguments)
        return
    errors: list[BaseException] = []

    def work(_: object) -> None:
        try:
            worker(counter, *arguments)
        except BaseException as error:  # nothing may be raised through OpenMP, not even an interrupt
            errors.append(error)

    if _start_team is not None and os.getpid() == _team_process:
        _start_team(_TeamJob(work), None, threads, 0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            pool.map(work, range(min(tasks, threads)))
    if errors:
        raise errors[0]
