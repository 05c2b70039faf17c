"""The choice of back end, and the check that guards Triton on a GPU."""

import importlib
import os
import subprocess
import sys
import threading
import warnings
from unittest.mock import patch

import pytest
import torch

from artasr.graphs import Graph
from artasr.kernels import backends, cpu, reference
from artasr.kernels.backends import backend_name, choose_backend
from tests.marks import slow
from tests.stand_in_gpu import DEVICE as STAND_IN
from tests.stand_in_gpu import stand_in_gpu

GPU, OTHER_GPU = torch.device("cuda", 0), torch.device("cuda", 1)


@pytest.fixture(autouse=True)
def nothing_checked_yet(monkeypatch):
    monkeypatch.setattr(backends, "_verdicts", {})


@pytest.fixture
def kernels():
    pytest.importorskip("triton")
    from artasr.kernels import triton

    return triton


@pytest.fixture
def checked(kernels, monkeypatch):
    """The devices that were checked. The real check runs, in the interpreter if there is no GPU."""
    from artasr.kernels.triton import self_check

    devices, compare = [], self_check.compare_with_reference

    def compare_where_possible(device):
        devices.append(device)
        compare(GPU if torch.cuda.is_available() else torch.device("cpu"))

    monkeypatch.setattr(self_check, "compare_with_reference", compare_where_possible)
    return devices


def choose_quietly(name, device):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        return choose_backend(name, device)


def fail_with(error):
    def fail(*_):
        raise error

    return fail


def run_without_interpreter(code):
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("device", ["cpu", "mps"])
def test_other_devices_get_the_cpu_kernels(device):
    assert choose_backend(None, torch.device(device)).__name__ == "artasr.kernels.cpu"
    assert backend_name(torch.device(device)) == "cpu"


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="reference, cpu, triton; got 'cuda'"):
        choose_backend("cuda", GPU)


@pytest.mark.slow
def test_sound_kernels_are_checked_once_and_leave_the_random_state(kernels, checked):
    state = torch.get_rng_state()
    assert choose_quietly("reference", GPU) is reference and checked == []
    assert choose_quietly(None, GPU) is choose_quietly("triton", GPU) is kernels
    assert checked == [GPU]
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize(
    ("kernel", "name", "wrong"),
    [
        ("trellis.recursion_kernel", None, "total"),
        slow("trellis.ending_kernel", "triton", "total"),
        slow("segments.column_kernel", None, "pdfs"),
        slow("segments.arc_kernel", None, "arcs"),
        slow("segments.walk_back_kernel", None, "states"),
        slow("mixtures.score_kernel", None, "scores"),
        slow("mixtures.density_kernel", None, "counts"),
        slow("mixtures.moment_kernel", None, "sums"),
    ],
)
def test_a_kernel_that_reads_its_input_wrongly_is_replaced(
    kernels, checked, monkeypatch, kernel, name, wrong
):
    module, attribute = kernel.split(".")
    module = importlib.import_module(f"artasr.kernels.triton.{module}")
    sound = getattr(module, attribute)

    class Broken:
        def __getitem__(self, grid):
            return lambda first, *rest, **options: sound[grid](torch.zeros_like(first), *rest, **options)

    monkeypatch.setattr(module, attribute, Broken())
    with pytest.warns(RuntimeWarning, match=f"cuda:0.*'{wrong}' differs"):
        assert choose_backend(name, GPU) is cpu
    assert choose_quietly(name, GPU) is cpu
    assert checked == [GPU]


@pytest.mark.parametrize("is_slow", [False, True])
def test_only_a_slow_check_says_that_it_is_compiling(is_slow, kernels, monkeypatch):
    from artasr.kernels.triton import self_check

    announced = threading.Event()
    monkeypatch.setattr(backends, "QUIET_SECONDS", 0 if is_slow else 60)
    monkeypatch.setattr(backends, "announce_compiling", lambda _: announced.set())
    monkeypatch.setattr(self_check, "compare_with_reference", lambda _: announced.wait(60 * is_slow))
    assert backend_name(GPU) == "triton" and announced.is_set() == is_slow


