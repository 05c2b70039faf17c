"""Where a loaded recogniser runs."""

import torch

from artasr.errors import InputError
from artasr.runtime.devices import gpu_or_cpu, try_out


def choose_device(name: str) -> torch.device:
    """The device called `name`; "auto" is a CUDA GPU if there is one, and otherwise the CPU."""
    try:
        device = torch.device(gpu_or_cpu() if name == "auto" else name)
    except RuntimeError as error:
        raise InputError(
            f'the device "{name}" is not available here; use "cpu", "cuda" or "cuda:1"'
        ) from error
    return try_out(device, 'use "cpu"')
