"""What is particular to the Triton back end: tiles, barriers, wide offsets and compilation.

Run as a script, this file compiles the kernels for one GPU, which need not be present.
"""

import json
import math
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch
from torch import inf
from torch.testing import assert_close

from artasr.graphs import Graph
from artasr.kernels import reference
from artasr.kernels.reference import segments as reference_segments
from tests.marks import slow

triton = pytest.importorskip("triton")

from artasr.kernels import triton as kernels  # noqa: E402
from artasr.kernels.triton import segments  # noqa: E402
from artasr.kernels.triton.layout import HUB_DEGREE, Arcs  # noqa: E402
from artasr.kernels.triton.sum_paths import FRAMES  # noqa: E402
from artasr.kernels.triton.tiles import HUB_ROWS, HUB_WIDTH, ROWS  # noqa: E402

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
DTYPES = [torch.float32, torch.float64]
KERNELS = ["forward_kernel", "backward_kernel", "viterbi_kernel"]
SEGMENT_KERNELS = ["segment_kernel", "walk_back_kernel"]
TARGETS = {"sm_80": ("cuda", 80, 32), "sm_90": ("cuda", 90, 32), "gfx942": ("hip", "gfx942", 64)}
COLUMNS = 7

interpreted = pytest.mark.skipif(not kernels.INTERPRETED, reason="needs Triton's interpreter")


def random_graph(states, arcs, hubs=0, spokes=0):
    """Random arcs, a tenth of them absent, and `spokes` more into and out of each of the last states."""
    centres = (states - 1 - torch.arange(hubs)).repeat(spokes)
    sources = torch.cat([centres, torch.randint(states, (arcs + len(centres),))])
    targets = torch.cat([torch.randint(states, (arcs + len(centres),)), centres])
    weights = torch.randn(len(sources)).masked_fill(torch.rand(len(sources)) < 0.1, -inf)
    initial, final = torch.randn(2, states)
    return Graph.from_arcs(initial, sources, targets, weights, final, torch.randint(COLUMNS, (states,)))


def several_tiles():
    return random_graph(2 * ROWS.value + 20, 700, hubs=HUB_ROWS.value + 2, spokes=HUB_WIDTH.value + 20)


def run(backend, scores, graph, lengths, device):
    inputs = (scores.to(device), graph.to(device, scores.dtype), torch.as_tensor(lengths, device=device))
    results = backend.forward_backward(*inputs, True, True)._asdict() | backend.viterbi(*inputs)._asdict()
    return {name: values.cpu() for name, values in results.items()}


def assert_equals_reference(scores, graph, lengths):
    found, expected = (
        run(kernels, scores, graph, lengths, DEVICE),
        run(reference, scores, graph, lengths, "cpu"),
    )
    tolerance = 3e-6 if scores.dtype == torch.float32 else 1e-11
    assert_close(found, expected, rtol=tolerance, atol=tolerance)
    assert torch.equal(found["best"], expected["best"])
    assert expected["total"].isfinite().any()


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("scale", [1, 300])
def test_graphs_of_several_tiles(dtype, scale):
    graphs = Graph.stack(
        [several_tiles(), random_graph(3, 9), random_graph(ROWS.value, 400), several_tiles()]
    )
    scores = torch.randn(4, 4, COLUMNS, dtype=dtype) * scale
    assert_equals_reference(scores.masked_fill(torch.rand(scores.shape) < 0.1, -inf), graphs, [4, 3, 2, 0])


@pytest.mark.parametrize("states", [HUB_DEGREE, HUB_DEGREE + 1])
def test_dense_graphs_on_either_side_of_the_hub_degree(states):
    weights = torch.randn(states), torch.randn(states, states), torch.randn(states)
    graph = Graph.from_dense(*weights, torch.randint(COLUMNS, (states,)))
    assert_equals_reference(torch.randn(2, 3, COLUMNS), graph, [1, 3])


def test_one_state_with_thousands_of_arcs():
    assert_equals_reference(torch.randn(1, 3, COLUMNS), random_graph(200, 0, hubs=1, spokes=2000), [3])


