"""Choosing a back end. Each is imported only when it is needed."""

import threading
import warnings
from importlib import import_module
from types import ModuleType

import torch

BACKENDS = ("reference", "cpu", "triton")

_verdicts: dict[torch.device, str] = {}  # the back end that serves as "triton" on each GPU
_checking = threading.Lock()


def choose_backend(name: str | None, device: torch.device, segmental: bool = False) -> ModuleType:
    """Give the module called `name`, or the fastest that can be trusted on `device`.

    Triton's kernels are compared with the reference on their first use on each GPU. If they fail, that GPU
    gets the reference, after one warning, even when "triton" was asked for by name.
    """
    if name is None:
        name = "triton" if device.type == "cuda" else "cpu"
    if name not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}; got {name!r}")
    if name == "triton" and device.type == "cuda":
        name = _trusted_on(device)
    elif name == "triton" and not (device.type == "cpu" and _triton_is_interpreted()):
        raise ValueError(
            f'backend="triton" cannot run on these {device.type} tensors. It needs Triton installed, and '
            "either CUDA tensors, or CPU tensors and TRITON_INTERPRET=1 set before Python starts"
        )
    return import_module(f"artasr.kernels.{name}.segments" if segmental else f"artasr.kernels.{name}")


def _triton_is_interpreted() -> bool:
    try:
        return import_module("artasr.kernels.triton").INTERPRETED
    except ImportError:
        return False


def _trusted_on(device: torch.device) -> str:
    with _checking:
        if device not in _verdicts:
            fault = _triton_fault(device)
            _verdicts[device] = "triton" if fault is None else "reference"
            if fault is not None:
                warnings.warn(
                    f"The Triton kernels cannot be used on {device}, so the much slower reference back end "
                    f"runs in their place. {fault}",
                    RuntimeWarning,
                    stacklevel=1,
                )
        return _verdicts[device]


def _triton_fault(device: torch.device) -> str | None:
    try:
        import_module("artasr.kernels.triton.self_check").compare_with_reference(device)
    except Exception as error:  # a missing package, compiler or driver each raises its own kind
        # Full memory says nothing about the kernels, so the next call checks again. Drivers only name it.
        if isinstance(error, torch.OutOfMemoryError | MemoryError) or "out of memory" in str(error).lower():
            raise
        return f"{type(error).__name__}: {error}"
    return None
