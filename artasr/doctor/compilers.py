"""What compiles the kernels: numba for the CPU, and Triton with a C compiler for a GPU."""

import importlib.util
import os
import shutil
import sysconfig
from collections.abc import Iterator
from pathlib import Path

import numba
from llvmlite import binding

from artasr.compiling.store import writable_folder
from artasr.doctor.findings import Finding
from artasr.kernels.cpu.simd import LANES

_TOPIC = "compilers"


def check_compilers(has_gpu: bool) -> Iterator[Finding]:
    llvm, processor = ".".join(map(str, binding.llvm_version_info)), binding.get_host_cpu_name()
    yield Finding(
        _TOPIC,
        f"numba, with LLVM {llvm}, compiles for {numba.config.CPU_NAME or processor} with {LANES} lanes",
    )
    if numba.config.DISABLE_JIT:
        yield Finding(
            _TOPIC, "numba is turned off, and the kernels cannot run", "fault", "unset NUMBA_DISABLE_JIT"
        )
    if folder := writable_folder():
        yield Finding(_TOPIC, f"the compiled kernels are kept in {folder}")
    else:
        text = "no folder can take newly compiled kernels, so every run compiles them again"
        yield Finding(_TOPIC, text, "warning", "set ARTASR_CACHE to a folder that you can write")
    yield from _check_for_triton(has_gpu)


def _check_for_triton(has_gpu: bool) -> Iterator[Finding]:
    """Triton builds a Python extension at run time, with the compiler that is looked for here."""
    names = [os.environ["CC"]] if os.environ.get("CC") else ["gcc", "clang"]
    compiler = next(filter(None, map(shutil.which, names)), None)
    if not has_gpu:
        yield Finding(_TOPIC, f"the C compiler is {compiler or 'missing'}; only a GPU would need it")
    elif importlib.util.find_spec("triton") is None:
        text = "Triton is missing, so the GPU's tensors are copied to the CPU kernels and back"
        yield Finding(_TOPIC, text, "warning", "use torch's own build for Linux, which brings Triton")
    elif compiler is None:
        text = f"Triton needs a C compiler, and {' or '.join(names)} is not found"
        yield Finding(_TOPIC, text, "fault", "install gcc or load its module, or set CC to a compiler")
    elif not Path(sysconfig.get_path("include"), "Python.h").exists():
        text = f"Triton needs Python.h, which is not in {sysconfig.get_path('include')}"
        yield Finding(_TOPIC, text, "fault", "install Python's headers, such as Debian's python3-dev")
    else:
        yield Finding(_TOPIC, f"Triton has the C compiler {compiler}, and Python's headers")
