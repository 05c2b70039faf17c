"""Compile every Triton kernel for a GPU that need not be present, and print what each uses as JSON.

    python -m tests.kernels.compile_for_gpu sm_75 float32 float64

TRITON_INTERPRET must not be set.
"""

import json
import re
import subprocess
import sys
from types import SimpleNamespace

import torch
import triton
from triton.backends.compiler import GPUTarget

from artasr.graphs import Graph
from artasr.kernels import triton as kernels
from artasr.kernels.triton import mixtures, segments, trellis

_FLOAT64 = re.compile(r"^\s*(?:@!?%\w+\s+)?([a-z]\w*(?:\.\w+)*\.f64(?:\.\w+)*)\s", re.MULTILINE)
# A conversion between a float and a 64-bit integer runs on the float64 units too.
_WIDE_CONVERSION = re.compile(r"\bcvt(?:\.\w+)*\.(?:f32\.[su]64|[su]64\.f32)\b")
_MACHINE_FLOAT64 = re.compile(r"\b(?:DADD|DMUL|DFMA|DSETP|DMNMX|DMMA|\w+(?:\.\w+)*\.F64)\b")


def compile_for(target, dtypes):
    """Send the back end's own launches through Triton's compiler, with a driver that only names the GPU."""
    gpu = GPUTarget("cuda", int(target[3:]), 32) if target.startswith("sm_") else GPUTarget("hip", target, 64)
    torch.version.hip = "any" if gpu.backend == "hip" else None
    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: 0, get_current_stream=lambda _: 0, get_current_target=lambda: gpu
        )
    )
    reports, run = {}, triton.JITFunction.run
    for dtype in dtypes:

        def compile_only(kernel, *arguments, dtype=dtype, **options):
            binary = run(kernel, *arguments, **options | {"warmup": True})
            if binary.hash not in reports:
                reports[binary.hash] = {"dtype": dtype, **describe(binary)}

        triton.JITFunction.run = compile_only
        for sizes in [(1, 1, 1, 0), (16, 32, 16, 1), (3, 7, 300, trellis.LIMITS.shared_terms)]:
            call_everything(*sizes, getattr(torch, dtype))
    return list(reports.values())


def call_everything(batch, frames, states, arcs, dtype):
    def zeros(*shape):
        return torch.zeros(shape, dtype=dtype)

    ends = zeros(batch, arcs).long()
    graph = Graph(*zeros(2, batch, states), zeros(batch, states).long(), ends, ends, zeros(batch, arcs))
    scores, lengths = zeros(batch, frames, 2 * batch)[..., batch:], torch.full((batch,), frames)
    for module, own in ((kernels, scores), (segments, scores[:, :, None].expand(-1, -1, batch, -1))):
        module.viterbi(own, graph, lengths)
        for wanted in [(False, False), (True, False), (False, True)]:
            module.forward_backward(own, graph, lengths, *wanted)
    parameters = torch.ones(states).long(), zeros(states, frames), *zeros(2, states, frames, batch)
    mixtures.scores(scores, lengths, graph.pdfs, parameters)
    mixtures.statistics(scores, zeros(batch, frames, states) + 1, graph.pdfs, parameters)


def describe(binary):
    ptx, machine_code = binary.asm.get("ptx", ""), ""
    if ptx:
        path = next(path for name, path in binary.metadata_group.items() if name.endswith(".cubin"))
        usage, machine_code = (
            subprocess.run([tool.path, *options, path], capture_output=True, text=True, check=True).stdout
            for tool, options in (
                (triton.knobs.nvidia.cuobjdump, ["-res-usage"]),
                (triton.knobs.nvidia.nvdisasm, ["-c"]),
            )
        )
        registers, spilled = re.search(r"REG:(\d+) STACK:(\d+)", usage).groups()
    else:
        registers = re.search(r"\.vgpr_count:\s+(\d+)", binary.asm["amdgcn"])[1]
        spilled = re.search(r"\.private_segment_fixed_size:\s+(\d+)", binary.asm["amdgcn"])[1]
    return {
        "name": binary.name,
        "registers": int(registers),
        "spilled_bytes": int(spilled),
        "shared_bytes": binary.metadata.shared,
        "multiplies_in_int32": bool(re.search(r"arith\.muli .*i32", binary.asm["ttir"])),
        "uses_incoherent_cache": "ld.global.nc" in ptx,
        "float64_in_ptx": sorted({*_FLOAT64.findall(ptx), *_WIDE_CONVERSION.findall(ptx)}),
        "float64_in_machine_code": sorted(set(_MACHINE_FLOAT64.findall(machine_code))),
        "uses_tensor_cores": "mma" in ptx,
        "uses_atomics": bool(re.search(r"\b(atom|ld\.volatile|ld\.acquire)\.", ptx)),
    }


if __name__ == "__main__":
    print("[\n" + ",\n".join(map(json.dumps, compile_for(sys.argv[1], sys.argv[2:]))) + "\n]")
