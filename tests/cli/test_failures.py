"""One rank fails, under each way of starting ranks. A job that does not end runs into the test's own timeout."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

import artasr
from artasr.experiments.submitted import failing_as_a_task
from artasr.runtime.failures import RankFailed
from artasr.runtime.network import free_port
from tests.faults import ROOT, faults
from tests.marks import slow
from tests.tiny_runs import tiny

COMMAND = [sys.executable, "-m", "artasr"]
CAUSES = {
    "refuse": "x.wav: is not on this node",
    "crash": "ZeroDivisionError: the cause",
    "die": "was killed",
}


@contextmanager
def started(command, **variables):
    process = subprocess.Popen(
        list(map(str, command)),
        env=os.environ | {"PYTHONPATH": ROOT} | variables,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def ended(process):
    """Standard error closes only once every process that has inherited it is gone."""
    messages = process.communicate(timeout=300)[1]
    return process.returncode, messages


def logged_errors(folder):
    return re.findall(" ERROR (.*)", (folder / "logs/train.log").read_text())


def test_one_ranks_exception_is_in_its_log(corpus, tmp_path, capsys):
    with pytest.raises(ZeroDivisionError):
        artasr.train(*tiny("hmm", corpus)[1:], faults("crash"), f"output={tmp_path}")
    (error,) = logged_errors(tmp_path)
    assert CAUSES["crash"] in error and "in crash" in (tmp_path / "logs/train.log").read_text()
    assert CAUSES["crash"] not in capsys.readouterr().err  # the caller shows it, or handles it


def test_a_program_outlives_a_failed_rank_and_can_try_again(corpus, tmp_path):
    """The first rank is busy in no collective when the second fails."""
    arguments = [*tiny("hmm", corpus)[1:], "trainer=cpu_ranks", f"output={tmp_path}", "overwrite=true"]
    with pytest.raises(RankFailed, match=r"(?s)rank 1 on \S+ failed with ZeroDivisionError.*in crash"):
        artasr.train(*arguments, faults("compute", "crash"))
    (error,) = logged_errors(tmp_path)
    assert CAUSES["crash"] in error
    with pytest.raises(RankFailed, match=r"rank 1 on \S+ was killed by SIGKILL.*out of memory"):
        artasr.train(*arguments, faults(None, "die"))
    assert "SIGKILL" in logged_errors(tmp_path)[-1]


@pytest.mark.parametrize(
    ("by_rank", "status"),
    [
        slow((None, "refuse"), 2),
        slow(("crash", "block"), 1),
        slow(("die", "block"), -9),
        slow((None, None, "die"), 1),
        slow(("block", "crash"), 1),
    ],
    ids=str,
)
def test_ranks_that_artasr_starts(corpus, tmp_path, by_rank, status):
    arguments = [*tiny("hmm", corpus), faults(*by_rank), "trainer=cpu", f"trainer.devices={len(by_rank)}"]
    with started([*COMMAND, *arguments, f"output={tmp_path}"]) as process:
        found, messages = ended(process)
    (cause,), (error,) = [CAUSES[name] for name in by_rank if name in CAUSES], logged_errors(tmp_path)
    assert found == status and cause in messages and cause in error
    assert ("Traceback" in messages) == ("crash" in by_rank)


@contextmanager
def two_nodes(arguments, folder, second=(), **variables):
    command = [*COMMAND, *arguments, "trainer=cpu", "trainer.num_nodes=2", f"output={folder}"]
    place = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port())}
    with (
        started(command, NODE_RANK="0", **place) as first,
        started([*command, *second], NODE_RANK="1", **place, **variables) as other,
    ):
        yield first, other


@pytest.mark.parametrize(
    ("by_rank", "statuses"),
    [
        pytest.param(("block", "die"), [1, -9], marks=pytest.mark.thorough),
        slow(("die", "compute"), [-9, 1]),
        slow(("refuse", "block"), [2, 2]),
        slow((None, "crash"), [1, 1]),
    ],
    ids=str,
)
def test_nodes_that_are_started_by_hand(corpus, tmp_path, by_rank, statuses):
    with two_nodes([*tiny("hmm", corpus), faults(*by_rank)], tmp_path) as nodes:
        found = list(map(ended, nodes))
    (cause,), (error,) = [CAUSES[name] for name in by_rank if name in CAUSES], logged_errors(tmp_path)
    assert [status for status, _ in found] == statuses and cause in error
    assert all(cause in messages for status, messages in found if status > 0)


@pytest.mark.parametrize(
    ("second", "variables", "message"),
    [
        pytest.param(
            [], {"GLOO_SOCKET_IFNAME": "eth77"}, "names eth77, which is no", marks=pytest.mark.thorough
        ),
        slow(["data.root=absent"], {}, "absent"),
    ],
)
def test_a_node_that_fails_before_training_tells_the_first(corpus, tmp_path, second, variables, message):
    with two_nodes(tiny("hmm", corpus), tmp_path, second, **variables) as nodes:
        for status, messages in map(ended, nodes):
            (line,) = [line for line in messages.splitlines() if line.startswith("error")]
            assert status == 2 and "rank 1 on" in line and message in line and "Traceback" not in messages


@pytest.mark.slow
def test_a_sweep_on_two_nodes_goes_from_job_to_job(corpus, tmp_path):
    with two_nodes([*tiny("hmm", corpus), "seed=0,1", "--multirun"], tmp_path) as nodes:
        assert [status for status, _ in map(ended, nodes)] == [0, 0]
    assert len(list(tmp_path.glob("*/metrics.json"))) == 2


@pytest.mark.parametrize("fault", [slow("crash"), slow("die"), slow(None)])
def test_torchrun(corpus, tmp_path, fault):
    launcher = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
    ]
    arguments = [*tiny("hmm", corpus), faults(None, fault), "trainer=cpu_ranks", f"output={tmp_path}"]
    with started([*launcher, f"--master-port={free_port()}", "-m", "artasr", *arguments]) as process:
        status, messages = ended(process)
    if fault is None:
        assert status == 0 and not logged_errors(tmp_path) and (tmp_path / "metrics.json").exists()
    else:
        (error,) = logged_errors(tmp_path)
        assert status == 1 and CAUSES[fault] in messages and CAUSES[fault] in error and "rank 1" in error


@pytest.mark.parametrize(
    "by_rank",
    [pytest.param((None, "crash"), marks=pytest.mark.thorough), slow(("die", "block")), slow(("refuse",))],
    ids=str,
)
def test_submitit(corpus, tmp_path, by_rank):
    launcher = ["hydra/launcher=submitit_local", f"hydra.launcher.tasks_per_node={len(by_rank)}"]
    arguments = [*tiny("hmm", corpus), faults(*by_rank), f"trainer.devices={len(by_rank)}"]
    with started([*COMMAND, *arguments, *launcher, f"output={tmp_path}"]) as process:
        status, messages = ended(process)
    (cause,), (error,) = [CAUSES[name] for name in by_rank if name in CAUSES], logged_errors(tmp_path / "0")
    assert status == (2 if "refuse" in by_rank else 1) and cause in messages and cause in error
    for task, fault in enumerate(by_rank):
        logs = "".join(path.read_text() for path in tmp_path.glob(f".submitit/*/*_{task}_log.*"))
        assert "completed successfully" not in logs and (cause in logs or fault == "die")


@pytest.mark.parametrize("is_ending", [False, True])
def test_a_rank_that_slurm_kills_for_a_requeue_is_no_result(tmp_path, monkeypatch, is_ending):
    variables = {
        "FOLDER": tmp_path,
        "EXECUTOR": "local",
        "LOCAL_JOB_ID": 7,
        "LOCAL_NTASKS": 2,
        "LOCAL_GLOBALID": 0,
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"SUBMITIT_{name}", str(value))
    with pytest.raises(SystemExit, match="1"), failing_as_a_task([]):
        if is_ending:
            signal.raise_signal(signal.SIGTERM)
        raise RankFailed("rank 1 was killed")
    assert len(list(tmp_path.glob("*_result.pkl"))) == (0 if is_ending else 2)


@pytest.mark.parametrize(
    ("node", "message"), [(0, "waited 1 s for rank(s) 1;"), (1, "waited 1 s for the first rank at 127.0.0.1")]
)
def test_a_rank_that_never_comes_is_named(artasr_command, corpus, tmp_path, monkeypatch, node, message):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        place = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": deaf.getsockname()[1] if node else free_port()}
        for name, value in (place | {"NODE_RANK": node, "ARTASR_MEETING_SECONDS": 1}).items():
            monkeypatch.setenv(name, str(value))
        status, _, messages = artasr_command(
            *tiny("hmm", corpus), "trainer.num_nodes=2", f"output={tmp_path}"
        )
    assert status == 2 and len(messages.splitlines()) == 1 and message in messages
