import errno
import multiprocessing
import os
import random
import shutil
import signal
import time
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import torch
from filelock import FileLock
from lightning.pytorch import Trainer
from lightning.pytorch.plugins import MixedPrecision
from lightning.pytorch.strategies import SingleDeviceStrategy

import artasr
from artasr.cli.main import main
from artasr.errors import Stopped
from artasr.runtime import journal
from artasr.training.loaders import StepOrder
from tests.cli.test_whole_runs_on_a_device import StandIn
from tests.faults import Stop
from tests.marks import slow
from tests.stand_in_gpu import DEVICE, stand_in_gpu
from tests.tiny_runs import EXPERIMENTS, assert_same_results, tiny


@pytest.fixture
def after_saves(monkeypatch):
    """Do something once so many more files of progress have been written."""

    def arrange(count, action, name=""):
        write, written = journal.write_tensors, []

        def counted(path, content):
            write(path, content)
            written.extend([path] * (name in path.name))
            if len(written) == count:
                action()

        monkeypatch.setattr(journal, "write_tensors", counted)

    return arrange


@pytest.fixture
def steps(monkeypatch):
    """The training steps that are taken. Putting a signal into `at` by a step's number sends it there."""

    class Taken(list):
        def __init__(self):
            self.at = {}

    def counted(self):
        for step in iterate(self):
            taken.extend([step] * (is_training := self._seed != 0))
            if is_training and len(taken) in taken.at:
                signal.raise_signal(taken.at[len(taken)])
            yield step

    taken, iterate = Taken(), StepOrder.__iter__
    monkeypatch.setattr(StepOrder, "__iter__", counted)
    return taken


def killed(arguments, arrange=lambda: None, seconds=None):
    """Run in a process of its own, which is to die of SIGKILL."""
    process = multiprocessing.get_context("fork").Process(target=lambda: (arrange(), main(arguments)))
    process.start()
    process.join(seconds)
    process.kill()
    process.join()
    return process.exitcode == -signal.SIGKILL


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def test_killed_in_the_middle_of_stages_it_ends_as_if_never_stopped(corpus, tmp_path, after_saves, steps):
    """The network's stages follow an aligner's EM, and draw random numbers."""
    arguments = [*tiny("neural", corpus), "+trainer.accumulate_grad_batches=2"]
    assert main([*arguments, f"output={tmp_path / 'whole'}"]) == 0
    whole, arguments = len(steps), [*arguments, f"output={tmp_path / 'killed'}", "save_seconds=0"]
    assert killed(arguments, lambda: after_saves(7, die, "aligner"))
    assert killed(arguments, lambda: after_saves(5, die, "network"))
    assert main(arguments) == 0 and len(steps) - whole < whole / 2
    assert_same_results(tmp_path / "whole", tmp_path / "killed")
    assert not (tmp_path / "killed/unfinished").exists()


@pytest.mark.parametrize("experiment", EXPERIMENTS)
@pytest.mark.slow
def test_every_experiment_survives_a_kill_at_a_random_moment(experiment, corpus, tmp_path):
    arguments = [*tiny(experiment, corpus), "save_seconds=0"]
    started = time.monotonic()
    assert main([*arguments, f"output={tmp_path / 'whole'}"]) == 0
    moment, arguments = (
        random.Random(experiment).uniform(0.1, 0.7) * (time.monotonic() - started),
        [*arguments, f"output={tmp_path / 'killed'}"],
    )
    while not (killed(arguments, seconds=moment) and not (tmp_path / "killed/metrics.json").exists()):
        shutil.rmtree(tmp_path / "killed")  # the first run was slower, since it filled the caches
        moment /= 2
    assert main(arguments) == 0
    assert_same_results(tmp_path / "whole", tmp_path / "killed")