def test_ties_across_tiles_go_as_in_the_reference():
    graph = several_tiles()
    for weights in (graph.initial, graph.final, graph.weights):
        weights.copy_(weights.clamp_max(0).round())
    assert_equals_reference(torch.zeros(2, 5, COLUMNS), graph, [5, 2])


@pytest.mark.slow
def test_rounding_does_not_build_up_in_the_posteriors():
    """With constant scores, every frame rounds the same way. There are also two blocks of frames."""
    frames = FRAMES.value + 10
    transitions = torch.tensor([[0.3, -0.4, 0.1], [-1.2, 0.2, 0.7], [0.5, 0.9, -0.6]])
    graph = Graph.from_dense(torch.zeros(3), transitions, torch.zeros(3), torch.tensor([1, 0, 1]))
    inputs = torch.zeros(1, frames, 2), graph, torch.tensor([frames])
    found = kernels.forward_backward(*(part.to(DEVICE) for part in inputs), True, False)
    assert_close(found.pdfs.cpu(), reference.forward_backward(*inputs, True, False).pdfs, rtol=0, atol=1e-6)


def test_results_are_identical_alone_and_in_a_batch():
    graph, scores = random_graph(40, 150, hubs=1, spokes=50), torch.randn(2, 4, COLUMNS)
    alone = run(kernels, scores[1:], graph, [4], DEVICE)
    together = run(kernels, scores, Graph.stack([several_tiles(), graph]), [2, 4], DEVICE)
    for name, values in alone.items():
        assert torch.equal(together[name][1].flatten()[: values.numel()], values.flatten()), name


def test_every_input_may_be_strided():
    graphs = Graph.stack([random_graph(9, 30), random_graph(5, 20)]).to(DEVICE)
    strided = Graph(*(part.T.contiguous().T for part in vars(graphs).values()))
    scores = torch.randn(2 * COLUMNS, 2, 4, device=DEVICE)[1::2].permute(1, 2, 0)
    lengths = torch.tensor([4, 1, 3, 1], device=DEVICE)[::2]
    expected = run(reference, scores, graphs, lengths, "cpu")
    assert_close(run(kernels, scores, strided, lengths, DEVICE), expected)


@pytest.mark.parametrize(("with_pdfs", "with_weights"), [(False, False), (True, False), (False, True)])
def test_gives_only_what_is_asked_for(with_pdfs, with_weights):
    inputs = torch.randn(2, 5, COLUMNS), random_graph(9, 30), torch.tensor([4, 5])
    found = kernels.forward_backward(*(part.to(DEVICE) for part in inputs), with_pdfs, with_weights)
    assert_close(found, reference.forward_backward(*inputs, with_pdfs, with_weights), check_device=False)


@pytest.mark.parametrize("bad", [math.nan, inf])
def test_a_bad_score_is_not_outvoted(bad):
    """The other paths are finite, so a maximum that dropped NaN would give a plausible number."""
    scores = torch.randn(2, 3, COLUMNS)
    scores[0, 1, 2] = bad
    graph = random_graph(20, 80, hubs=1, spokes=50)
    graph.pdfs[0, 0] = 2
    found = run(kernels, scores, graph, [3, 3], DEVICE)
    assert found["total"][0].isnan() and found["best"][0].isnan() and found["pdfs"][0].isnan().any()
    assert (found["states"][0] == -1).all()
    alone = run(reference, scores[1:], graph, [3], "cpu")
    assert_close({name: values[1:] for name, values in found.items()}, alone)


def test_nan_in_a_dead_end_stays_out_of_the_posteriors():
    transitions = torch.tensor([[0, 0], [-inf, -inf]])
    graph = Graph.from_dense(torch.zeros(2), transitions, torch.tensor([0, -inf]), torch.arange(2))
    scores = torch.randn(1, 3, 2)
    expected = run(reference, scores, graph, [3], "cpu")
    scores[0, 1, 1] = math.nan
    assert_close(run(kernels, scores, graph, [3], DEVICE), expected)


