"""`artasr doctor` on a sound machine, on a stand-in for a GPU, and with each kind of fault planted."""

import errno
import os
import re
import runpy
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
import torch

from artasr.doctor import Sizes, compilers, devices, exactness, examine, storage, versions
from artasr.formats.locks import Lock
from artasr.kernels import backends, cpu
from artasr.kernels.cpu import mixtures, segments
from artasr.runtime.network import free_port
from tests.marks import slow
from tests.stand_in_gpu import DEVICE, stand_in_gpu

SMALL = {"utterances": 2, "frames": 12, "labels": 3, "classes": 5, "durations": 3}
FLAGS = [part for name, size in SMALL.items() for part in (f"--{name}", str(size))]
TOO_OLD = "The NVIDIA driver on your system is too old (found version 11040)"
CPU_ONLY = "torch 2.9.0+cpu was built without CUDA"


@pytest.fixture(autouse=True)
def plain_machine(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ARTASR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("artasr.doctor.speed._MOST_ROUNDS", 1)
    # The environment may be older than pyproject.toml, and so may what it records of artasr's needs.
    monkeypatch.setattr(metadata, "requires", lambda _: ["torch>=2", 'absent; extra == "dev"'])

    backends._triton_is_interpreted()  # Triton reads the variable on import, and later tests need it
    for name in ("TRITON_INTERPRET", "CUDA_VISIBLE_DEVICES"):
        monkeypatch.delenv(name, raising=False)


def troubles(findings):
    found = [finding for finding in findings if finding.verdict != "ok"]
    assert all(finding.fix for finding in found)
    return found


def test_a_sound_machine_passes_and_is_left_as_it_was(artasr_command, tmp_path):
    state = torch.get_rng_state()
    status, printed, _ = artasr_command("doctor", "--device", "cpu", *FLAGS)
    assert status == 0 and printed.splitlines()[-1].startswith("0 fault(s)"), printed
    topics = ["versions", "ranks", "devices", "compilers", "cache", "locks", "kernels on cpu", "speed on cpu"]
    assert re.findall(r"^([a-z].*)", printed, re.M) == topics
    assert f"torch {metadata.version('torch')}" in printed and str(tmp_path / "cache") in printed
    assert (
        printed.count("as the reference's") == 7
        and printed.count(" ms, ") + printed.count("cannot run") == 12
    )
    assert torch.equal(state, torch.get_rng_state()) and os.listdir() == ["cache"]  # noqa: PTH208


def test_the_stand_in_device_passes_with_the_models_too():
    with stand_in_gpu() as counts:
        findings = list(examine([str(DEVICE)], Sizes(**SMALL)))
    assert [finding for finding in findings if finding.verdict == "fault"] == [] and counts.kernels > 20
    assert sum(finding.text.endswith("as the CPU's") for finding in findings) == 4


def spoiled(module, name, place, monkeypatch, error=0.01):
    """Add an error to one of a kernel's results."""
    kernel = getattr(module, name)

    def wrong(*arguments, **options):
        results = kernel(*arguments, **options)
        (results if place is None else results[place])[...] += error
        return results

    monkeypatch.setattr(module, name, wrong)


@pytest.mark.parametrize(
    ("module", "name", "place", "blamed"),
    [
        (cpu, "posterior_arrays", 1, ["forward and backward", "forward and backward, on", "LF-MMI"]),
        (segments, "forward_backward", 1, ["segmental forward"]),
        (segments, "viterbi", 0, ["segmental Viterbi"]),
        (mixtures, "scores", None, ["Gaussian"]),
        (mixtures, "statistics", 2, ["Gaussian"]),
    ],
)
def test_a_wrong_kernel_is_named_and_the_others_pass(monkeypatch, module, name, place, blamed):
    spoiled(module, name, place, monkeypatch)
    faults = troubles(exactness.check_kernels(torch.device("cpu")))
    assert len(faults) == len(blamed)
    for fault, start in zip(faults, blamed, strict=True):
        assert fault.text.startswith(start) and "differ from the reference's" in fault.text


def test_a_wrong_kernel_gets_no_time_and_a_failing_status(artasr_command, monkeypatch):
    spoiled(cpu, "viterbi", 0, monkeypatch, error=1)  # well above the rounding of the largest totals
    monkeypatch.setattr(segments, "viterbi", lambda *_: 1 / 0)
    status, printed, _ = artasr_command("doctor", "--device", "cpu", *FLAGS)
    assert status == 1 and "fault   Viterbi: " in printed and not re.search("ok +Viterbi", printed)
    assert "fault   segmental Viterbi: ZeroDivisionError" in printed and "Gaussian scores: " in printed
    assert printed.count("  fault  ") <= printed.count("fix: ")


def test_tritons_own_check_is_run_in_its_interpreter_and_its_failure_is_a_fault(monkeypatch):
    self_check = pytest.importorskip("artasr.kernels.triton.self_check")
    monkeypatch.setenv("TRITON_INTERPRET", "1")
    monkeypatch.setattr(self_check, "compare_with_reference", lambda _: {}["sm_120"])
    (fault,) = troubles(exactness.check_kernels(torch.device("cpu")))
    assert fault.text == "Triton's kernels: KeyError: 'sm_120'"


@pytest.mark.parametrize(
    ("cause", "has_card", "settings", "expected"),
    [
        (TOO_OLD, True, {}, ("fault", "Tesla T4 with driver 470.82", "update the driver")),
        (TOO_OLD, False, {}, ("fault", "too old", "update the driver")),
        (CPU_ONLY, True, {}, ("warning", "Tesla T4", "install a torch with CUDA")),
        (
            CPU_ONLY,
            False,
            {"SLURM_JOB_GPUS": "0"},
            ("fault", "Slurm has booked", "install a torch with CUDA"),
        ),
        ("No CUDA GPUs are available", True, {}, ("fault", "Tesla T4", "CUDA_VISIBLE_DEVICES")),
        ("No CUDA GPUs are available", True, {"CUDA_VISIBLE_DEVICES": ""}, ("ok", "hides", "")),
        (CPU_ONLY, False, {}, ("ok", "there is no GPU", "")),
    ],
)
def test_a_gpu_that_torch_cannot_use_is_explained(monkeypatch, tmp_path, cause, has_card, settings, expected):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'Tesla T4, 470.82'\n")
    (tmp_path / "nvidia-smi").chmod(0o755 * has_card)
    monkeypatch.setattr(devices, "missing_gpu", lambda: cause)
    for name, value in {"PATH": str(tmp_path), **settings}.items():
        monkeypatch.setenv(name, value)
    usable = []
    finding = next(findings := devices.check_devices([], None, usable.append))
    assert finding.verdict == expected[0] and expected[1] in finding.text and expected[2] in finding.fix
    assert list(findings) and usable == [torch.device("cpu")]


def test_a_gpu_needs_a_c_compiler_and_the_cpu_does_not(monkeypatch):
    pytest.importorskip("triton")
    monkeypatch.setenv("CC", "absent-cc")
    assert troubles(compilers.check_compilers(has_gpu=False)) == []
    (fault,) = troubles(compilers.check_compilers(has_gpu=True))
    assert fault.verdict == "fault" and "absent-cc is not found" in fault.text


def test_a_wrong_device_is_a_fault_beside_a_right_one(artasr_command):
    status, printed, _ = artasr_command(
        "doctor", "--no-speed", *(f"--device={one}" for one in ("gpu", "cuda:99", "cpu"))
    )
    assert status == 1 and "fix: give cpu, cuda or cuda:N" in printed and "fault   cuda:99" in printed
    assert "kernels on cpu" in printed and "speed on" not in printed
    status, printed, messages = artasr_command("doctor", "--frames", "5")
    assert (status, printed) == (2, "") and "twice as many frames as labels" in messages


def test_an_unwritable_cache_and_locks_that_do_not_lock_are_faults(monkeypatch, tmp_path):
    (tmp_path / "cache").touch()
    monkeypatch.setattr(Lock, "take", lambda _: True)
    cache, untried, locks = troubles(storage.check_storage())
    assert cache.verdict == "fault" and "set ARTASR_CACHE" in cache.fix and untried.verdict == "warning"
    assert locks.verdict == "fault" and "two holders" in locks.text


def test_a_file_system_without_flock_gets_leases(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    _, *locks = storage.check_storage()
    assert len(locks) == 2 and all(one.verdict == "ok" and "leases" in one.text for one in locks)


def test_a_library_below_its_bound_is_a_fault(monkeypatch):
    monkeypatch.setattr(metadata, "requires", lambda _: ["numba>=99", "absent>=1", "torch>=2"])
    found = troubles(versions.check_versions())
    old, absent = (
        one for one in found if "torchaudio does not load" not in one.text
    )  # as beside a CPU torch
    assert old.fix == 'run pip install "numba>=99"' and absent.text.startswith("absent is missing")


def test_libraries_that_do_not_load_are_named_with_no_traceback(tmp_path):
    for name in ("torch", "soundfile"):
        (tmp_path / f"{name}.py").write_text(
            "raise OSError('libcudart.so.13: cannot open shared object file')"
        )
    paths = os.pathsep.join([str(tmp_path), str(Path(__file__).parents[1])])
    child = subprocess.run(
        [sys.executable, "-m", "artasr", "doctor"],
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert child.returncode == 1 and "Traceback" not in child.stderr
    assert all(f"{name} does not load (OSError: libcudart" in child.stdout for name in ("torch", "soundfile"))
    assert "from the same source" in child.stdout


@pytest.mark.parametrize("is_sound", [True, slow(False)])
def test_two_tasks_meet_and_only_the_first_speaks_unless_the_other_has_a_fault(tmp_path, is_sound):
    step = {"SLURM_JOB_ID": "7", "SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_NUM_NODES": "1"}
    shared = (
        os.environ | step | {"MASTER_PORT": str(free_port()), "PYTHONPATH": str(Path(__file__).parents[1])}
    )
    owns = [{"SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in "01"]
    owns[1] |= {} if is_sound else {"ARTASR_CACHE_LIMIT": "much"}
    command = [sys.executable, "-m", "artasr", "doctor", "--device", "cpu", "--no-speed"]
    tasks = [subprocess.Popen(command, env=shared | own, stdout=subprocess.PIPE, text=True) for own in owns]
    first, second = (task.communicate()[0] for task in tasks)
    assert "2 tasks on 1 node(s) in Slurm's job 7" in first and "Viterbi: as the reference's" in first
    if is_sound:
        assert "they met and summed a tensor" in first
        # torch 2.9 prints gloo's lines itself, and PyPI's torchaudio does not load beside a CPU-only torch.
        of_torchaudio = (
            r"versions, of rank 1 .*\n  warning torchaudio does not load.*\n.*\n0 fault.* 1 warning.*\n"
        )
        assert re.sub(rf"\[Gloo\].*\n|{of_torchaudio}", "", second) == ""
        assert [task.returncode for task in tasks] == [0, 0]
    else:
        assert "cache, of rank 1 on" in second and "  ok  " not in second and tasks[1].returncode == 1


def test_the_older_script_keeps_its_flags(monkeypatch, capsys):
    threads = str(torch.get_num_threads())
    monkeypatch.setattr(sys, "argv", ["check_gpu.py", "--device", "cpu", "--threads", threads, *FLAGS])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(Path(__file__).parents[1] / "scripts/check_gpu.py"), run_name="__main__")
    assert "on 2 utterances of 12 frames and 3 labels" in capsys.readouterr().out


def test_the_cache_is_measured_and_cleared(artasr_command, monkeypatch, tmp_path):
    fill = (
        "import numpy, artasr.formats.cache as c; c.cached_parts('lm', 1, lambda: {'a': numpy.ones(250_000)})"
    )
    subprocess.run(
        [sys.executable, "-c", fill], cwd=Path(__file__).parents[1], check=True
    )  # a job that has ended
    (own := tmp_path / "cache/notes.txt").write_text("mine")
    monkeypatch.setenv("ARTASR_CACHE_LIMIT", "50")
    status, printed, messages = artasr_command("cache", "--clear")
    assert (status, printed) == (2, "") and "ARTASR_CACHE_LIMIT" in messages
    monkeypatch.setenv("ARTASR_CACHE_LIMIT", "50GB")
    status, printed, _ = artasr_command("cache")
    assert status == 0 and re.match(
        rf"{tmp_path}/cache holds 2(\.0\d)? MB, with a limit of 50 GB\n  language", printed
    )
    status, printed, _ = artasr_command("cache", "--clear")
    assert status == 0 and re.match(r"removed 2(\.0\d)? MB\n.* holds 0 B", printed)
    assert own.exists() and not list(tmp_path.rglob("*.npy"))
