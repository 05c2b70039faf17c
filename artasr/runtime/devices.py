"""Whether there is a GPU to use, and if there is none, why."""

import logging
import os
import warnings

import torch

from artasr.errors import InputError

logger = logging.getLogger(__name__)

_SLURM_GPUS = ("SLURM_STEP_GPUS", "SLURM_JOB_GPUS", "SLURM_GPUS_ON_NODE")
_NONE_EXPECTED = ("Found no NVIDIA driver", "No CUDA GPUs are available", "No HIP GPUs", "without CUDA")


def missing_gpu() -> str | None:
    """Say why torch can use no GPU, or return None if it can."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "CUDA initialization")  # `init` gives the same cause as an error
        if torch.cuda.is_available():
            return None
        try:
            torch.cuda.init()
        except AssertionError:
            return f"torch {torch.__version__} was built without CUDA"
        except RuntimeError as error:
            return " ".join(str(error).split()).partition(" Please ")[0].rstrip(".")
    return "torch finds no GPU"


def slurm_booking() -> str | None:
    """Return the variable by which Slurm says that this job has a GPU, as NAME=VALUE."""
    for name in _SLURM_GPUS:
        value = os.environ.get(name, "")
        if value and (name, value) != ("SLURM_GPUS_ON_NODE", "0"):  # the others list the GPUs, from 0
            return f"{name}={value}"
    return None


def gpu_or_cpu() -> str:
    """Return "cuda" if it can be used, or else "cpu", with a warning if a GPU was to be expected."""
    if (cause := missing_gpu()) is None:
        return "cuda"
    # Other schedulers name a job's GPUs in this variable.
    is_given = os.environ.get("CUDA_VISIBLE_DEVICES", "") not in ("", "-1", "NoDevFiles")
    if is_given or slurm_booking() or not any(words in cause for words in _NONE_EXPECTED):
        logger.warning("the GPU cannot be used, so the CPU is (%s); %s", cause, gpu_advice(cause))
    return "cpu"


def gpu_advice(cause: str) -> str:
    if "too old" in cause:
        return f"update the driver, or install a torch that was built for a CUDA before {torch.version.cuda}"
    if "without CUDA" in cause:
        return "install a torch with CUDA"
    return "see whether nvidia-smi finds a GPU"


def refuse_mps(kind: str, fix: str) -> None:
    if kind == "mps":
        raise InputError(f"Apple's GPU (mps) has no float64, which artasr's statistics need; {fix}")


def try_out(device: torch.device, fix: str) -> torch.device:
    """Run a kernel there, since torch also lists cards that it has no code for. Return the device with its index."""
    refuse_mps(device.type, fix)
    try:
        return (torch.zeros(1, dtype=torch.float64, device=device) + 1).device
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        cause = (device.type == "cuda" and missing_gpu()) or str(error).strip().partition("\n")[0][:200]
        raise InputError(f'the device "{device}" is not available here ({cause}); {fix}') from error


def describe(device: torch.device) -> str:
    if device.type == "cuda":
        return f"{device} ({torch.cuda.get_device_name(device)})"
    threads = torch.get_num_threads()
    return f"{device} ({threads} thread{'s' * (threads > 1)})"


def precision_for(device: torch.device) -> str:
    """Only a network runs in half precision. Its scores reach the kernels as float32."""
    if device.type != "cuda":
        return "32-true"
    return "bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "16-mixed"