def test_padding_arcs_make_no_hub():
    layout = Arcs.incoming(Graph.stack([random_graph(5, 10), random_graph(5, 10, hubs=2, spokes=50)]))
    assert layout.degrees[0].sum() <= 10
    assert layout.hubs[0] == 0 and layout.hubs[1] >= 2


@interpreted
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_offsets_beyond_int32(tmp_path, axis):
    strides = [9, 3, 1]
    strides[axis] = 2**30 + 1
    sparse_file = torch.from_file(str(tmp_path / "scores"), shared=True, size=2**31 + 64)
    (tmp_path / "scores").unlink()
    scores = sparse_file.as_strided((3, 3, 3), strides).copy_(torch.randn(3, 3, 3))
    graph = Graph.from_dense(torch.randn(3), torch.randn(3, 3), torch.randn(3), torch.arange(3))
    assert_close(run(kernels, scores, graph, [3] * 3, "cpu"), run(reference, scores, graph, [3] * 3, "cpu"))


class Accesses:
    """Watches the interpreter's memory traffic, as if a different thread made each access."""

    def __init__(self, patch):
        from triton.runtime.interpreter import GridExecutor, interpreter_builder

        self.read, self.written, self.races, self.strays, self.launches = set(), set(), 0, 0, []
        self.watch(patch, GridExecutor, "__call__", self.launch)
        self.watch(patch, interpreter_builder, "create_barrier", self.barrier)
        for name, note in {
            "create_masked_load": lambda pointers, mask, *_: self.access(pointers, mask, False),
            "create_masked_store": lambda pointers, _, mask, *__: self.access(pointers, mask, True),
            "create_atomic_rmw": lambda _, pointers, __, mask, *___: self.access(pointers, mask, True),
        }.items():
            self.watch(patch, interpreter_builder, name, note)

    @staticmethod
    def watch(patch, owner, name, note):
        original = getattr(owner, name)

        def watched(*arguments, **options):
            note(*arguments)
            return original(*arguments, **options)

        patch.setattr(owner, name, watched)

    def launch(self, _, *arguments):
        parts = [part for group in arguments for part in (group if isinstance(group, tuple) else [group])]
        self.launches.append([part for part in parts if isinstance(part, torch.Tensor)])
        self.barrier()

    def barrier(self, *_):
        self.read, self.written = set(), set()

    def access(self, pointers, mask, writes):
        addresses = pointers.data[mask.data.astype(bool)].astype("int64")
        inside = sum(
            (t.data_ptr() <= addresses) & (addresses < t.data_ptr() + t.nbytes) for t in self.launches[-1]
        )
        self.strays += int((inside == 0).sum())
        distinct = set(addresses.tolist())
        self.races += len(distinct & self.written)
        if writes:
            self.races += len(distinct & self.read) + len(addresses) - len(distinct)
        (self.written if writes else self.read).update(distinct)


@interpreted
def test_barriers_part_every_write_from_other_accesses(monkeypatch):
    graphs, lengths = Graph.stack([several_tiles(), random_graph(4, 9)]), torch.tensor([4, 3])
    scores = torch.randn(2, 4, COLUMNS)
    scores[1, 1] = math.nan
    accesses = Accesses(monkeypatch)
    run(kernels, scores, graphs, lengths, "cpu")
    kernels.forward_backward(scores, graphs, lengths, False, False)
    assert (accesses.races, accesses.strays, len(accesses.launches)) == (0, 0, 4)


@pytest.mark.parametrize("dtype", DTYPES)
def test_segments_over_several_tiles_with_barriers_in_place(monkeypatch, dtype):
    graphs, lengths = Graph.stack([several_tiles(), random_graph(4, 9)]), torch.tensor([5, 3])
    scores = torch.randn(2, 5, 3, COLUMNS, dtype=dtype)
    accesses = Accesses(monkeypatch) if kernels.INTERPRETED else None
    expected = run(reference_segments, scores, graphs, lengths, "cpu")
    assert_close(run(segments, scores, graphs, lengths, DEVICE), expected)
    assert accesses is None or (accesses.races, accesses.strays, len(accesses.launches)) == (0, 0, 4)


