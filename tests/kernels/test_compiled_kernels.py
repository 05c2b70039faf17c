"""What the Triton kernels compile to, for GPUs that need not be present."""

import json
import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from tests.marks import slow

triton = pytest.importorskip("triton")

from artasr.kernels import triton as kernels  # noqa: E402

SUMS_AND_MAXIMA = ["ending_kernel", "recursion_kernel"]  # are compiled for each
NO_FLOATS = ["walk_back_kernel"]
KERNELS = {
    name
    for module in pkgutil.iter_modules(kernels.__path__)
    for name in vars(import_module(f"{kernels.__name__}.{module.name}"))
    if name.endswith("_kernel")
}


def compiled(target, dtype, cache):
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    child = subprocess.run(
        [sys.executable, "-m", "tests.kernels.compile_for_gpu", target, dtype],
        cwd=Path(__file__).parents[2],
        env=environment | {"TRITON_CACHE_DIR": str(cache)},
        capture_output=True,
        text=True,
    )
    assert child.returncode == 0, child.stderr
    reports = json.loads(child.stdout)
    assert sorted(report["name"] for report in reports) == sorted([*KERNELS, *SUMS_AND_MAXIMA]), (
        "once for all sizes"
    )
    for report in reports:
        faults = (
            "spilled_bytes",
            "multiplies_in_int32",
            "uses_incoherent_cache",
            "uses_tensor_cores",
            "uses_atomics",
        )
        assert not any(report[fault] for fault in faults), report
    return reports


def with_float64(reports, code):
    return {report["name"] for report in reports if report[f"float64_in_{code}"]}


@pytest.mark.parametrize("target", ["sm_75", "sm_89", "sm_90", slow("sm_80")])
def test_float32_kernels_have_no_float64_instruction(target, tmp_path):
    reports = compiled(target, "float32", tmp_path)
    assert with_float64(reports, "ptx") == with_float64(reports, "machine_code") == set()


@pytest.mark.parametrize("target", ["sm_75", slow("sm_89"), slow("sm_90")])
def test_the_same_reading_finds_them_in_every_float64_kernel(target, tmp_path):
    reports = compiled(target, "float64", tmp_path)
    assert with_float64(reports, "ptx") == with_float64(reports, "machine_code") == KERNELS - {*NO_FLOATS}


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_compiles_for_amd(dtype, tmp_path):
    assert len(compiled("gfx942", dtype, tmp_path)) > len(KERNELS)
