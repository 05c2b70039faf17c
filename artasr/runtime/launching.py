"""Starting a node's other ranks, unless Slurm, submitit or torchrun has.

Lightning would start them at the first stage, by running the command line again. They are needed before that, and
the command line may be a whole sweep, or another program's. So each is handed the job itself.
"""

import logging
import os
import re
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cloudpickle
import torch

from artasr import progress
from artasr.errors import InputError

logger = logging.getLogger(__name__)

_LOST = (
    "another rank of this job has stopped, and its own messages say why; run the same command again to go on"
)
_GRACE_SECONDS = 30  # This rank has this long to notice a lost rank by itself.


def is_slurm_task() -> bool:
    """Return whether this process is one of several that srun started, rather than an allocation's shell."""
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1 and "SLURM_PROCID" in os.environ


def is_first_rank() -> bool:
    names = (
        "RANK",
        "LOCAL_RANK",
        "NODE_RANK",
        "SUBMITIT_LOCAL_GLOBALID",
        *["SLURM_PROCID"] * is_slurm_task(),
    )
    return all(os.environ.get(name, "0") == "0" for name in names)


def count_ranks(trainer: Mapping[str, Any]) -> tuple[int, int]:
    """Return the number of ranks on each node, and the number of nodes."""
    devices, nodes = trainer.get("devices", 1), trainer.get("num_nodes", 1)
    if devices in ("auto", -1):
        devices = 1 if trainer.get("accelerator") == "cpu" else max(torch.cuda.device_count(), 1)
    elif isinstance(devices, list):
        devices = len(devices)
    if type(devices) is not int or devices < 1:
        raise InputError(
            f"trainer.devices must be a number from 1 up, a list like [0,2], or auto; got {devices}"
        )
    if (tasks := _tasks()) > 1 and tasks not in (devices * nodes, nodes):
        raise InputError(
            f"the job has {tasks} tasks, and the trainer {devices} device(s) on each of {nodes} node(s); "
            "make trainer.devices and trainer.num_nodes match the allocation"
        )
    return devices, nodes


@contextmanager
def launched(trainer: Mapping[str, Any], job: Callable[[], object]) -> Iterator[int]:
    """Start any further ranks on `job`, and yield the world size. The environment then tells Lightning of them."""
    devices, nodes = count_ranks(trainer)
    if devices * nodes == 1:
        yield 1
        return
    with ExitStack() as stack:
        progress.follow(not is_first_rank())
        stack.callback(progress.follow, False)
        is_started = "LOCAL_RANK" in os.environ or _tasks() == devices * nodes
        if "LOCAL_RANK" not in os.environ:
            stack.enter_context(_environment(_meeting_place(devices, nodes)))
        if not is_started and devices > 1:
            stack.enter_context(_followers(job, devices))
        try:
            yield devices * nodes
        except RuntimeError as error:
            if isinstance(error, torch.distributed.DistNetworkError | torch.distributed.DistStoreError):
                raise InputError(
                    f"the ranks could not meet ({str(error).splitlines()[0]}); check MASTER_ADDR and MASTER_PORT"
                ) from error
            if re.search("gloo|by peer", str(error)):
                raise InputError(_LOST) from error
            raise


def _tasks() -> int:
    """Return how many processes a launcher has started for this job."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return int(os.environ["WORLD_SIZE"])
    return int(
        os.environ["SLURM_STEP_NUM_TASKS"] if is_slurm_task() else os.environ.get("SUBMITIT_LOCAL_NTASKS", 1)
    )


def _meeting_place(devices: int, nodes: int) -> dict[str, str]:
    """Return the rendezvous variables. Tasks that a launcher started agree on a port by their job's number."""
    names = (
        ("SLURM_LOCALID", "SLURM_JOB_ID")
        if is_slurm_task()
        else ("SUBMITIT_LOCAL_LOCALID", "SUBMITIT_LOCAL_JOB_ID")
    )
    place, job = {"LOCAL_RANK": os.environ.get(names[0], "0")}, os.environ.get(names[1])
    if int(place["LOCAL_RANK"]) >= devices:
        raise InputError(f"this node has more tasks than trainer.devices; add --ntasks-per-node={devices}")
    if "MASTER_PORT" not in os.environ and (nodes == 1 or is_slurm_task()):
        place["MASTER_PORT"] = str(20_000 + int(job) % 10_000 if job else _free_port())
    if nodes == 1:
        place |= {"MASTER_ADDR": "127.0.0.1", "NODE_RANK": "0"}
        if sys.platform == "linux":
            place["GLOO_SOCKET_IFNAME"] = "lo"
    elif is_slurm_task():
        from lightning.pytorch.plugins.environments import SLURMEnvironment

        hosts = os.environ.get("SLURM_STEP_NODELIST") or os.environ["SLURM_NODELIST"]
        place["MASTER_ADDR"] = os.environ.get("MASTER_ADDR") or SLURMEnvironment.resolve_root_node_address(
            hosts
        )
        place["NODE_RANK"] = os.environ["SLURM_NODEID"]
    elif missing := [name for name in ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK") if name not in os.environ]:
        raise InputError(
            f"trainer.num_nodes is {nodes}, but {', '.join(missing)} is not set; on each node set MASTER_ADDR and "
            "MASTER_PORT to the first node's, and NODE_RANK to 0, 1 and so on; or add hydra/launcher=slurm"
        )
    return place


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def _environment(changes: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _followers(job: Callable[[], object], devices: int) -> Iterator[None]:
    """Start the node's other ranks. Each ends when its stdin closes, so none outlives this process, however it dies."""
    try:
        pickled = cloudpickle.dumps(job)  # which also takes the classes of a script or a notebook
    except Exception as error:  # it is the user's objects that fail, in any way
        raise InputError(
            f"a callback or logger cannot be sent to the other ranks ({error}); name it in the config by its _target_"
        ) from error
    usual, is_over = torch.get_num_threads(), threading.Event()
    threads = usual if "OMP_NUM_THREADS" in os.environ else max(usual // devices, 1)
    shared = os.environ | {"OMP_NUM_THREADS": str(threads), "PYTHONPATH": os.pathsep.join(sys.path)}
    command, processes = [sys.executable, "-P", "-m", "artasr.cli.follower"], []
    torch.set_num_threads(threads)
    try:
        for number in range(1, devices):
            process: Any = subprocess.Popen(
                command, stdin=subprocess.PIPE, env=shared | {"LOCAL_RANK": str(number)}
            )
            processes.append(process)
            process.stdin.write(b"%d\n%b" % (len(pickled), pickled))
            process.stdin.flush()
            threading.Thread(target=_watch, args=(process, is_over), daemon=True).start()
        yield
    finally:
        is_over.set()
        torch.set_num_threads(usual)
        for process in processes:
            with suppress(OSError):
                process.stdin.close()
            process.kill()
            process.wait()


def _watch(process: subprocess.Popen, is_over: threading.Event) -> None:
    """Exit if a follower fails: a rank that waits to meet a dead one, or on its GPU, would wait for half an hour."""
    if process.wait() and not is_over.wait(_GRACE_SECONDS):
        logger.error(_LOST)
        os._exit(2)
