"""Which devices there are, and why torch may not see a GPU that is there."""

import os
import subprocess
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch

from artasr.doctor.findings import Finding, guarded
from artasr.errors import InputError
from artasr.runtime.devices import describe, gpu_advice, missing_gpu, slurm_booking, try_out

_TOPIC = "devices"


def check_devices(
    named: Sequence[str], seat: torch.device | None, accept: Callable[[torch.device], None]
) -> Iterator[Finding]:
    """Try the `named` devices, or else the CPU and this rank's `seat` or every GPU. `accept` gets those that work."""
    yield from guarded(_TOPIC, "the search for a GPU", _check_driver, "see whether nvidia-smi finds a GPU")
    if not named:
        count = 0 if missing_gpu() else torch.cuda.device_count()
        named = ["cpu", *([str(seat)] if seat else (f"cuda:{index}" for index in range(count)))]
    for name in dict.fromkeys(named):
        yield from guarded(_TOPIC, name, partial(_check_device, name, accept))


def _check_driver() -> Iterator[Finding]:
    cause, cards = missing_gpu(), _nvidia_cards()
    seen = f"nvidia-smi lists {'; '.join(cards)}" if cards else ""
    if cause is None:
        built = f"ROCm {torch.version.hip}" if torch.version.hip else f"CUDA {torch.version.cuda}"
        yield Finding(_TOPIC, "; ".join(filter(None, [f"torch was built for {built}", seen])))
    elif booking := slurm_booking():
        text = f"Slurm has booked a GPU ({booking}), but none can be used: {cause}"
        yield Finding(_TOPIC, text, "fault", gpu_advice(cause))
    elif cards and (hiding := os.environ.get("CUDA_VISIBLE_DEVICES")) in ("", "-1", "NoDevFiles"):
        yield Finding(_TOPIC, f'{seen}, which CUDA_VISIBLE_DEVICES="{hiding}" hides')
    elif cards and "without CUDA" in cause:  # which may be meant
        yield Finding(_TOPIC, f"{seen}, but {cause}", "warning", f"to use the GPU, {gpu_advice(cause)}")
    elif cards or "too old" in cause:
        text = "; ".join(filter(None, [f"torch cannot use the GPU: {cause}", seen]))
        is_known = "too old" in cause
        fix = (
            gpu_advice(cause)
            if is_known
            else "check CUDA_VISIBLE_DEVICES, and that a container is given the GPU"
        )
        yield Finding(_TOPIC, text, "fault", fix)
    else:
        yield Finding(_TOPIC, f"there is no GPU, so the CPU does the work ({cause})")


def _nvidia_cards() -> list[str]:
    """Ask the driver, which knows of cards that torch cannot use."""
    command = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    try:
        lines = subprocess.check_output(
            command, text=True, stderr=subprocess.DEVNULL, timeout=30
        ).splitlines()
    except (OSError, subprocess.SubprocessError):
        return []
    return list(dict.fromkeys(" with driver ".join(line.rsplit(", ", 1)) for line in lines if line.strip()))


def _check_device(name: str, accept: Callable[[torch.device], None]) -> Iterator[Finding]:
    try:
        device = torch.device(name)
    except RuntimeError as error:
        raise InputError("it is not a device's name; give cpu, cuda or cuda:N") from error
    device = try_out(device, "name another --device, or install a torch that suits the card and its driver")
    text = describe(device)
    if device.type == "cuda":
        card = torch.cuda.get_device_properties(device)
        text += f", compute capability {card.major}.{card.minor}, {card.total_memory / 1e9:.0f} GB"
    yield Finding(_TOPIC, text)
    if device.type == "cpu" and hasattr(os, "sched_getaffinity"):
        threads, cores = torch.get_num_threads(), len(os.sched_getaffinity(0))
        if threads > cores:
            text = f"torch has {threads} threads, but this process may use only {cores} core(s)"
            yield Finding(_TOPIC, text, "warning", f"set OMP_NUM_THREADS={cores}, or book more cores")
    accept(device)
