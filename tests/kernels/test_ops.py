"""The operators as torch and callers meet them."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.fx.experimental.proxy_tensor import make_fx
from torch.testing import assert_close

from artasr.graphs import Graph
from artasr.kernels import cpu, forward, viterbi
from scripts.peers import ctc_graph


def sparse_graph(states, columns, arcs):
    ends = torch.randint(states, (2, arcs))
    weights = [torch.randn(size, requires_grad=True) for size in (states, arcs, states)]
    return Graph.from_arcs(weights[0], *ends, weights[1], weights[2], torch.randint(columns, (states,)))


def everything(scores, graphs, lengths, backend):
    total = forward(scores, graphs, lengths, backend)
    gradients = torch.autograd.grad(total.sum(), [scores, graphs.weights, graphs.initial, graphs.final])
    return total, *gradients, *viterbi(scores, graphs, lengths, backend)


@pytest.mark.parametrize("trellis_cells", [2**24, 1])
def test_cpu_equals_reference_on_large_graphs(monkeypatch, trellis_cells):
    monkeypatch.setattr(cpu, "TRELLIS_CELLS", trellis_cells)  # 1 makes it compute stretches again
    graphs = Graph.stack(
        [sparse_graph(*size) for size in [(70, 9, 300), (8, 9, 200), (33, 9, 1500), (17, 9, 30)]]
    )
    scores, lengths = (torch.randn(4, 50, 9) * 20).requires_grad_(), [50, 49, 8, 23]
    expected = everything(scores, graphs, lengths, "reference")
    assert_close(everything(scores, graphs, lengths, "cpu"), expected)
    assert_close(forward(scores.detach(), graphs.to(dtype=torch.float64), lengths), expected[0])


def test_a_finite_mask_costs_no_precision():
    scores = torch.randn(1, 20, 4)
    scores[:, 7] = -1e9
    scores.requires_grad_()
    graph = ctc_graph(torch.tensor([1, 2, 3]))
    (gradient,) = torch.autograd.grad(forward(scores, graph), scores)
    assert_close(gradient, torch.autograd.grad(forward(scores, graph, backend="reference"), scores)[0])


def test_offsets_past_two_to_the_31():
    try:
        scores = torch.from_numpy(
            np.zeros((3, 1000, 2**20 + 2**16), np.float32)
        )  # untouched pages cost nothing
    except MemoryError:
        pytest.skip("the system does not overcommit memory")
    last = scores.shape[2] - 1
    scores[2, :, last] = -1
    graph = Graph.from_dense(torch.zeros(1), torch.zeros(1, 1), torch.zeros(1), torch.tensor([last]))
    assert forward(scores, graph).tolist() == pytest.approx([0, 0, -1000])
    assert viterbi(scores, graph).best.tolist() == [0, 0, -1000]


def test_autocast_computes_in_float32():
    layer, inputs, graph = torch.nn.Linear(5, 4), torch.randn(2, 12, 5), ctc_graph(torch.tensor([1, 2]))
    with torch.autocast("cpu", torch.bfloat16):
        scores = layer(inputs)
        total = forward(scores, graph)
    total.sum().backward()
    assert scores.dtype == torch.bfloat16
    assert_close(total, forward(scores.float(), graph, backend="reference"))
    assert_close(layer.bias.grad.sum(), torch.tensor(24.0), atol=0.3, rtol=0)  # each frame emits once


@pytest.mark.slow
def test_compiles_without_a_graph_break():
    def loss(scores, graph, lengths):
        scores = scores.log_softmax(2)
        return forward(scores, graph, lengths).sum(), viterbi(scores, graph, lengths)[1]

    compiled, graph = torch.compile(loss, fullgraph=True, dynamic=True), sparse_graph(6, 4, 30)
    for batch, frames in ((2, 9), (3, 14)):
        scores, lengths = torch.randn(batch, frames, 4, requires_grad=True), frames - torch.arange(batch)
        results = [function(scores, graph, lengths) for function in (compiled, loss)]
        assert_close(*results)
        assert_close(*(torch.autograd.grad(total, [scores, graph.weights]) for total, _ in results))


def test_registration_passes_torchs_own_checks():
    graph = sparse_graph(5, 3, 12)
    tensors = [part.detach() for part in vars(graph).values()]
    arguments = (torch.randn(2, 6, 3), *tensors, torch.tensor([6, 4]), None)
    torch.library.opcheck(torch.ops.artasr.viterbi.default, arguments)
    torch.library.opcheck(torch.ops.artasr.forward_backward.default, (*arguments, True, True))


def test_traces_and_transforms_meet_the_operators():
    """Plain tensors go past them, and a trace that did so would hold one result as a constant."""
    graph, (first, second) = ctc_graph(torch.tensor([1, 2])), torch.randn(2, 3, 6, 3)

    def both(scores):
        return forward(scores, graph), viterbi(scores, graph).states

    assert_close(make_fx(both)(first)(second), both(second))
    assert_close([part[1] for part in torch.vmap(both)(torch.stack([first, second]))], both(second))


def test_a_second_derivative_is_refused_rather_than_zero():
    scores = torch.randn(1, 5, 3, requires_grad=True)
    (gradient,) = torch.autograd.grad(
        forward(scores, ctc_graph(torch.tensor([1]))), scores, create_graph=True
    )
    with pytest.raises(NotImplementedError, match="second derivative"):
        gradient.square().sum().backward()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_works_from_threads_and_after_a_fork():
    scores, graph = torch.randn(6, 30, 4), ctc_graph(torch.tensor([1, 2, 3]))
    expected = forward(scores, graph)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda _: torch.equal(forward(scores, graph), expected), range(40)))
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_close(forward(scores, graph), expected)
    )
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize("kernel", [forward, viterbi])
def test_empty_batches_and_frames(kernel):
    graph = ctc_graph(torch.tensor([1]))
    totals = [kernel(torch.zeros(shape), graph) for shape in ((0, 4, 2), (2, 0, 2))]
    assert [(total if kernel is forward else total.best).tolist() for total in totals] == [
        [],
        [-torch.inf] * 2,
    ]


GRAPH = ctc_graph(torch.tensor([1, 2]))


@pytest.mark.parametrize("kernel", [forward, viterbi])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scores": torch.zeros(6, 3)}, "shape"),
        ({"scores": torch.zeros(2, 6, 3, dtype=torch.int64)}, "floats"),
        ({"scores": torch.zeros(2, 6, 2)}, "2 columns"),
        ({"lengths": [6, 7]}, "6 frames"),
        ({"lengths": [-1, 6]}, "got -1"),
        ({"lengths": [6]}, "lengths"),
        ({"lengths": [6.0, 2.5]}, "integers"),
        ({"graphs": Graph.stack([GRAPH] * 3)}, "2 graphs"),
        ({"graphs": [GRAPH, GRAPH]}, "Graph.stack"),
        ({"graphs": replace(GRAPH, targets=GRAPH.targets + 1)}, "5 states"),
        ({"graphs": replace(GRAPH, sources=GRAPH.sources - 1)}, "got -1"),
        ({"backend": "cuda"}, "reference, cpu, triton"),
    ],
)
def test_wrong_input_raises(kernel, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kernel(**{"scores": torch.zeros(2, 6, 3), "graphs": GRAPH, "lengths": [6, 6], **change})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": torch.zeros(2, 3)}, "transitions"),
        ({"final": torch.zeros(3)}, "one shape"),
        ({"pdfs": torch.tensor([0, -1])}, "negative"),
        ({"pdfs": torch.tensor([0.0, 1.0])}, "integers"),
    ],
)
def test_wrong_graph_raises(change, message):
    parts = {
        "initial": torch.zeros(2),
        "transitions": torch.zeros(2, 2),
        "final": torch.zeros(2),
        "pdfs": [0, 1],
    }
    with pytest.raises(ValueError, match=message):
        Graph.from_dense(**{**parts, **change})
