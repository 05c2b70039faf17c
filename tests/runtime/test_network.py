import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import cloudpickle
import pytest
import torch

from artasr.errors import InputError
from artasr.runtime import network
from artasr.runtime.alarm import Alarm, explained
from artasr.runtime.meeting import Meeting


def test_an_address_gives_its_interface(program):
    listed = json.loads(subprocess.check_output([program("ip"), "-json", "-4", "address"]))
    for interface in listed:
        assert network.gloo_interface(interface["addr_info"][0]["local"]) == interface["ifname"]
    assert listed and network.gloo_interface("127.0.1.1") == "lo"


@pytest.fixture
def place(monkeypatch):
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    monkeypatch.setenv("MASTER_PORT", str(network.free_port()))


def test_ranks_whose_host_name_is_a_loopback_use_the_address_that_other_nodes_reach(place):
    """The first node's two ranks have met at 127.0.1.1. The addresses are only written down, and not called."""
    meetings = [Meeting(Alarm(rank, 3), False, True) for rank in range(3)]
    ends = [{1: "127.0.1.1", 2: "192.0.2.1"}, {0: "127.0.0.1"}, {0: "192.0.2.2"}]
    store = torch.distributed.HashStore()
    for meeting, addresses in zip(meetings, ends, strict=True):
        meeting._store, meeting._addresses = store, addresses
    assert [meeting.wait_for_all() for meeting in meetings] == ["192.0.2.1", "192.0.2.1", "192.0.2.2"]


def test_gloos_own_error_is_kept(place, monkeypatch):
    """At the start it comes with advice, and later it is not passed off as a lost rank."""
    monkeypatch.setattr("artasr.runtime.alarm._ANSWER_SECONDS", 0)
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "eth77")
    meeting = Meeting(alarm := Alarm(0, 1), True, True)
    with (
        alarm.armed(),
        meeting.joined(),
        pytest.raises(InputError, match=r"cannot connect.*eth77.*GLOO_SOCKET"),
    ):
        meeting.grouped(torch.device("cpu")).__enter__()
    with pytest.raises(RuntimeError, match="gloo: invalid type"), Alarm(0, 2).armed(), explained():
        raise RuntimeError("gloo: invalid type")


@pytest.mark.parametrize("fails", [False, True])
def test_a_failure_is_logged_and_nccl_aborted_before_the_group_is_destroyed(
    place, monkeypatch, caplog, fails
):
    """gloo stands in for NCCL, whose orderly end waits for ranks that may never come."""
    events, start, destroy = [], torch.distributed.init_process_group, torch.distributed.destroy_process_group

    def on_gloo(backend, device_id, **options):
        events.append(backend)
        start("gloo", **options)

    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    monkeypatch.setattr(torch.distributed, "init_process_group", on_gloo)
    monkeypatch.setattr(
        torch.distributed.ProcessGroup, "abort", lambda _: events.append("the cause" in caplog.text)
    )
    monkeypatch.setattr(
        torch.distributed, "destroy_process_group", lambda: (events.append("destroy"), destroy())
    )
    meeting = Meeting(alarm := Alarm(0, 1), True, True)
    with suppress(KeyError), alarm.armed(), meeting.joined(), meeting.grouped(torch.device("cuda")):
        if fails:
            raise KeyError("the cause")
    assert events == ["nccl", *[True] * fails, "destroy"]


@pytest.mark.slow
def test_a_follower_leaves_standard_input_alone_and_ends_with_its_starter():
    """On Windows, an import of NumPy would wait for a thread that reads it."""

    def job():
        print(os.read(0, 1) == b"", flush=True)
        time.sleep(600)

    with network.listener(True) as lifeline:
        command = [sys.executable, "-m", "artasr.cli.follower", str(lifeline.getsockname()[1])]
        follower = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        with follower.stdin:
            follower.stdin.write(cloudpickle.dumps(job))
        assert follower.stdout.readline() == b"True\n" and follower.poll() is None
    try:
        assert follower.wait(120) == 1
    finally:
        follower.kill()
