"""Bringing a job's ranks together: first their alarm, before any work can fail, and later their process group."""

import json
import logging
import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as distributed

from artasr import progress
from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.runtime import network, ranks
from artasr.runtime.alarm import Alarm, explained
from artasr.runtime.failures import Failure

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_QUIET_SECONDS = 30  # of waiting, before the user is told for whom
_COLLECTIVE_TIMEOUT = timedelta(minutes=30)  # as Lightning's
_CHECK_ADDRESS = "check MASTER_ADDR and MASTER_PORT"
_CHECK_NETWORK = (
    "set GLOO_SOCKET_IFNAME, and NCCL_SOCKET_IFNAME for GPUs, to the interface that joins the nodes, "
    "and see that no firewall lies between them"
)

# Ranks that outlive one job of a sweep keep their store, or one could join the last job's just as it closes.
_kept_stores: dict[tuple[str, int, int], distributed.Store] = {}


class Meeting:
    """The place that MASTER_ADDR and MASTER_PORT name.

    Args:
        is_local: whether all ranks are on this machine.
        is_fleeting: whether the other ranks, and the port, are this job's alone.
    """

    def __init__(self, alarm: Alarm, is_local: bool, is_fleeting: bool) -> None:
        self._alarm, self._is_local, self._is_fleeting = alarm, is_local, is_fleeting
        self._host = os.environ["MASTER_ADDR"]
        self._port, self._seconds = _number("MASTER_PORT", 0), _number("ARTASR_MEETING_SECONDS", 600)
        self._started, self._has_spoken = time.monotonic(), False
        self._addresses: dict[int, str] = {}  # of this end of the link to each rank

    @contextmanager
    def joined(self) -> Iterator[None]:
        """Connect the alarm: the first rank waits for the others in a thread, and they call it."""
        try:
            self._store = self._open_store()
        except distributed.DistError as error:
            raise InputError(f"the ranks could not meet ({_first_line(error)}); {_CHECK_ADDRESS}") from error
        if self._alarm.rank > 0:
            self._call()
            yield
            return
        with network.listener(self._is_local) as listener:
            token = secrets.token_hex(8)
            threading.Thread(target=self._admit, args=(listener, token), daemon=True).start()
            self._store.set("door", json.dumps([listener.getsockname()[1], token, socket.gethostname()]))
            try:
                yield
            finally:
                with suppress(OSError):
                    listener.shutdown(socket.SHUT_RDWR)  # which wakes the thread

    def wait_for_all(self) -> str:
        """Return the address at which the other ranks can reach this one."""
        if self._alarm.rank == 0:
            while absent := sorted(set(range(1, self._alarm.size)) - set(self._addresses)):
                self._be_patient(
                    f"rank(s) {', '.join(map(str, absent))}",
                    f"see their own messages, {_CHECK_ADDRESS}, and give all nodes the same trainer",
                )
            outward = (address for address in self._addresses.values() if not network.is_loopback(address))
            self._store.set("address", next(outward, self._addresses[1]))
        first, own = self._get("address"), self._addresses.get(0)
        return first if own is None or network.is_loopback(own) else own  # a loopback leads to this node

    def share(self, name: str, own: Any) -> list[Any]:
        """Return every rank's plain value. It needs no process group, and waits as long as the alarm is silent."""
        self._store.set(f"{name}/{self._alarm.rank}", json.dumps(own))
        return [json.loads(self._get(f"{name}/{rank}")) for rank in range(self._alarm.size)]

    @contextmanager
    def grouped(self, device: torch.device) -> Iterator[None]:
        """Start the process group. A failure is told to all before the group is taken down, since that can block."""
        is_ours, is_on_gpu = not distributed.is_initialized(), device.type == "cuda"
        try:
            with explained(), self._working_together(device, is_ours):
                yield
                self._alarm.finish()
        finally:
            if is_ours and (world := distributed.group.WORLD) is not None:
                if is_on_gpu and self._alarm.failure is not None:
                    world.abort()  # NCCL's orderly end would wait for the other ranks
                distributed.destroy_process_group()

    @contextmanager
    def _working_together(self, device: torch.device, starts_group: bool) -> Iterator[None]:
        self.share("ready", True)
        late = InputError(f"the ranks have met, but not connected in {self._seconds} s; {_CHECK_NETWORK}")
        timer, is_connected = self._alarm.report_after(self._seconds, Failure.of(late, 0)), False
        try:
            if starts_group:
                distributed.init_process_group(
                    "nccl" if device.type == "cuda" else "gloo",
                    store=distributed.PrefixStore("group", self._store),
                    rank=self._alarm.rank,
                    world_size=self._alarm.size,
                    timeout=_COLLECTIVE_TIMEOUT,
                    device_id=device if device.type == "cuda" else None,
                )
            with ranks.working_together():
                timer.cancel()
                is_connected = True
                yield
        except RuntimeError as error:
            if is_connected:
                raise
            cause = " ".join(str(error).split())
            raise InputError(f"the ranks have met, but cannot connect ({cause}); {_CHECK_NETWORK}") from error
        finally:
            timer.cancel()

    def _open_store(self) -> distributed.Store:
        rank, place = self._alarm.rank, (self._host, self._port, self._alarm.rank)
        if (store := _kept_stores.get(place)) is None:
            is_server = rank == 0 and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
            if not is_server:
                self._reach(
                    self._host, self._port
                ).close()  # torch's own attempts are noisy, and deaf to Ctrl-C
            store = distributed.TCPStore(
                self._host,
                self._port,
                is_master=is_server,
                timeout=timedelta(seconds=self._seconds),
                wait_for_workers=False,
                multi_tenant=True,
                use_libuv=sys.platform != "win32" and os.environ.get("USE_LIBUV", "1") == "1",
            )
            if not self._is_fleeting:
                _kept_stores[place] = store
        attempt = f"artasr/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}/{self._alarm.size}"
        return distributed.PrefixStore(f"{attempt}/{store.add(f'{attempt}/jobs/{rank}', 1)}", store)

    def _reach(self, host: str, port: int) -> socket.socket:
        while True:
            try:
                return socket.create_connection((host, port), timeout=min(self._seconds, 10))
            except OSError as error:
                self._be_patient(
                    f"the first rank at {host}:{port} ({reason(error)})",
                    f"see its own messages, and {_CHECK_ADDRESS}",
                )

    def _call(self) -> None:
        while not self._store.check(["door"]):
            self._be_patient("the first rank", "give all nodes the same trainer, and each its own NODE_RANK")
        port, token, host = json.loads(self._store.get("door"))
        link = network.Link(self._reach("127.0.0.1" if self._is_local else self._host, port))
        link.send(token=token, rank=self._alarm.rank, host=socket.gethostname())
        self._addresses[0] = link.own_address
        self._alarm.watch(link, 0, host)

    def _admit(self, listener: socket.socket, token: str) -> None:
        def greet(link: network.Link) -> None:
            with suppress(OSError):
                if (hello := link.receive() or {}).get("token") == token:
                    self._alarm.watch(link, hello["rank"], hello["host"])
                    self._addresses[hello["rank"]] = link.own_address
                    return
            link.close()

        with suppress(OSError):
            while True:
                threading.Thread(target=greet, args=[network.Link(listener.accept()[0])], daemon=True).start()

    def _get(self, key: str) -> str:
        while not self._store.check([key]):  # a blocking read could not be interrupted
            time.sleep(_POLL_SECONDS)
        return self._store.get(key).decode()

    def _be_patient(self, whom: str, advice: str) -> None:
        waited = time.monotonic() - self._started
        if waited > self._seconds:
            raise InputError(f"the ranks could not meet: waited {self._seconds} s for {whom}; {advice}")
        if waited > _QUIET_SECONDS and not self._has_spoken:
            self._has_spoken = True
            with progress.own_work():
                logger.warning("waiting up to %d s for %s", self._seconds, whom)
        time.sleep(_POLL_SECONDS)


def _number(name: str, default: int) -> int:
    text = os.environ.get(name, str(default))
    if not text.isdecimal() or not 0 < int(text) < 2**16:
        raise InputError(f'{name} must be a whole number from 1 to 65535; got "{text}"')
    return int(text)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
