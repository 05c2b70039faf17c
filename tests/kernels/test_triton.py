"""What is particular to the Triton back end: tiles, barriers, wide numbers, blocks, launch grids and offsets."""

import math

import numpy as np
import pytest
import torch
from torch import inf
from torch.testing import assert_close

from artasr.graphs import Graph
from artasr.kernels import reference
from artasr.kernels.reference import segments as reference_segments
from tests.marks import slow
from tests.stand_in_gpu import DEVICE as STAND_IN
from tests.stand_in_gpu import stand_in_gpu

triton = pytest.importorskip("triton")

from artasr.kernels import triton as kernels  # noqa: E402
from artasr.kernels.triton import segments, trellis  # noqa: E402
from artasr.kernels.triton.checkpoints import from_the_end  # noqa: E402
from artasr.kernels.triton.layout import HUB_DEGREE, arcs_by_state, states_by_column  # noqa: E402
from artasr.kernels.triton.tiles import HUB_ROWS, HUB_WIDTH, ROWS  # noqa: E402
from artasr.kernels.triton.trellis import LIMITS, Limits  # noqa: E402
from tests.kernels.accesses import Accesses  # noqa: E402

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
DTYPES = [torch.float32, torch.float64]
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


def run(backend, scores, graph, lengths, device, *limits):
    inputs = (scores.to(device), graph.to(device, scores.dtype), torch.as_tensor(lengths, device=device))
    results = backend.forward_backward(*inputs, True, True, *limits)._asdict()
    results |= backend.viterbi(*inputs, *limits)._asdict()
    return {name: values.cpu() for name, values in results.items()}


