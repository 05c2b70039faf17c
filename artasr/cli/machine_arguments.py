"""The flags of `artasr doctor` and `artasr cache`."""

import argparse
from collections.abc import Callable
from dataclasses import fields

from artasr.doctor.sizes import Sizes

_DOCTOR_EXAMPLES = """examples:
  artasr doctor
  artasr doctor --device cuda:1 --utterances 128
  srun --nodes=2 --ntasks-per-node=4 --gpus-per-node=4 artasr doctor --no-speed"""
_CACHE_SETTINGS = "ARTASR_CACHE sets its folder, and ARTASR_CACHE_LIMIT its limit, such as 50GB or none."


def add_machine_commands(
    command: Callable[..., argparse.ArgumentParser], positive: Callable[[str], int]
) -> None:
    doctor = command(
        "doctor", "machine", "check this machine or job, and time the kernels on it", _DOCTOR_EXAMPLES
    )
    doctor.add_argument(
        "--device",
        action="append",
        default=[],
        help="cpu, cuda, cuda:1, ...; may be repeated; by default all",
    )
    doctor.add_argument("--no-speed", action="store_true", help="do not time the kernels")
    doctor.add_argument("--threads", type=positive, metavar="N", help="of the CPU; by default torch's choice")
    for size in fields(Sizes):
        summary = f"in the timed batch; by default {size.default}"
        doctor.add_argument(f"--{size.name}", type=positive, default=size.default, metavar="N", help=summary)
    cache = command("cache", "machine", "print where the cache is, its size and its limit", _CACHE_SETTINGS)
    cache.add_argument("--clear", action="store_true", help="remove all that no running job uses")