@pytest.mark.slow
def test_each_gpu_has_its_own_verdict(kernels, checked, monkeypatch):
    sound = kernels.forward_backward
    monkeypatch.setattr(kernels, "forward_backward", fail_with(RuntimeError("ptxas failed")))
    with pytest.warns(RuntimeWarning, match="cuda:0.*ptxas failed"):
        assert choose_backend(None, GPU) is cpu
    monkeypatch.setattr(kernels, "forward_backward", sound)
    assert choose_quietly(None, OTHER_GPU) is kernels
    assert choose_quietly(None, GPU) is cpu


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("full"), RuntimeError("Triton Error [CUDA]: out of memory")]
)
@pytest.mark.slow
def test_full_memory_is_no_verdict(kernels, checked, monkeypatch, error):
    sound = kernels.forward_backward
    monkeypatch.setattr(kernels, "forward_backward", fail_with(error))
    with pytest.raises(type(error)):
        choose_quietly(None, GPU)
    monkeypatch.setattr(kernels, "forward_backward", sound)
    assert choose_quietly(None, GPU) is kernels
    assert checked == [GPU, GPU]


@pytest.mark.parametrize("can_write", [True, False])
def test_compiled_code_goes_to_our_cache_if_the_home_folder_cannot_take_it(
    kernels, monkeypatch, tmp_path, can_write
):
    import triton

    from artasr.kernels.triton import self_check

    home, environment = (
        tmp_path / "home",
        {"TRITON_HOME": str(tmp_path / "home"), "ARTASR_CACHE": str(tmp_path / "ours")},
    )
    (home.mkdir if can_write else home.touch)()
    monkeypatch.setattr(kernels, "forward_backward", fail_with(InterruptedError()))
    with patch.dict(os.environ, environment):
        os.environ.pop("TRITON_CACHE_DIR", None)
        with pytest.raises(InterruptedError):
            self_check.compare_with_reference(torch.device("cpu"))
        assert triton.knobs.cache.dir.startswith(environment["TRITON_HOME" if can_write else "ARTASR_CACHE"])


def test_without_triton(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("artasr.kernels.triton")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "triton", None)
    with pytest.warns(RuntimeWarning, match="ModuleNotFoundError.*triton"):
        assert choose_backend(None, GPU) is cpu
    assert backend_name(GPU) == "cpu"
    assert choose_backend(None, GPU, segmental=True).__name__ == "artasr.kernels.cpu.segments"
    with pytest.raises(ValueError, match="needs Triton installed"):
        choose_backend("triton", torch.device("cpu"))


@pytest.mark.parametrize("shape", [(2, 5, 3), (2, 5, 2, 3)])
def test_the_cpu_kernels_take_and_return_a_gpus_tensors(shape):
    graph = Graph.from_dense(torch.randn(3), torch.randn(3, 3), torch.randn(3), torch.arange(3))
    inputs = torch.randn(shape), graph, torch.tensor([5, 3])
    ours, trusted = (
        choose_backend(name, torch.device("cpu"), len(shape) == 4) for name in ("cpu", "reference")
    )
    with stand_in_gpu():
        moved = [part.to(STAND_IN) for part in inputs]
        found = [*ours.forward_backward(*moved, True, True), *ours.viterbi(*moved)]
        assert all(part.device == STAND_IN for part in found)
        found = [part.cpu() for part in found]
    torch.testing.assert_close(
        found, [*trusted.forward_backward(*inputs, True, True), *trusted.viterbi(*inputs)]
    )


def test_triton_is_imported_only_when_named_and_then_needs_the_interpreter():
    child = run_without_interpreter(
        "import sys, torch\n"
        "from artasr.graphs import Graph\n"
        "from artasr.kernels import forward\n"
        "inputs = torch.zeros(1, 2, 1), Graph.from_dense([0.0], [[0.0]], [0.0], [0])\n"
        "forward(*inputs, backend='reference')\n"
        "print('triton' in sys.modules)\n"
        "forward(*inputs, backend='triton')\n"
    )
    assert child.stdout == "False\n"
    message = child.stderr.splitlines()[-1]
    assert message.startswith("ValueError") and "TRITON_INTERPRET=1" in message