def test_signals_save_first_and_the_same_command_finds_its_run(
    artasr_command, corpus, tmp_path, steps, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    arguments = [*tiny("hmm", corpus), "em.iterations=12", "save_seconds=1000"]
    assert artasr_command(*arguments, "output=whole")[0] == 0
    whole, bypassed = len(steps), []
    steps.at = {whole + 22: signal.SIGTERM, whole + 28: signal.SIGINT, whole + 35: signal.SIGUSR2}
    status, output, messages = artasr_command(*arguments)
    assert (status, output) == (143, "") and "same command" in messages
    # A shell's background jobs ignore Ctrl-C, and a launcher may let a run go on.
    handlers = {
        signal.SIGINT: signal.default_int_handler,
        signal.SIGUSR2: lambda *_: bypassed.append(len(steps)),
    }
    usual = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        assert artasr_command(*arguments)[0] == 130
        assert artasr_command(*arguments)[0] == 0 and bypassed == [whole + 35]
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    assert len(steps) == 2 * whole + 3  # each signal's step was fetched but not taken
    (folder,) = (tmp_path / "runs").iterdir()
    assert_same_results(tmp_path / "whole", folder)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_only_the_same_run_is_resumed(artasr_command, corpus, tmp_path, steps):
    corpus = shutil.copytree(corpus, tmp_path / "corpus")
    arguments, steps.at = [*tiny("hmm", corpus), f"output={tmp_path / 'out'}"], {6: signal.SIGTERM}
    assert artasr_command(*arguments)[0] == 143

    def refusal(*changes):
        status, _, messages = artasr_command(*arguments, *changes)
        assert status == 2 and len(messages.splitlines()) == 1
        return messages

    assert "begun with seed=0 and not 1" in refusal("seed=1")
    with FileLock(tmp_path / "out/unfinished/lock"):
        assert "another job" in refusal()
    for path in (next(corpus.rglob("train/*/*.txt")), corpus / "lexicon.txt"):
        text = path.read_text()
        path.write_text(text + "\nyes Y EH S")
        assert "other recordings, transcripts or input files" in refusal()
        path.write_text(text)
    (checkpoint,) = (tmp_path / "out/unfinished").glob("*.ckpt")
    checkpoint.write_bytes(checkpoint.read_bytes()[:-50])
    assert f"{checkpoint}: is damaged; delete it" in artasr_command(*arguments)[2]
    status, _, messages = artasr_command(*arguments, "seed=1", "overwrite=true")
    assert status == 0 and "resuming" not in messages and "already holds" in refusal("seed=1")


def test_a_full_disk_leaves_the_last_checkpoint_whole(
    artasr_command, corpus, tmp_path, after_saves, monkeypatch
):
    def full(descriptor):
        os.ftruncate(descriptor, 100)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    arguments = [*tiny("hmm", corpus), "save_seconds=0"]
    artasr_command(*arguments, f"output={tmp_path / 'whole'}")
    with pytest.MonkeyPatch.context() as patch:
        after_saves(6, lambda: patch.setattr(os, "fsync", full))
        status, _, messages = artasr_command(*arguments, f"output={tmp_path / 'out'}")
    assert status == 2 and "No space left" in messages.splitlines()[-1]
    assert not list((tmp_path / "out").rglob("*.tmp"))
    assert "resuming in pass 2" in artasr_command(*arguments, f"output={tmp_path / 'out'}")[2]
    assert_same_results(tmp_path / "whole", tmp_path / "out")


def test_a_sweep_keeps_its_finished_jobs(artasr_command, corpus, tmp_path, steps):
    arguments = [*tiny("hmm", corpus), f"output={tmp_path}", "--multirun"]
    artasr_command(*arguments, "seed=0")
    first = len(steps)
    status, output, messages = artasr_command(*arguments, "seed=0,1")
    assert (
        status == 0
        and "finished already" in messages
        and len(output.splitlines()) == 3
        and len(steps) <= 2 * first + 5
    )


def test_a_stage_begun_without_float16_goes_on_with_it(corpus, tmp_path, after_saves, monkeypatch):
    """As when a network is begun on the CPU and resumed on an older GPU, where its gradients are scaled."""
    arguments = [
        *tiny("hmm", corpus),
        "gradient.epochs=1",
        "final_passes=0",
        "save_seconds=0",
        f"output={tmp_path}",
    ]
    after_saves(3, lambda: signal.raise_signal(signal.SIGTERM), "gradient")
    assert main(arguments) == 143
    scaler = torch.amp.GradScaler("cpu", init_scale=4.0, growth_interval=1)

    def trainer(**options):
        return Trainer(
            **options | {"plugins": [*options["plugins"], MixedPrecision("16-mixed", "cpu", scaler)]}
        )

    monkeypatch.setattr("artasr.training.trainers.Trainer", trainer)
    monkeypatch.setattr(MixedPrecision, "forward_context", lambda self: nullcontext())
    assert main(arguments) == 0 and scaler.get_scale() > 4


@pytest.mark.thorough
def test_a_pass_goes_on_with_another_number_of_ranks(corpus, tmp_path):
    """One rank stops after an odd number of batches, two go on for a step or so, and one finishes."""
    arguments = [*tiny("hmm", corpus), "em.batch_frames=600", "em.iterations=6"]
    artasr.train(*arguments[1:], f"output={tmp_path / 'whole'}")
    for devices, step in ((1, 3), (2, 1)):
        with pytest.raises(Stopped):
            artasr.train(
                *arguments[1:],
                f"output={tmp_path / 'out'}",
                f"trainer.devices={devices}",
                callbacks=Stop(4, step),
            )
    assert main([*arguments, f"output={tmp_path / 'out'}", "trainer=cpu"]) == 0
    assert (tmp_path / "out/logs/train.log").read_text().count("resuming in pass 5") == 2
    whole, resumed = (
        np.loadtxt(tmp_path / run / "logs/em/metrics.csv", delimiter=",", skiprows=1)
        for run in ("whole", "out")
    )
    np.testing.assert_allclose(resumed, whole, rtol=1e-9)


@pytest.mark.parametrize(("experiment", "stage"), [("hmm", "em"), slow("neural", "network")])
@pytest.mark.parametrize("order", ["cpu, gpu", slow("gpu, cpu")])
def test_a_stage_goes_on_on_another_device(experiment, stage, order, corpus, tmp_path, after_saves):
    arguments, statuses = [*tiny(experiment, corpus), "save_seconds=0", f"output={tmp_path}"], []
    arguments += ["em.iterations=8"] * (stage == "em")  # so that the passes at the stop have corridors
    after_saves(33 if stage == "em" else 5, lambda: signal.raise_signal(signal.SIGTERM), f"{stage}.ckpt")
    for device in order.split(", "):
        with pytest.MonkeyPatch.context() as patch, stand_in_gpu() if device == "gpu" else nullcontext():
            if device == "gpu":
                strategy = partial(SingleDeviceStrategy, DEVICE, StandIn())
                patch.setattr(
                    "artasr.training.trainers.Trainer",
                    lambda strategy=strategy, **options: Trainer(
                        **options | {"accelerator": "auto", "strategy": strategy()}
                    ),
                )
            statuses.append(main(arguments))
    assert statuses == [143, 0] and f"{stage}: resuming in pass" in (tmp_path / "logs/train.log").read_text()
