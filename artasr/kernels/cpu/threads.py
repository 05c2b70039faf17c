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
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from artasr.kernels.cpu.simd import LANES, inline


def _find_team_starter() -> int:
    """Find OpenMP's `GOMP_parallel` through torch's own library, so that it is the copy which torch uses."""
    for name in ("libtorch_cpu.so", "libtorch_cpu.dylib"):
        if (library := Path(torch.__file__).parent / "lib" / name).exists():
            starter = getattr(ctypes.CDLL(str(library)), "GOMP_parallel", 0)
            return ctypes.cast(starter, ctypes.c_void_p).value or 0
    return 0


_team_starter = _find_team_starter()  # its address, or 0
_team_process = os.getpid()  # a team does not survive a fork
_STARTER, _THREADS = 1, 2  # their places in a counter, after the next task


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


@intrinsic
def done_by_team(_: Any, counter: Any) -> Any:
    """A worker's first step. If a team is wanted, call the worker again on all its threads, and give True.

    In a team that Python started, each thread would wait for the GIL on its way in and out.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = context.make_array(counter)(context, builder, values[0]).data
        of_starter, of_threads = (cgutils.gep(builder, numbers, place) for place in (_STARTER, _THREADS))
        is_wanted = cgutils.is_not_null(builder, starter := builder.load(of_starter))
        with builder.if_then(is_wanted):
            builder.store(starter.type(0), of_starter)  # so that the members go on to the work
            _call_in_team(context, builder, starter, builder.trunc(builder.load(of_threads), cgutils.int32_t))
        return is_wanted

    return numba.boolean(counter), generate


def _call_in_team(context: Any, builder: Any, starter: Any, threads: Any) -> None:
    """Emit `GOMP_parallel(member, call, threads, 0)`, where each member calls the function that is being compiled."""
    worker, convention, kinds = builder.function, context.call_conv, context.fndesc.argtypes
    arguments = cgutils.make_anonymous_struct(builder, convention.decode_arguments(builder, kinds, worker))
    member = ir.Function(
        builder.module, ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t]), f"{worker.name}.member"
    )
    member.linkage = "internal"

    inside = ir.IRBuilder(member.append_basic_block())
    given = inside.load(inside.bitcast(member.args[0], arguments.type.as_pointer()))
    given = cgutils.unpack_tuple(inside, given, len(kinds))
    status, _ = convention.call_function(inside, worker, context.fndesc.restype, kinds, given)
    # An exception, such as MemoryError, cannot pass through OpenMP. It is left beside the arguments, and raised after.
    failure = cgutils.make_anonymous_struct(inside, status)
    call_type = ir.LiteralStructType([arguments.type, failure.type])
    with inside.if_then(status.is_error):
        inside.store(
            failure, cgutils.gep(inside, inside.bitcast(member.args[0], call_type.as_pointer()), 0, 1)
        )
    inside.ret_void()

    call = cgutils.alloca_once_value(builder, builder.insert_value(call_type(None), arguments, 0))
    parallel = ir.FunctionType(ir.VoidType(), [member.type, call.type, threads.type, threads.type])
    builder.call(builder.inttoptr(starter, parallel.as_pointer()), [member, call, threads, threads.type(0)])
    left = type(status)(
        *cgutils.unpack_tuple(builder, builder.load(cgutils.gep(builder, call, 0, 1)), len(status))
    )
    with builder.if_then(left.is_error):
        convention.return_status_propagate(builder, left)


def share_tasks(worker: Callable[..., None], tasks: int, *arguments: Any) -> None:
    """Run `worker(counter, *arguments)` on each thread.

    The worker must first return if `done_by_team(counter)`, or it may get only one thread. It then calls
    `next_task(counter)` until none is left.
    """
    threads = torch.get_num_threads() if tasks > 1 else 1
    starter = _team_starter if threads > 1 and os.getpid() == _team_process else 0
    counter = np.array([0, starter, threads], np.int64)
    if starter or threads == 1:
        worker(counter, *arguments)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: worker(counter, *arguments), range(min(tasks, threads))))
