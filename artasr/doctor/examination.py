"""The order of the checks. Each part is imported only when its turn comes, since any library may be the broken one."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from artasr import progress
from artasr.doctor.findings import REINSTALL, Finding, guarded
from artasr.doctor.sizes import Sizes

_CHECK_NETWORK = (
    "see the other ranks' messages, and set GLOO_SOCKET_IFNAME and NCCL_SOCKET_IFNAME to the nodes' network"
)


def examine(devices: Sequence[str] = (), sizes: Sizes | None = None, timed: bool = True) -> Iterator[Finding]:
    """Check the versions, ranks, devices, compilers, cache, locks and kernels, and give each finding as it is made.

    A check that fails becomes a finding, and the rest still run. Under srun or torchrun every task must call this.
    A rank other than the first times nothing, and gives only its warnings and faults.

    Args:
        devices: those whose kernels are checked, such as "cuda:1". By default they are the CPU and every GPU, or in
            a job of several tasks, the CPU and this rank's GPU.
        sizes: of the batch that is timed.
        timed: whether to time the kernels beside torch's.
    """
    try:
        from artasr.doctor.job import follower_name

        follower = follower_name()
    except Exception:  # which the checks will report
        follower = None
    if follower is None:
        yield from _findings(devices, (sizes or Sizes()) if timed else None)
        return
    try:
        for finding in _findings(devices, None):
            progress.follow(True)  # each time, since the ranks' meeting ends by undoing it
            if finding.verdict != "ok":
                yield finding._replace(topic=f"{finding.topic}, of {follower}")
    finally:
        progress.follow(False)


def _findings(devices: Sequence[str], sizes: Sizes | None) -> Iterator[Finding]:
    seat: list[Any] = []  # this rank's device, in a job of several tasks
    usable: list[Any] = []

    def versions() -> Iterator[Finding]:
        from artasr.doctor.versions import check_versions

        return check_versions()

    def ranks() -> Iterator[Finding]:
        from artasr.doctor.job import check_ranks

        return check_ranks(devices, seat.append)

    def hardware() -> Iterator[Finding]:
        from artasr.doctor.devices import check_devices

        return check_devices(devices, seat[0] if seat else None, usable.append)

    def compilers() -> Iterator[Finding]:
        from artasr.doctor.compilers import check_compilers

        return check_compilers(any(device.type == "cuda" for device in usable))

    def storage() -> Iterator[Finding]:
        from artasr.doctor.storage import check_storage

        return check_storage()

    def kernels(device: Any) -> Iterator[Finding]:
        from artasr.doctor.exactness import check_kernels

        return check_kernels(device)

    def speed(device: Any, sizes: Sizes) -> Iterator[Finding]:
        from artasr.doctor.speed import time_kernels

        return time_kernels(device, sizes)

    parts = {
        "versions": versions,
        "ranks": ranks,
        "devices": hardware,
        "compilers": compilers,
        "cache": storage,
    }
    for topic, check in parts.items():
        yield from guarded(topic, "the check stopped", check, _CHECK_NETWORK if check is ranks else REINSTALL)
    for device in usable:
        yield from guarded(f"kernels on {device}", "the check stopped", partial(kernels, device))
        if sizes:
            yield from guarded(f"speed on {device}", "the check stopped", partial(speed, device, sizes))
