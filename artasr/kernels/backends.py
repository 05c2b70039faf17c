"""Choosing a back end. Each is imported only when it is needed."""

import threading
import warnings
from functools import cache
from importlib import import_module
from types import ModuleType

import torch

from artasr.compiling.notices import announce_compiling

BACKENDS = ("reference", "cpu", "triton")
QUIET_SECONDS = 3.0  # a check that takes longer is taken to be compiling

_verdicts: dict[torch.device, str] = {}  # the back end that serves as "triton" on each GPU
_checking = threading.Lock()


def backend_name(device: torch.device) -> str:
    """Name the back end that serves `device` by default: "triton" or "cpu".

    Triton's kernels are compared with the reference on their first use on each GPU. If they fail, or cannot be
    built, that GPU's tensors go to the CPU kernels, after one warning.
    """
    if device.type != "cuda":
        return "cpu"
    if device.index is None:
        device = torch.device("cuda", torch.cuda.current_device())
    return _verdicts.get(device) or _check(device)


def choose_backend(name: str | None, device: torch.device, segmental: bool = False) -> ModuleType:
    """Give the module called `name`, or the fastest that can be trusted on `device`.

    A GPU on which Triton's kernels fail does not get them, even when they are asked for by name.
    """
    if name is None or (name == "triton" and device.type == "cuda"):
        name = backend_name(device)
    elif name not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}; got {name!r}")
    elif name == "triton" and not (device.type == "cpu" and _triton_is_interpreted()):
        raise ValueError(
            f'backend="triton" cannot run on these {device.type} tensors. It needs Triton installed, and '
            "either CUDA tensors, or CPU tensors and TRITON_INTERPRET=1 set before Python starts"
        )
    return _module(name, ".segments" if segmental else "")


def mixture_backend(name: str) -> ModuleType:
    """Give the Gaussian kernels of the back end that `backend_name` named."""
    return _module(name, ".mixtures")


@cache
def _module(name: str, part: str) -> ModuleType:
    return import_module(f"artasr.kernels.{name}{part}")


def _triton_is_interpreted() -> bool:
    try:
        return import_module("artasr.kernels.triton").INTERPRETED
    except ImportError:
        return False


def _check(device: torch.device) -> str:
    with _checking:
        if device not in _verdicts:
            fault = _triton_fault(device)
            _verdicts[device] = "triton" if fault is None else "cpu"
            if fault is not None:
                warnings.warn(
                    f"The Triton kernels cannot be used on {device}, so its tensors are copied to the CPU "
                    f"kernels and back. They need Triton and a C compiler. {fault}",
                    RuntimeWarning,
                    stacklevel=1,
                )
        return _verdicts[device]


def _triton_fault(device: torch.device) -> str | None:
    (notice := threading.Timer(QUIET_SECONDS, announce_compiling, ["GPU"])).start()
    try:
        import_module("artasr.kernels.triton.self_check").compare_with_reference(device)
    except Exception as error:  # a missing package, compiler or driver each raises its own kind
        # Full memory says nothing about the kernels, so the next call checks again. Drivers only name it.
        if isinstance(error, torch.OutOfMemoryError | MemoryError) or "out of memory" in str(error).lower():
            raise
        return f"{type(error).__name__}: {error}"
    finally:
        notice.cancel()
    return None
