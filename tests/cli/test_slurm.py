"""The launcher and srun against a real Slurm, which the tests start and stop."""

import os
import shlex

import pytest
import torch

from artasr.cli.main import main
from tests import slurm
from tests.cli.test_failures import CAUSES, COMMAND, ended, logged_errors, started
from tests.cli.test_ranks import assert_alike
from tests.faults import faults
from tests.tiny_runs import tiny

pytestmark = pytest.mark.slow

SMALL = ["hydra/launcher=slurm", "hydra.launcher.cpus_per_task=1", "hydra.launcher.mem_gb=2"]
ON_CPU = [*SMALL, "hydra.launcher.gpus_per_node=null"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, program):
    if os.geteuid():
        pytest.skip("slurmd needs root")
    for name in slurm.PROGRAMS:
        program(name)
    with pytest.MonkeyPatch.context() as patch, slurm.running_slurm(tmp_path_factory.mktemp("slurm"), patch):
        yield


@pytest.fixture
def new_jobs(cluster):
    """Gives the jobs that the test has submitted."""
    earlier = max((int(job["JobId"]) for job in slurm.jobs()), default=0)
    yield lambda: [job for job in slurm.jobs() if int(job["JobId"]) > earlier]
    slurm.ask("scancel", "--partition=all")
    slurm.wait_for_jobs()


def last_states(new_jobs):
    slurm.wait_for_jobs()
    return [job["JobState"] for job in new_jobs()]


def test_a_sweep(new_jobs, corpus, tmp_path):
    with started(
        [*COMMAND, *tiny("hmm", corpus), *ON_CPU, "em.iterations=2,3", f"output={tmp_path}"]
    ) as process:
        status, messages = ended(process)
    assert status == 0 and last_states(new_jobs) == ["COMPLETED"] * 2, messages
    for job, passes in enumerate((2, 3)):
        assert f"em: {passes} passes" in (tmp_path / f"{job}/logs/train.log").read_text()


@pytest.mark.parametrize("way", ["scontrol requeue", "scancel --signal=USR2"])
def test_a_job_of_two_tasks_is_requeued_and_resumes(new_jobs, corpus, tmp_path, way):
    """By an administrator, and by the warning that Slurm gives before the time limit."""
    arguments = [*tiny("hmm", corpus), "em.iterations=8"]
    assert main([*arguments, f"output={tmp_path / 'one'}"]) == 0
    gate, log = tmp_path / "gate", tmp_path / "out/0/logs/train.log"
    arguments += [*ON_CPU, "trainer=cpu_ranks", "save_seconds=1000", f"output={tmp_path / 'out'}"]
    with started([*COMMAND, *arguments, faults("dawdle", "dawdle")], GATE=str(gate)) as process:
        slurm.wait_until(lambda: process.poll() is not None or (log.exists() and "pass 1" in log.read_text()))
        slurm.ask(*way.split(), new_jobs()[0]["JobId"])
        slurm.wait_until(lambda: process.poll() is not None or new_jobs()[0]["JobState"] == "PENDING")
        gate.touch()
        status, messages = ended(process)
    assert status == 0 and last_states(new_jobs) == ["COMPLETED"], messages
    assert new_jobs()[0]["Restarts"] == "1" and "em: resuming in pass" in log.read_text()
    assert f"saved, since {'SIGUSR2' if 'USR2' in way else 'SIGTERM'} has come" in log.read_text()
    assert log.read_text().count("; 2 ranks;") == 2 and not logged_errors(log.parents[1])
    assert_alike(tmp_path / "one", tmp_path / "out/0")


@pytest.mark.parametrize("by_rank", [(None, "crash"), ("block", "die"), ("die", None)], ids=str)
def test_a_failing_rank_fails_the_job(new_jobs, corpus, tmp_path, by_rank):
    arguments = [*tiny("hmm", corpus), *ON_CPU, "trainer=cpu_ranks", faults(*by_rank), f"output={tmp_path}"]
    with started([*COMMAND, *arguments]) as process:
        status, messages = ended(process)
    (cause,), (error,) = [CAUSES[name] for name in by_rank if name in CAUSES], logged_errors(tmp_path / "0")
    assert status == 1 and cause in messages and cause in error and last_states(new_jobs) == ["FAILED"]


@pytest.mark.parametrize(("tasks", "fault"), [(2, None), (2, "refuse"), (1, "die")])
def test_srun_in_a_batch_script(new_jobs, corpus, tmp_path, tasks, fault):
    """With a task for each rank, or one task that starts the other rank."""
    command = [
        *COMMAND,
        *tiny("hmm", corpus),
        "trainer=cpu_ranks",
        faults(None, fault),
        f"output={tmp_path}/run",
    ]
    options = [f"--ntasks={tasks}", f"--output={tmp_path}/job.txt", f"--wrap=srun {shlex.join(command)}"]
    with started(["sbatch", *options]) as process:
        assert ended(process)[0] == 0
    states, messages = last_states(new_jobs), (tmp_path / "job.txt").read_text()
    assert states == ["FAILED" if fault else "COMPLETED"], messages
    assert CAUSES.get(fault, "word error") in messages and "Traceback" not in messages
    assert [CAUSES[fault] in error for error in logged_errors(tmp_path / "run")] == [True] * bool(fault)


def test_the_doctor_under_srun(new_jobs):
    findings = slurm.ask("srun", "--ntasks=2", *COMMAND, "doctor", "--no-speed", "--device=cpu")
    assert last_states(new_jobs) == ["COMPLETED"] and "2 tasks on 1 node(s) in Slurm's job" in findings
    assert findings.count("they met and summed a tensor") == findings.count("0 fault(s)") == 1


@pytest.mark.skipif(torch.cuda.is_available(), reason="it needs a GPU that cannot be used")
def test_a_job_that_has_booked_a_gpu_does_not_take_the_cpu(new_jobs, corpus, tmp_path):
    with started([*COMMAND, *tiny("hmm", corpus), *SMALL, f"output={tmp_path}"]) as process:
        status, messages = ended(process)
    assert status == 2 and "Slurm has booked a GPU" in messages and last_states(new_jobs) == ["FAILED"]
