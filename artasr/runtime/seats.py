"""Which device each rank of a training run gets."""

import logging
import os
import socket
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import torch

from artasr.errors import InputError
from artasr.runtime.devices import describe, gpu_advice, gpu_or_cpu, missing_gpu, refuse_mps, slurm_booking
from artasr.runtime.launching import environment

logger = logging.getLogger(__name__)


class Seat(NamedTuple):
    host: str
    device: str
    gpu: str | None  # its UUID, since tasks that each see one GPU all call it cuda:0

    @classmethod
    def at(cls, device: torch.device) -> "Seat":
        gpu = str(torch.cuda.get_device_properties(device).uuid) if device.type == "cuda" else None
        return cls(socket.gethostname(), describe(device), gpu)


def choose_accelerator(asked: Any) -> Any:
    """Return Lightning's `accelerator` for the configured one. Its own "auto" and "gpu" would take Apple's GPU."""
    refuse_mps(str(asked), "use trainer=cpu")
    booking = slurm_booking()
    if asked == "cpu" and booking:
        logger.warning("Slurm has booked a GPU for this job (%s), and trainer=cpu leaves it idle", booking)
    if asked == "auto" and not booking:
        return gpu_or_cpu()
    if asked not in ("auto", "gpu", "cuda"):
        return asked
    if (cause := missing_gpu()) is None:
        return "cuda"
    if torch.backends.mps.is_available():
        refuse_mps("mps", "use trainer=cpu")
    wish = f"Slurm has booked a GPU for this job ({booking})" if booking else "the trainer asks for a GPU"
    raise InputError(f"{wish}, but none can be used ({cause}); {gpu_advice(cause)}, or use trainer=cpu")


def sees_only_own_gpu(ranks_on_node: int) -> bool:
    """Return whether the launcher has hidden the other ranks' GPUs, as `srun --gpus-per-task=1` does."""
    return ranks_on_node > 1 and torch.cuda.device_count() == 1


def without_peer_access(is_needed: bool) -> AbstractContextManager[None]:
    """NCCL cannot map the memory of a GPU that is hidden from it, so such ranks go through the host's."""
    is_unset = "NCCL_P2P_DISABLE" not in os.environ
    return environment({"NCCL_P2P_DISABLE": "1"} if is_needed and is_unset else {})


def check_seats(seats: Sequence[Seat]) -> None:
    """Refuse what would hang or crash the process group: ranks with and without a GPU, or two on one."""
    without = [rank for rank, seat in enumerate(seats) if seat.gpu is None]
    if 0 < len(without) < len(seats):
        raise InputError(
            f"rank {without[0]} on {seats[without[0]].host} has no GPU, and other ranks have; "
            "trainer.accelerator=gpu shows why, and trainer.accelerator=cpu does without"
        )
    for (host, gpu), count in Counter((seat.host, seat.gpu) for seat in seats).items():
        if gpu is not None and count > 1:
            raise InputError(
                f"{count} ranks on {host} have the same GPU, and each needs its own; lower trainer.devices, "
                "or book a GPU for each, as with --gpus-per-node"
            )


def describe_seats(seats: Sequence[Seat]) -> str:
    """Name each node's devices, as in "cpu (4 threads) of ash; 2 ranks"."""
    hosts: dict[str, dict[str, None]] = {}
    for seat in seats:
        hosts.setdefault(seat.host, {})[seat.device] = None
    alike: dict[str, list[str]] = {}
    for host, devices in hosts.items():
        alike.setdefault(", ".join(devices), []).append(host)
    places = " and ".join(f"{devices} of {', '.join(names)}" for devices, names in alike.items())
    return f"{places}; {len(seats)} rank{'s' * (len(seats) > 1)}"