def assert_equals_reference(scores, graph, lengths, limits=LIMITS):
    ours, trusted = (kernels, reference) if scores.dim() == 3 else (segments, reference_segments)
    found, expected = (
        run(ours, scores, graph, lengths, DEVICE, limits),
        run(trusted, scores, graph, lengths, "cpu"),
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
    """With constant scores, every frame rounds the same way."""
    frames = 522
    transitions = torch.tensor([[0.3, -0.4, 0.1], [-1.2, 0.2, 0.7], [0.5, 0.9, -0.6]])
    graph = Graph.from_dense(torch.zeros(3), transitions, torch.zeros(3), torch.tensor([1, 0, 1]))
    inputs = torch.zeros(1, frames, 2), graph, torch.tensor([frames])
    found = kernels.forward_backward(*(part.to(DEVICE) for part in inputs), True, False)
    assert_close(found.pdfs.cpu(), reference.forward_backward(*inputs, True, False).pdfs, rtol=0, atol=1e-6)


@pytest.mark.parametrize("durations", [1, 3])
def test_huge_scores_lose_no_small_differences(durations):
    """Weights near 1 decide among paths of -10 ** 7 nats, where float32 has steps of 1."""
    scores = torch.randn(1, 8, durations, COLUMNS) - 2**20 * torch.arange(1, durations + 1)[:, None]
    assert_equals_reference(scores.squeeze(2), random_graph(9, 30), [8])


@pytest.mark.parametrize("mask", [-1e30, torch.finfo(torch.float32).min])
def test_finite_masks_act_as_absent_scores(mask):
    scores, graph = torch.randn(1, 6, COLUMNS), random_graph(12, 60)
    assert_equals_reference(scores.masked_fill(torch.rand(scores.shape) < 0.3, mask), graph, [6])


@pytest.mark.parametrize("last_bit", [0, 1])
def test_viterbi_is_exact_wherever_float64_is(last_bit):
    """Pairs of chains emit the same scores in other orders, or differ in a last bit. Their sums need 53 bits."""
    pairs, frames = 8, 12
    values = (1 + torch.rand(pairs, frames)) * 2.0 ** torch.tensor([18, 10, 0, -6]).repeat(3)
    values[:, 0], values[:, -1] = 2.0**22, 2.0**-7 * (1 + 2.0**-23 * torch.randint(2**22, (pairs,)))
    other = values.clone()
    other[:, -1] += last_bit * 2.0**-30
    scores = torch.stack([values, other.gather(1, torch.rand(pairs, frames).argsort(1))], 2)
    graph = Graph.from_dense(torch.zeros(2), torch.eye(2).log(), torch.zeros(2), torch.arange(2))
    best, states = kernels.viterbi(
        scores.to(DEVICE), graph.to(DEVICE), torch.full([pairs], frames, device=DEVICE)
    )
    assert (states == last_bit).all()
    assert torch.equal(best.cpu(), scores[..., last_bit].double().sum(1).float())


@interpreted
@pytest.mark.parametrize("durations", [slow(1), 2])
def test_biased_exp_and_log_do_not_build_up_in_the_posteriors(monkeypatch, durations):
    """A GPU's are approximate, and the interpreter's are not. Here their errors never cancel between directions."""
    from triton.runtime.interpreter import interpreter_builder as builder

    for name, exact in (("create_exp", np.exp), ("create_log", np.log)):

        def biased(values, exact=exact):
            bias = -(2**-23) if builder.grid_idx[1] else 2**-23
            return np.where(values == 0, exact(values), exact(values) * np.float32(1 + bias))

        monkeypatch.setattr(builder, name, lambda values, biased=biased: builder.unary_op(values, biased))
    scores = torch.zeros(1, 40, durations, COLUMNS) - 300 * torch.arange(1, durations + 1)[:, None]
    inputs = scores, random_graph(9, 40), torch.tensor([40]), True, True
    found, expected = segments.forward_backward(*inputs), reference_segments.forward_backward(*inputs)
    assert_close(found, expected, rtol=2e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("durations", "dtype", "trellis_bytes"),
    [
        (1, torch.float32, 900),
        (3, torch.float32, 1800),
        slow(1, torch.float64, 1),
        slow(6, torch.float64, 1),
        slow(2, torch.float32, 5000),
        slow(20, torch.float32, 1800),
    ],
)
def test_blocks_of_frames_change_nothing(durations, dtype, trellis_bytes):
    scores, graph = (
        torch.randn(3, 11, durations, COLUMNS, dtype=dtype).round().squeeze(2),
        random_graph(6, 20),
    )
    assert_equals_reference(scores, graph, [11, 4, 1], Limits(trellis_bytes=trellis_bytes))


@pytest.mark.parametrize(
    ("count", "room", "levels"), [(1, 2, 0), (9, 9, 1), (10, 9, 2), (1000, 10, 3), (77, 2, 7)]
)
def test_checkpoints_keep_to_their_room(count, room, levels):
    class Counter:
        frame = passed = held = most_held = 0

        def advance(self, block):
            assert self.frame == block.start
            self.frame, self.passed = block.stop, self.passed + 1

        def save(self, frame):
            self.held += 1
            self.most_held = max(self.most_held, self.held)
            return self.frame

        def restore(self, frame, saved):
            self.frame, self.held = saved, self.held - 1

    counter, blocks, visited = Counter(), [range(3 * place, 3 * place + 3) for place in range(count)], []
    for block in from_the_end(counter, blocks, room):
        counter.advance(block)
        visited.append(block)
    assert visited == blocks[::-1]
    assert counter.most_held <= levels * (room - 1) and counter.passed <= (levels + 1) * count


@pytest.mark.parametrize("goal", ["total", "posteriors", "path"])
@pytest.mark.parametrize(("states", "durations"), [(150_000, 1), (50_000, 40)])
def test_an_hour_takes_bounded_memory(monkeypatch, goal, states, durations):
    """The tensors have shapes but no values. One whole table of this trellis would take 72 GB or more."""
    monkeypatch.setattr(trellis.Trellis, "advance", lambda *_: None)
    scores, graph = (
        torch.empty(1, 360_000, durations, COLUMNS, device="meta"),
        random_graph(states, 2 * states),
    )
    own = trellis.Trellis(scores, graph.to("meta"), torch.tensor([360_000], device="meta"), goal, LIMITS)
    saved, save = [], own.save
    monkeypatch.setattr(own, "save", lambda frame: saved.extend(save(frame)))
    next(own.blocks_from_the_end())
    tables = sum(table.untyped_storage().nbytes() for table in own.tables[1:3])
    assert tables + sum(part.nbytes for part in saved) < (2**26 if goal == "total" else 1.5e9)


@pytest.fixture
def grids(monkeypatch):
    """The grid of each launch of the recursion, on a GPU of 40 multiprocessors. Nothing runs."""
    found = []
    monkeypatch.setattr(trellis, "count_multiprocessors", lambda _: 40)
    monkeypatch.setattr(segments, "launch", lambda *_, **__: None)
    monkeypatch.setattr(
        trellis,
        "launch",
        lambda kernel, grid, *_: found.extend([grid] * (kernel is trellis.recursion_kernel)),
    )
    return found


@pytest.mark.parametrize("batch", [1, 4, 16])
def test_a_small_batch_on_a_large_graph_fills_the_gpu(grids, batch):
    inputs = torch.zeros(batch, 5, COLUMNS), random_graph(3000, 60_000), torch.full([batch], 5)
    kernels.forward_backward(*inputs, True, False)
    kernels.viterbi(*inputs)
    assert len(grids) == 2 * 5 and all(64 <= math.prod(grid) <= 80 for grid in grids)


@pytest.mark.parametrize(("batch", "states", "arcs"), [(4, 300, 900), (64, 3000, 60_000)])
def test_a_small_graph_or_a_large_batch_takes_one_launch(grids, batch, states, arcs):
    inputs = torch.zeros(batch, 5, COLUMNS), random_graph(states, arcs), torch.full([batch], 5)
    kernels.forward_backward(*inputs, True, False)
    assert grids == [(batch, 2, 1)]


@pytest.mark.parametrize("durations", [1, slow(3)])
def test_programs_that_share_a_graph_get_the_same_bits_with_no_race(monkeypatch, durations):
    inputs = torch.randn(1, 3, durations, COLUMNS), several_tiles(), [3], DEVICE
    alone = run(segments, *inputs)
    accesses = Accesses(monkeypatch) if kernels.INTERPRETED else None
    assert_close(run(segments, *inputs, Limits(shared_terms=1)), alone, rtol=0, atol=0)
    assert accesses is None or (accesses.races == accesses.strays == 0 and accesses.grids[0][2] > 4)


@interpreted
def test_the_watcher_sees_programs_that_share_a_graph_for_two_frames(monkeypatch):
    accesses, launch = Accesses(monkeypatch), trellis.launch

    def in_one_launch(kernel, grid, *arguments):
        launch(kernel, grid, *arguments[:-3], 2, *arguments[-2:])

    monkeypatch.setattr(trellis, "launch", in_one_launch)
    inputs = torch.randn(1, 2, 1, COLUMNS), random_graph(200, 600), torch.tensor([2])
    trellis.Trellis(*inputs, "total", Limits(shared_terms=1)).advance(range(2))
    assert accesses.races > 0


@interpreted
def test_the_host_never_waits_and_keeps_to_the_device():
    scores, graph, lengths = torch.randn(2, 4, 2, COLUMNS), random_graph(4, 9), torch.tensor([4, 2])
    expected = reference_segments.forward_backward(scores, graph, lengths, True, True)
    with stand_in_gpu("triton") as counts:
        inputs, before = [part.to(STAND_IN) for part in (scores, graph, lengths)], counts.waits
        found = segments.forward_backward(*inputs, True, True, Limits(trellis_bytes=512))
        segments.viterbi(*inputs, Limits(trellis_bytes=128))
        assert counts.waits == before
        found = [part.cpu() for part in found]
    assert_close(found, list(expected))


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


def test_padding_makes_no_hub():
    graphs = Graph.stack([random_graph(5, 10), random_graph(500, 10, hubs=2, spokes=50)])
    arcs, columns = arcs_by_state(graphs, 1)[1], states_by_column(graphs, COLUMNS)
    assert arcs.degrees[0].sum() <= 10 and columns.degrees[0].sum() == 5
    assert arcs.hubs[0] == columns.hubs[0] == 0 and arcs.hubs[1] >= 2 and columns.hubs[1] == COLUMNS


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


@interpreted
def test_offsets_in_the_trellis_beyond_int32(tmp_path):
    """The ring is given so many rows that the second utterance's lie far out in a sparse file."""
    scores, graph, lengths = torch.randn(2, 3, 1, COLUMNS), random_graph(4, 9), torch.tensor([3, 2])
    own = trellis.Trellis(scores, graph, lengths, "total", LIMITS)
    own.rows = 2**28 + 1
    table = torch.from_file(str(tmp_path / "trellis"), shared=True, size=(own.rows + 3) * 4 * own.parts)
    (tmp_path / "trellis").unlink()
    own.tables = own.tables._replace(leaving=table)
    own.advance(range(3))
    expected = reference_segments.forward_backward(scores, graph, lengths, False, False).total
    assert_close(own.totals()[0][:, 0], expected)
    assert table[-3 * 4 * own.parts :].any()


@interpreted
def test_barriers_part_every_write_from_other_accesses(monkeypatch):
    graphs, lengths = Graph.stack([several_tiles(), random_graph(4, 9)]), torch.tensor([4, 3])
    scores = torch.randn(2, 4, COLUMNS)
    scores[1, 1] = math.nan
    accesses = Accesses(monkeypatch)
    run(kernels, scores, graphs, lengths, "cpu")
    kernels.forward_backward(scores, graphs, lengths, False, False)
    assert (accesses.races, accesses.strays, len(accesses.launches)) == (0, 0, 9)


@pytest.mark.parametrize("dtype", DTYPES)
def test_segments_over_several_tiles_with_barriers_in_place(monkeypatch, dtype):
    graphs, lengths = Graph.stack([several_tiles(), random_graph(4, 9)]), torch.tensor([5, 3])
    scores = torch.randn(2, 5, 3, COLUMNS, dtype=dtype)
    accesses = Accesses(monkeypatch) if kernels.INTERPRETED else None
    expected = run(reference_segments, scores, graphs, lengths, "cpu")
    assert_close(run(segments, scores, graphs, lengths, DEVICE), expected)
    assert accesses is None or (accesses.races, accesses.strays, len(accesses.launches)) == (0, 0, 7)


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
    assert max(tensor.numel() for tensor in accesses.launches[0]) == 2 * 100 * 2  # rows, states and parts


@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
def test_launches_on_the_device_of_the_tensors():
    inputs = torch.randn(2, 4, COLUMNS), several_tiles(), [4, 2]
    with torch.cuda.device(0):
        assert_close(run(kernels, *inputs, "cuda:1"), run(reference, *inputs, "cpu"))
