import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from torch.testing import assert_close

from artasr.cli.main import main
from artasr.experiments.sweeps import run_sweep
from artasr.runtime.network import free_port
from tests.marks import slow
from tests.tiny_runs import EXPERIMENTS, assert_same_results, results, tiny

COMMAND = [sys.executable, "-m", "artasr"]


def assert_alike(first, second, tolerance=1e-5):
    (weights, (metrics, texts)), (other_weights, (other_metrics, other_texts)) = (
        results(first),
        results(second),
    )
    assert_close(weights, other_weights, rtol=tolerance, atol=tolerance)
    assert (metrics["wer"], texts[0]) == (other_metrics["wer"], other_texts[0])


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.01)


def test_two_ranks_train_the_model_that_one_does(artasr_command, corpus, tmp_path):
    """By EM on an odd number of utterances and batches, and then by gradient on batches of one and more."""
    arguments = [
        *tiny("hmm", corpus),
        "gradient.epochs=1",
        "gradient.batch_frames=500",
        "em.batch_frames=1300",
    ]
    alone = artasr_command(*arguments, f"output={tmp_path / 'one'}")
    together = artasr_command(*arguments, f"output={tmp_path / 'two'}", "trainer=cpu_ranks")
    assert alone[0] == together[0] == 0 and "training on 21 utterances" in together[2]
    assert len(together[1].splitlines()) == 1 and len(together[2].splitlines()) == len(alone[2].splitlines())
    assert_alike(tmp_path / "one", tmp_path / "two", 2e-3)  # Adam magnifies the rounding of gradients near 0
    likelihoods = [
        [float(row.split(",")[0]) for row in (tmp_path / run / "logs/em/metrics.csv").read_text().split()[1:]]
        for run in ("one", "two")
    ]
    assert_close(*likelihoods, rtol=1e-9, atol=0)
    assert "LOCAL_RANK" not in os.environ


@pytest.mark.thorough
def test_two_ranks_train_the_network_that_one_does(corpus, tmp_path):
    """Without dropout and augmentation, whose random numbers differ by rank."""
    masks = ["neural.masking.band_masks=0", "neural.masking.time_masks_per_second=0"]
    arguments = [
        *tiny("neural", corpus),
        *masks,
        "neural.speeds=[1]",
        "neural.alone_share=0",
        "model.encoder.dropout=0",
    ]
    assert main([*arguments, f"output={tmp_path / 'one'}"]) == 0
    assert main([*arguments, f"output={tmp_path / 'two'}", "trainer=cpu_ranks"]) == 0
    assert_alike(tmp_path / "one", tmp_path / "two", 2e-3)
    one, two = (
        np.genfromtxt(tmp_path / run / "lightning_logs/version_0/metrics.csv", delimiter=",", skip_header=1)
        for run in ("one", "two")
    )
    np.testing.assert_allclose(one, two, rtol=1e-3)


@pytest.mark.parametrize("experiment", EXPERIMENTS)
@pytest.mark.slow
def test_every_experiment_runs_on_two_ranks(experiment, corpus, tmp_path):
    assert main([*tiny(experiment, corpus), "trainer=cpu_ranks", f"output={tmp_path}"]) == 0
    weights, (metrics, _) = results(tmp_path)
    assert metrics["utterances"] == 4 and not any(one.isnan().any() for one in weights.values())


@pytest.mark.parametrize(
    "environment",
    [
        "NODE_RANK={} MASTER_ADDR=127.0.0.1",
        "SLURM_PROCID={0} SLURM_NODEID={0} SLURM_LOCALID=0 SLURM_NTASKS=2 SLURM_STEP_NUM_TASKS=2 "
        "SLURM_NODELIST=localhost SLURM_JOB_ID=7",
    ],
    ids=["by hand", "as srun would"],
)
@pytest.mark.slow
def test_two_nodes_with_caches_of_their_own(corpus, tmp_path, environment):
    arguments = [*tiny("hmm", corpus), "em.batch_frames=1300"]
    main([*arguments, f"output={tmp_path / 'one'}"])
    shared, command = (
        f"MASTER_PORT={free_port()}",
        [*COMMAND, *arguments, "trainer=cpu", "trainer.num_nodes=2"],
    )
    nodes = [
        subprocess.Popen(
            [
                "env",
                shared,
                *environment.format(node).split(),
                f"ARTASR_CACHE=cache{node}",
                *command,
                f"output={node}",
            ],
            cwd=tmp_path,
        )
        for node in "01"
    ]
    assert [node.wait() for node in nodes] == [0, 0] and not (tmp_path / "1").exists()
    assert_alike(tmp_path / "one", tmp_path / "0")


