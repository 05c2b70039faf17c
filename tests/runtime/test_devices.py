"""The choice of a device, on a machine whose answers about its GPUs are made up."""

import re
import socket
import time
from types import SimpleNamespace

import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy

from artasr import threads
from artasr.errors import InputError
from artasr.recogniser.devices import choose_device
from artasr.runtime.seats import Seat, check_seats, describe_seats
from artasr.training.modules import TrainingModule
from artasr.training.trainers import Trainers
from tests.cli.test_whole_runs_on_a_device import StandIn
from tests.tiny_runs import tiny

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="a real GPU would answer too")

TOO_OLD = "The NVIDIA driver on your system is too old (found version 11040). Please update your GPU driver"
NO_DRIVER = "Found no NVIDIA driver on your system. Please check that you have an NVIDIA GPU"


@pytest.fixture(autouse=True)
def unbooked(monkeypatch):
    for name in ("CUDA_VISIBLE_DEVICES", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS", "SLURM_GPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)


def answer(monkeypatch, **functions):
    for name, value in functions.items():
        monkeypatch.setattr(
            torch.cuda, name, value if callable(value) else lambda *_, value=value, **__: value
        )


def driver_says(monkeypatch, message):
    def init():
        raise RuntimeError(message)

    answer(monkeypatch, init=init)


def test_a_run_starts_by_naming_its_device(artasr_command, corpus, tmp_path):
    status, _, messages = artasr_command(*tiny("hmm", corpus), f"output={tmp_path}")
    line = rf"running on cpu \(\d+ threads?\) of {socket.gethostname()}; 1 rank; precision 32-true; kernels cpu\n"
    assert status == 0 and re.match(line, messages)
    assert re.match(rf"\S+ \S+ INFO {line}", (tmp_path / "logs/train.log").read_text())


@pytest.mark.parametrize(
    ("driver", "variables", "warning"),
    [
        (NO_DRIVER, {}, None),
        (TOO_OLD, {}, "too old (found version 11040)); update the driver"),
        (NO_DRIVER, {"CUDA_VISIBLE_DEVICES": "0"}, "Found no NVIDIA driver"),
    ],
)
def test_auto_takes_the_cpu_silently_only_where_no_gpu_is_expected(
    monkeypatch, caplog, driver, variables, warning
):
    driver_says(monkeypatch, driver)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert choose_device("auto").type == Trainers({"accelerator": "auto"}, None).device.type == "cpu"
    found = [record.message for record in caplog.records if record.name.startswith("artasr")]
    assert [warning in message for message in found] == [True] * (2 if warning else 0)


def test_training_refuses_to_waste_a_booked_gpu(monkeypatch, caplog):
    driver_says(monkeypatch, TOO_OLD)
    with pytest.raises(InputError, match=r"the trainer asks for a GPU.*too old"):
        Trainers({"accelerator": "gpu"}, None)
    monkeypatch.setenv("SLURM_JOB_GPUS", "0")
    with pytest.raises(InputError, match=r"Slurm has booked a GPU.*too old.*trainer=cpu"):
        Trainers({"accelerator": "auto"}, None)
    assert Trainers({"accelerator": "cpu"}, None).device.type == "cpu" and "leaves it idle" in caplog.text


def test_a_macs_gpu_is_never_taken(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    assert choose_device("auto").type == Trainers({"accelerator": "auto"}, None).device.type == "cpu"
    own = Trainer(strategy=SingleDeviceStrategy("mps", StandIn()), logger=False, max_epochs=1)
    (module := TrainingModule(torch.nn.Identity())).trainer = own
    for attempt in (
        lambda: choose_device("mps"),
        lambda: Trainers({"accelerator": "gpu"}, None),
        lambda: Trainers({"accelerator": "mps"}, None),
        lambda: module.setup("fit"),
    ):
        with pytest.raises(InputError, match=r"no float64.*cpu"):
            attempt()


@pytest.mark.parametrize(("visible", "index", "devices"), [(1, 0, 4), (1, 0, "auto"), (4, 2, 4)])
def test_a_slurm_task_finds_its_gpu_whether_or_not_it_sees_the_others(monkeypatch, visible, index, devices):
    """With --gpus-per-task=1, and with --gpus-per-node=4, as the third task of the second node."""
    answer(monkeypatch, is_available=True, device_count=visible, set_device=None, is_bf16_supported=True)
    monkeypatch.setattr("artasr.training.trainers.try_out", lambda device, _: device)
    for name, value in {
        "SLURM_STEP_NUM_TASKS": 8,
        "SLURM_PROCID": 6,
        "LOCAL_RANK": 2,
        "NODE_RANK": 1,
    }.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr("lightning.pytorch.utilities.rank_zero_only.rank", 0)
    trainers = Trainers({"accelerator": "gpu", "devices": devices, "num_nodes": 2}, SimpleNamespace())
    trainer = trainers.make(True, True, [], max_epochs=1)
    assert trainers.device == trainer.strategy.root_device == torch.device("cuda", index)
    assert (trainer.global_rank, trainer.world_size) == (6, 8)


def test_ranks_that_would_hang_nccl_are_refused():
    first, second = Seat("ash", "cuda:0 (T4)", "a"), Seat("ash", "cuda:0 (T4)", "b")
    check_seats(seats := [first, second, Seat("elm", "cuda:0 (T4)", "c")])
    assert describe_seats(seats) == "cuda:0 (T4) of ash, elm; 3 ranks"
    with pytest.raises(InputError, match="2 ranks on ash have the same GPU"):
        check_seats([first, first])
    with pytest.raises(InputError, match="rank 1 on elm has no GPU"):
        check_seats([first, Seat("elm", "cpu", None)])


def test_cudas_solvers_are_loaded_before_threads_can_race_to(monkeypatch):
    """The stand-in fails as torch does, if a second thread calls while the first call is loading."""
    state, inverse, devices = [], torch.linalg.inv, []

    def lazy_inverse(matrix):
        assert state != ["loading"], "lazy wrapper should be called at most once"
        if not state:
            state.append("loading")
            time.sleep(0.2)
            state.append("loaded")
        return inverse(matrix)

    answer(monkeypatch, is_initialized=True, device_count=2, current_device=1, set_device=devices.append)
    answer(monkeypatch, memory_reserved=lambda index: index)
    monkeypatch.setattr(torch.Tensor, "cuda", lambda tensor, index: devices.append(index) or tensor)
    monkeypatch.setattr(torch.linalg, "inv", lazy_inverse)
    threads._load_linear_algebra.cache_clear()
    with threads.sharing_threads(2) as pool:
        assert list(pool.map(torch.linalg.inv, torch.ones(2, 1, 1))) == [1, 1]
    assert len(devices) > 1 and set(devices) == {1}