@interpreted
def test_the_watcher_sees_a_missing_barrier(monkeypatch):
    accesses = Accesses(monkeypatch)
    monkeypatch.setattr("triton.runtime.interpreter.interpreter_builder.create_barrier", lambda *_: None)
    run(kernels, torch.randn(1, 2, COLUMNS), random_graph(4, 9), [2], "cpu")
    assert accesses.races > 0


@interpreted
def test_the_total_alone_needs_no_trellis(monkeypatch):
    accesses = Accesses(monkeypatch)
    kernels.forward_backward(
        torch.randn(1, 12, COLUMNS), random_graph(100, 200), torch.tensor([12]), False, False
    )
    assert max(tensor.numel() for tensor in accesses.launches[0]) == 200


@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
def test_launches_on_the_device_of_the_tensors():
    inputs = torch.randn(2, 4, COLUMNS), several_tiles(), [4, 2]
    with torch.cuda.device(0):
        assert_close(run(kernels, *inputs, "cuda:1"), run(reference, *inputs, "cpu"))


@pytest.mark.parametrize("target", [slow(name) if name in ("sm_90", "gfx942") else name for name in TARGETS])
def test_compiles_once_for_all_sizes(target, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    environment["TRITON_CACHE_DIR"] = str(tmp_path)
    child = subprocess.run(
        [sys.executable, __file__, target], env=environment, capture_output=True, text=True
    )
    assert child.returncode == 0, child.stderr
    reports = json.loads(child.stdout)
    assert sorted(report["name"] for report in reports) == sorted(
        [*KERNELS, "segment_kernel", "segment_kernel"] * len(DTYPES) + ["walk_back_kernel"]
    )
    for report in reports:
        assert report["spilled_bytes"] == 0, report
        assert not report["multiplies_in_int32"], report
        assert not report["uses_incoherent_cache"], report


def compile_for(target):
    """Send the back end's own launches through Triton's compiler, with a driver that only names a GPU."""
    from triton.backends.compiler import GPUTarget

    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: 0,
            get_current_stream=lambda _: 0,
            get_current_target=lambda: GPUTarget(*TARGETS[target]),
        )
    )
    compiled = {}

    class CompileOnly:
        def __init__(self, kernel):
            self.kernel = kernel

        def __getitem__(self, grid):
            def launch(*arguments, **options):
                binary = self.kernel.warmup(*arguments, grid=grid, **options)
                compiled[binary.hash] = binary

            return launch

    for module, names in ((kernels, KERNELS), (segments, SEGMENT_KERNELS)):
        for name in names:
            setattr(module, name, CompileOnly(getattr(module, name)))
    for dtype in DTYPES:
        for batch, frames, states, arcs in [(1, 1, 1, 0), (16, 32, 16, 1), (3, 7, 300, 1024)]:
            graph = Graph.stack([random_graph(states, arcs)] * batch).to(dtype=dtype)
            scores = torch.zeros(batch, frames, COLUMNS + batch, dtype=dtype)[..., batch:]
            inputs = scores, graph, torch.full((batch,), frames)
            kernels.viterbi(*inputs)
            for wanted in [(False, False), (True, False), (False, True)]:
                kernels.forward_backward(*inputs, *wanted)
            inputs = scores[:, :, None].expand(-1, -1, batch, -1), *inputs[1:]
            segments.viterbi(*inputs)
            segments.forward_backward(*inputs, True, False)
    return [describe(binary) for binary in compiled.values()]


def describe(binary):
    if "cubin" in binary.asm:
        path = next(path for name, path in binary.metadata_group.items() if name.endswith(".cubin"))
        usage = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "-res-usage", path], text=True)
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
        "uses_incoherent_cache": "ld.global.nc" in binary.asm.get("ptx", ""),
    }


if __name__ == "__main__":
    print(json.dumps(compile_for(sys.argv[1])))
