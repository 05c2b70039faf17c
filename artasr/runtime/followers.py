"""The further ranks of a node, which its first rank starts and outlives."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import torch

from artasr.errors import InputError
from artasr.runtime.alarm import Alarm
from artasr.runtime.failures import Failure
from artasr.runtime.network import listener


def packed(job: Callable[[], object]) -> bytes:
    try:
        return cloudpickle.dumps(job)  # which also takes the classes of a script or a notebook
    except Exception as error:  # it is the user's objects that fail, in any way
        raise InputError(
            f"a callback or logger cannot be sent to the other ranks ({error}); name it in the config by its _target_"
        ) from error


@contextmanager
def followers(job: bytes, devices: int, alarm: Alarm) -> Iterator[None]:
    """Each connects to a port of this process, and ends when that closes. So none is left, however this one dies."""
    usual, is_over = torch.get_num_threads(), threading.Event()
    threads = usual if "OMP_NUM_THREADS" in os.environ else max(usual // devices, 1)
    shared = os.environ | {"OMP_NUM_THREADS": str(threads), "PYTHONPATH": os.pathsep.join(sys.path)}
    processes: list[subprocess.Popen] = []

    def attend(process: Any, rank: int) -> None:
        with suppress(OSError), process.stdin:
            process.stdin.write(job)
        if (status := process.wait()) and not is_over.is_set():
            alarm.report(Failure.of_exit(status, rank))

    torch.set_num_threads(threads)
    with listener(is_local=True) as lifeline:
        command = [sys.executable, "-P", "-m", "artasr.cli.follower", str(lifeline.getsockname()[1])]
        try:
            for number in range(1, devices):
                environment = shared | {"LOCAL_RANK": str(number)}
                processes.append(subprocess.Popen(command, stdin=subprocess.PIPE, env=environment))
                threading.Thread(
                    target=attend, args=(processes[-1], alarm.rank + number), daemon=True
                ).start()
            yield
        finally:
            is_over.set()
            torch.set_num_threads(usual)
            for process in processes:
                process.kill()
                process.wait()