@pytest.mark.slow
def test_ranks_are_stopped_and_killed_and_go_on(corpus, tmp_path):
    arguments = [*tiny("neural", corpus), "trainer=cpu_ranks", "save_seconds=0"]
    main([*arguments, f"output={tmp_path / 'whole'}"])
    arguments.append(f"output={tmp_path / 'out'}")
    for stage, number, status in (("aligner", signal.SIGTERM, 143), ("network", signal.SIGKILL, -9)):
        process = subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True)
        wait_for(lambda stage=stage: any(tmp_path.glob(f"out/unfinished/*-{stage}.ckpt")), process)
        time.sleep(0.2)
        process.send_signal(number)
        messages = process.communicate(timeout=30)[1]  # it ends only once the other rank has closed it too
        assert process.returncode == status and "Traceback" not in messages
    assert main(arguments) == 0
    assert_same_results(tmp_path / "whole", tmp_path / "out")


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_submitit_requeues_a_job_and_it_resumes(corpus, tmp_path, ranks):
    arguments = [*tiny("hmm", corpus), "em.iterations=30"]
    main([*arguments, f"output={tmp_path / 'one'}"])
    launcher = [
        "hydra/launcher=submitit_local",
        f"hydra.launcher.tasks_per_node={ranks}",
        f"trainer.devices={ranks}",
    ]
    process = subprocess.Popen(
        [*COMMAND, *arguments, *launcher, f"output={tmp_path / 'out'}"], stdout=subprocess.PIPE, text=True
    )
    log = tmp_path / "out/0/logs/train.log"
    wait_for(lambda: log.exists() and "pass 3" in log.read_text(), process)
    (job,) = (path.name for path in (tmp_path / "out/.submitit").iterdir() if path.name.isdigit())
    subprocess.run(["pkill", "-USR2", "-P", job], check=True)  # the warning that Slurm gives each task
    output = process.communicate()[0]
    assert process.returncode == 0 and "word error" in output and "em: resuming in pass" in log.read_text()
    assert_alike(tmp_path / "one", tmp_path / "out/0")


def test_the_slurm_script_asks_for_the_trainers_ranks(tmp_path, monkeypatch):
    """A stand-in for sbatch keeps the script, and refuses it."""
    for name in ("srun", "sbatch"):
        (tmp_path / name).write_text(f'#!/bin/sh\ncp "$1" {tmp_path}/script; exit 1\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    with pytest.raises(ValueError, match="the launcher failed"):
        run_sweep(print, ["hydra/launcher=slurm", "trainer=nodes", f"output={tmp_path / 'out'}"], None)
    asked = {line.removeprefix("#SBATCH --") for line in (tmp_path / "script").read_text().splitlines()}
    assert {"nodes=2", "ntasks-per-node=4", "gpus-per-node=4", "requeue", "signal=USR2@180"} < asked


@pytest.mark.parametrize(
    ("overrides", "environment", "message"),
    [
        (["trainer.num_nodes=2"], {}, "NODE_RANK is not set"),
        (["trainer.devices=0"], {}, "trainer.devices must be"),
        (["trainer.strategy=fsdp"], {}, "auto or ddp"),
        ([], {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, "the job has 4 tasks"),
    ],
)
def test_ranks_that_cannot_meet_get_one_line(
    artasr_command, corpus, tmp_path, monkeypatch, overrides, environment, message
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    status, _, messages = artasr_command(*tiny("hmm", corpus), *overrides, f"output={tmp_path}")
    assert status == 2 and len(messages.splitlines()) == 1 and message in messages
