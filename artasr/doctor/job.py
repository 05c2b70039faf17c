"""Whether a job's ranks can meet and exchange tensors, tried as training would do it."""

import os
import socket
from collections.abc import Callable, Iterator, Sequence

import torch

from artasr.doctor.findings import Finding
from artasr.runtime import ranks
from artasr.runtime.launching import is_first_rank, is_slurm_task, launched

_TOPIC = "ranks"


def layout() -> tuple[int, int]:
    """Count the tasks that srun or torchrun has started, and their nodes."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        tasks = int(os.environ["WORLD_SIZE"])
        return tasks, tasks // int(os.environ["LOCAL_WORLD_SIZE"])
    if is_slurm_task():
        return int(os.environ["SLURM_STEP_NUM_TASKS"]), int(os.environ.get("SLURM_STEP_NUM_NODES", 1))
    return 1, 1


def follower_name() -> str | None:
    """Name this rank, unless it is the first."""
    if layout()[0] == 1 or is_first_rank():
        return None
    return f"rank {os.environ.get('RANK') or os.environ.get('SLURM_PROCID')} on {socket.gethostname()}"


def check_ranks(named: Sequence[str], seat: Callable[[torch.device], None]) -> Iterator[Finding]:
    """`seat` is given this rank's device, if other ranks have the node's other devices."""
    tasks, nodes = layout()
    job = f" in Slurm's job {os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
    if tasks == 1:
        yield Finding(_TOPIC, f"this is one process{job}; to try several ranks, start it by srun or torchrun")
        return
    yield Finding(_TOPIC, f"there are {tasks} tasks on {nodes} node(s){job}")
    if tasks % nodes:
        yield Finding(_TOPIC, "the nodes have unequal numbers of tasks", "fault", "add --ntasks-per-node")
        return
    from artasr.training.trainers import Trainers, quiet_lightning

    options = {
        "accelerator": "cpu" if set(named) == {"cpu"} else "auto",
        "devices": tasks // nodes,
        "num_nodes": nodes,
    }
    with quiet_lightning(), launched(options, lambda: None) as meeting:
        trainers = Trainers(options, meeting)
        if tasks > nodes:
            seat(trainers.device)
        with trainers.connected():
            places = ranks.gathered(lambda: f"{socket.gethostname()} ({trainers.device})")
            total = ranks.add_up(torch.full((1 << 18,), ranks.rank() + 1.0, device=trainers.device))
            is_right = bool((total == tasks * (tasks + 1) / 2).all())
    if not is_right:
        raise AssertionError("the ranks met, but their sum of a tensor is wrong")
    yield Finding(_TOPIC, f"they met and summed a tensor, on {', '.join(places)}")
