"""Declaring and launching kernels."""

import os
import tempfile
from collections.abc import Callable
from inspect import get_annotations
from pathlib import Path
from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl

from artasr.folders import cache_root

_INTERPRETED_MULTIPROCESSORS = 40  # as a T4 has


def kernel(function: Callable[..., None]) -> Any:
    """Compile once for all sizes. Triton would do so anew for each integer or address that 16 divides, and for 1."""
    kinds = get_annotations(function)
    return triton.jit(
        function,
        do_not_specialize=[name for name, kind in kinds.items() if kind is tl.int64 or kind is tl.int32],
        do_not_specialize_on_alignment=[name for name, kind in kinds.items() if kind is tl.tensor],
    )


def launch(kernel: Any, grid: tuple[int, ...], *arguments: Any, warps: int = 4) -> None:
    """Run a kernel on the device of its first argument."""
    # Unless it is told that it may take them all, NVIDIA's assembler spills registers to fit more programs.
    options = {"maxnreg": 255} if torch.version.hip is None else {}
    # Triton launches on the current device, wherever the tensors are. Its interpreter computes with NumPy,
    # which would warn of every log(0).
    with torch.cuda.device_of(arguments[0]), np.errstate(all="ignore"):
        kernel[grid](*arguments, num_warps=warps, **options)


def find_cache() -> None:
    """Triton cannot compile without a folder to write, and on a cluster the home folder is often read-only."""
    if "TRITON_CACHE_DIR" in os.environ:
        return
    try:
        (usual := Path(triton.knobs.cache.dir)).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=usual).close()
    except OSError:
        os.environ["TRITON_CACHE_DIR"] = str(cache_root() / "compiled" / "triton")


def count_multiprocessors(device: torch.device) -> int:
    if device.type != "cuda":
        return _INTERPRETED_MULTIPROCESSORS
    return torch.cuda.get_device_properties(device).multi_processor_count
