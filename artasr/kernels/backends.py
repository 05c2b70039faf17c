"""Choosing a back end. Each is imported only when it is needed."""

from importlib import import_module
from types import ModuleType

import torch

BACKENDS = ("reference", "cpu", "triton")


def choose_backend(name: str | None, device: torch.device) -> ModuleType:
    """Give the module called `name`, or the fastest that can be trusted on `device`."""
    if name is None:
        name = "triton" if device.type == "cuda" else "cpu"
    if name not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}; got {name!r}")
    return import_module(f"artasr.kernels.{name}")
