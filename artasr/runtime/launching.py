"""Starting a node's other ranks, unless Slurm, submitit or torchrun has.

Lightning would start them at the first stage, by running the command line again. They are needed before that, and
the command line may be a whole sweep, or another program's. So each is handed the job itself.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import torch

from artasr import progress
from artasr.errors import InputError
from artasr.runtime import network
from artasr.runtime.alarm import Alarm, explained
from artasr.runtime.followers import followers, packed
from artasr.runtime.meeting import Meeting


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
        if _tasks() > nodes:  # each task may see only its own GPU
            devices = _tasks() // nodes
    elif isinstance(devices, list):
        devices = len(devices)
    if type(devices) is not int or devices < 1:
        raise InputError(
            f"trainer.devices must be a number from 1 up, a list like [0,2], or auto; got {devices}"
        )
    # srun may start one task a node, which then starts the rest. torchrun starts all.
    allowed = {devices * nodes} if "TORCHELASTIC_RUN_ID" in os.environ else {1, nodes, devices * nodes}
    if (tasks := _tasks()) not in allowed:
        raise InputError(
            f"the job has {tasks} tasks, and the trainer {devices} device(s) on each of {nodes} node(s); "
            "make trainer.devices and trainer.num_nodes match the allocation"
        )
    return devices, nodes


def has_outside_ranks(trainer: Mapping[str, Any]) -> bool:
    """Return whether the job has ranks that this process neither starts nor is."""
    return _tasks() > 1 or trainer.get("num_nodes", 1) != 1


@contextmanager
def launched(trainer: Mapping[str, Any], job: Callable[[], object]) -> Iterator[Meeting | None]:
    """Start any further ranks on `job`, and yield their meeting. The environment then tells Lightning of them.

    From here on, a failure of any rank is raised on all.
    """
    devices, nodes = count_ranks(trainer)
    if devices * nodes == 1:
        yield None
        return
    with ExitStack() as stack:
        progress.follow(not is_first_rank())
        stack.callback(progress.follow, False)
        starts_others = devices > 1 and "LOCAL_RANK" not in os.environ and _tasks() != devices * nodes
        pickled, is_fleeting = packed(job) if starts_others else b"", starts_others and nodes == 1
        if "LOCAL_RANK" not in os.environ:
            stack.enter_context(environment(_meeting_place(devices, nodes, is_fleeting)))
        alarm = Alarm(_own_rank(devices, nodes), devices * nodes)
        meeting = Meeting(alarm, nodes == 1, is_fleeting)
        stack.enter_context(alarm.armed())
        with explained():
            stack.enter_context(meeting.joined())
            if starts_others:
                stack.enter_context(followers(pickled, devices, alarm))
            address = meeting.wait_for_all()
            network.check_gloo_interfaces()
            if "GLOO_SOCKET_IFNAME" not in os.environ and (interface := network.gloo_interface(address)):
                stack.enter_context(environment({"GLOO_SOCKET_IFNAME": interface}))
            yield meeting


def _own_rank(devices: int, nodes: int) -> int:
    node = os.environ.get("NODE_RANK", os.environ.get("GROUP_RANK", "0" if nodes == 1 else ""))
    found = {name: os.environ.get(name) for name in ("MASTER_ADDR", "MASTER_PORT")} | {"NODE_RANK": node}
    if missing := [name for name, value in found.items() if not value]:
        raise InputError(
            f"the trainer has {devices} device(s) on each of {nodes} node(s), but {', '.join(missing)} is not set; "
            "on each node set MASTER_ADDR and MASTER_PORT to the first node's, and NODE_RANK to 0, 1 and so on; "
            "or add hydra/launcher=slurm"
        )
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return int(os.environ["RANK"])
    for name, value, limit in (("NODE_RANK", node, nodes), ("LOCAL_RANK", os.environ["LOCAL_RANK"], devices)):
        if not value.isdecimal() or int(value) >= limit:
            raise InputError(f'{name} must be from 0 to {limit - 1} for this trainer; got "{value}"')
    return int(node) * devices + int(os.environ["LOCAL_RANK"])


def _tasks() -> int:
    """Return how many processes a launcher has started for this job."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return int(os.environ["WORLD_SIZE"])
    return int(
        os.environ["SLURM_STEP_NUM_TASKS"] if is_slurm_task() else os.environ.get("SUBMITIT_LOCAL_NTASKS", 1)
    )


def _meeting_place(devices: int, nodes: int, is_fleeting: bool) -> dict[str, str]:
    """Return the rendezvous variables. Tasks that a launcher started agree on a port by their job's number."""
    names = (
        ("SLURM_LOCALID", "SLURM_JOB_ID")
        if is_slurm_task()
        else ("SUBMITIT_LOCAL_LOCALID", "SUBMITIT_LOCAL_JOB_ID")
    )
    place, job = {"LOCAL_RANK": os.environ.get(names[0], "0")}, os.environ.get(names[1])
    # Every task sees how all are spread, as in "3,1" or "2(x2)", so none waits for one that has refused.
    spread = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "") if is_slurm_task() else ""
    counts = set(re.sub(r"\(x\d+\)", "", spread).split(",")) - {""}
    if int(place["LOCAL_RANK"]) >= devices or counts - {str(_tasks() // nodes)}:
        raise InputError(
            f"the job's tasks are not spread as {devices} on each of {nodes} node(s); "
            f"add --nodes={nodes} --ntasks-per-node={devices}"
        )
    if is_fleeting:
        place["MASTER_PORT"] = str(network.free_port())
    elif "MASTER_PORT" not in os.environ and job and (nodes == 1 or is_slurm_task()):
        step = int(os.environ.get("SLURM_STEP_ID", 0))  # a job's steps may run side by side
        place["MASTER_PORT"] = str(20_000 + (int(job) + 997 * step) % 10_000)
    if nodes == 1:
        place |= {"MASTER_ADDR": "127.0.0.1", "NODE_RANK": "0"}
        if loopback := network.gloo_interface("127.0.0.1"):
            place["GLOO_SOCKET_IFNAME"] = loopback
    elif is_slurm_task():
        from lightning.pytorch.plugins.environments import SLURMEnvironment

        hosts = os.environ.get("SLURM_STEP_NODELIST") or os.environ["SLURM_NODELIST"]
        place["MASTER_ADDR"] = os.environ.get("MASTER_ADDR") or SLURMEnvironment.resolve_root_node_address(
            hosts
        )
        place["NODE_RANK"] = os.environ["SLURM_NODEID"]
    return place


@contextmanager
def environment(changes: dict[str, str]) -> Iterator[None]:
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
