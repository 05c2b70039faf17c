"""Every back end against enumeration, CTC and closed forms."""

import importlib.util
import itertools
import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import inf
from torch.testing import assert_close

from artasr.graphs import Graph
from artasr.kernels import forward, viterbi
from scripts.peers import ctc_graph
from tests.marks import slow

DTYPES = [torch.float32, torch.float64]
GPU = torch.cuda.is_available()
BACKENDS = ["reference", "cpu", "triton", *(["reference-cuda"] if GPU else [])]
SLOW_BUT_ON_CPU = [name if name == "cpu" else slow(name) for name in BACKENDS]
BACKENDS_AND_DTYPES = [
    slow(name, dtype) if (name, dtype) == ("triton", torch.float64) else (name, dtype)
    for name in BACKENDS
    for dtype in DTYPES
]


class Backend:
    def __init__(self, name, device):
        self.name, self.device = name, device

    def forward(self, scores, graph, lengths=None):
        return forward(scores.to(self.device), graph, lengths, backend=self.name).cpu()

    def viterbi(self, scores, graph, lengths=None):
        return [part.cpu() for part in viterbi(scores.to(self.device), graph, lengths, backend=self.name)]


@pytest.fixture(scope="module", params=BACKENDS)
def backend(request):
    if request.param == "triton" and importlib.util.find_spec("triton") is None:
        pytest.skip("Triton is not available on this platform")
    on_gpu = GPU and request.param in ("triton", "reference-cuda")
    return Backend(request.param.removesuffix("-cuda"), "cuda" if on_gpu else "cpu")


def holey(*shape, dtype, scale=1.0, holes=0.3):
    values = torch.randn(shape, dtype=dtype) * scale
    return values.masked_fill(torch.rand(shape) < holes, -inf).requires_grad_()


def random_graph(states, columns, dtype):
    weights = [holey(*shape, dtype=dtype) for shape in ([states], [states, states], [states])]
    return *weights, torch.randint(columns, (states,))


def enumerate_paths(scores, initial, transitions, final, pdfs):
    paths = torch.tensor(list(itertools.product(range(len(pdfs)), repeat=len(scores))))
    emitted = scores.double()[torch.arange(len(scores)), pdfs[paths]].sum(1)
    moved = transitions.double()[paths[:, :-1], paths[:, 1:]].sum(1)
    totals = initial.double()[paths[:, 0]] + emitted + moved + final.double()[paths[:, -1]]
    return paths[totals > -inf], totals[totals > -inf]


def chain(states, dtype=torch.float32):
    index = torch.arange(states)
    step = index[None] - index[:, None]
    parts = (index == 0, (step == 0) | (step == 1), index == states - 1)
    return Graph.from_dense(*(part.to(dtype).log() for part in parts), index)


def gradients(value, leaves):
    return torch.autograd.grad(value, leaves, allow_unused=True, materialize_grads=True)


@pytest.mark.parametrize(("backend", "dtype"), BACKENDS_AND_DTYPES, indirect=["backend"])
@settings(max_examples=20)
@given(seed=st.integers(0, 2**31), scale=st.sampled_from([1.0, 300.0]), shared=st.booleans())
def test_equals_enumeration(backend, dtype, seed, scale, shared):
    torch.manual_seed(seed)
    lengths = torch.randint(1, 6, (3,))
    scores = holey(3, 5, 4, dtype=dtype, scale=scale, holes=0.1)
    dense = [random_graph(int(torch.randint(1, 6, ())), 4, dtype) for _ in range(1 if shared else 3)]
    graphs = Graph.stack([Graph.from_dense(*parts) for parts in dense])
    total = backend.forward(scores, graphs, lengths)
    best, states = backend.viterbi(scores, graphs, lengths)

    importance = torch.randn(3, dtype=dtype)
    expected_loss = scores.nan_to_num(0, 0, 0).sum() * 0
    for row, length in enumerate(lengths):
        paths, values = enumerate_paths(scores[row, :length], *dense[row % len(dense)])
        if len(paths) == 0:
            assert total[row] == best[row] == -inf and (states[row] == -1).all()
            continue
        assert_close(total[row], values.logsumexp(0).to(dtype))
        assert_close(best[row], values.max().to(dtype))
        assert_close(values[(paths == states[row, :length]).all(1)][0], values.max())
        assert (states[row, length:] == -1).all()
        expected_loss = expected_loss + importance[row] * values.logsumexp(0)

    leaves = [scores, *(weights for parts in dense for weights in parts[:3])]
    assert_close(torch.autograd.grad(total, leaves, importance), gradients(expected_loss, leaves))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("scale", [1.0, 200.0])
def test_equals_ctc_loss(backend, dtype, scale):
    lengths, label_counts = torch.tensor([17, 40, 29, 3]), torch.tensor([5, 14, 0, 1])
    labels = torch.randint(1, 6, (4, 14))
    logits = (torch.randn(4, 40, 6, dtype=dtype) * scale).requires_grad_()
    graphs = Graph.stack([ctc_graph(row[:count]) for row, count in zip(labels, label_counts, strict=True)])
    ours = -backend.forward(logits.double().log_softmax(2).to(dtype), graphs, lengths)
    theirs = torch.nn.functional.ctc_loss(
        logits.double().log_softmax(2).transpose(0, 1), labels, lengths, label_counts, reduction="none"
    )
    assert_close(ours, theirs.to(dtype))
    tolerance = 1e-4 if dtype == torch.float32 else 1e-9
    assert_close(gradients(ours.sum(), logits), gradients(theirs.sum(), logits), atol=tolerance, rtol=0)


def test_gradcheck_with_parallel_arcs(backend):
    sources, targets = torch.tensor([0, 0, 0, 1, 1, 2, 2]), torch.tensor([0, 1, 1, 1, 2, 0, 0])

    def total(scores, initial, weights, final):
        graph = Graph.from_arcs(initial, sources, targets, weights, final, torch.tensor([0, 1, 0]))
        return backend.forward(scores, graph, [4, 2])

    inputs = [holey(*shape, dtype=torch.float64, holes=0) for shape in ([2, 4, 2], [3], [7], [3])]
    assert torch.autograd.gradcheck(total, inputs, fast_mode=backend.name == "triton", nondet_tol=1e-12)


@pytest.mark.parametrize("dtype", DTYPES)
def test_keeps_the_only_path_when_it_is_the_worst(backend, dtype):
    scores = torch.zeros(1, 30, 30, dtype=dtype)
    scores[0].fill_diagonal_(-900.0)
    scores.requires_grad_()
    total = backend.forward(scores, chain(30))
    assert_close(total, torch.tensor([-27_000.0], dtype=dtype))
    assert_close(gradients(total, scores)[0][0], torch.eye(30, dtype=dtype))
    assert backend.viterbi(scores, chain(30))[1].tolist() == [list(range(30))]


@pytest.mark.parametrize("backend", SLOW_BUT_ON_CPU, indirect=True)
def test_hundred_thousand_frames(backend):
    """Two states mix freely, so frames are independent, while a dead end leads by 300 nats a frame."""
    frames = 100_000
    if backend.name == "triton" and not GPU:
        frames = 3000  # the interpreter takes over half an hour for the whole
    scores = torch.cat([torch.randn(1, frames, 2) - 300, torch.zeros(1, frames, 1)], 2).requires_grad_()
    transitions = torch.tensor([[0, 0, -inf], [0, 0, -inf], [-inf, -inf, 0]])
    graph = Graph.from_dense(torch.zeros(3), transitions, torch.tensor([0, 0, -inf]), torch.arange(3))
    live = scores.detach()[..., :2].double()
    total = backend.forward(scores, graph)
    assert_close(total, live.logsumexp(2).sum(1).float(), rtol=2e-7, atol=0)
    assert_close(gradients(total, scores)[0][..., :2], live.softmax(2).float(), rtol=0, atol=1e-4)
    best, states = backend.viterbi(scores, graph)
    assert_close(best, live.amax(2).sum(1).float(), rtol=2e-7, atol=0)
    assert torch.equal(states, live.argmax(2))


def test_no_path_leaves_the_batch_alone(backend):
    scores = torch.randn(4, 8, 5)
    scores[2, 3] = -inf
    scores.requires_grad_()
    total = backend.forward(scores, chain(5), [4, 8, 8, 0])
    gradient = gradients(total.sum(), scores)[0]
    alone = backend.forward(scores[1:2], chain(5))
    assert total[[0, 2, 3]].tolist() == [-inf] * 3
    assert total[1] == alone and torch.equal(gradient, gradients(alone, scores)[0])
    best, states = backend.viterbi(scores, chain(5), [4, 8, 8, 0])
    assert best.isfinite().tolist() == (states >= 0).any(1).tolist() == [False, True, False, False]


def test_order_padding_and_strides_do_not_matter(backend):
    graphs, lengths = [chain(3), chain(12), chain(1)], [9, 20, 4]
    scores = torch.randn(20, 12, 3).permute(2, 0, 1)
    for row, length in enumerate(lengths):
        scores[row, length:] = math.nan
    scores.requires_grad_()
    total = backend.forward(scores, Graph.stack(graphs), lengths)
    states = backend.viterbi(scores, Graph.stack(graphs), lengths)[1]
    alone = [backend.forward(scores[row, None, : lengths[row]], graphs[row]) for row in range(3)]
    assert_close(total, torch.cat(alone))
    assert_close(gradients(total.sum(), scores), gradients(sum(alone), scores))
    for row, length in enumerate(lengths):
        assert torch.equal(
            states[row, :length], backend.viterbi(scores[row, None, :length], graphs[row])[1][0]
        )


@pytest.mark.parametrize("bad", [math.nan, inf])
def test_a_bad_score_shows_in_its_own_utterance_only(backend, bad):
    scores = torch.randn(2, 6, 3)
    scores[0, 3, 1] = bad
    assert backend.forward(scores, chain(3)).isfinite().tolist() == [False, True]
    assert backend.viterbi(scores, chain(3))[0].isfinite().tolist() == [False, True]


def test_ties_go_to_the_lowest_state(backend):
    graph = Graph.from_dense(torch.zeros(11), torch.zeros(11, 11), torch.zeros(11), torch.zeros(11).long())
    assert backend.viterbi(torch.zeros(1, 4, 1), graph)[1].tolist() == [[0, 0, 0, 0]]


def test_a_graph_without_arcs_takes_one_frame(backend):
    graph = Graph.from_dense(torch.zeros(1), torch.full((1, 1), -inf), torch.zeros(1), torch.tensor([0]))
    assert backend.forward(torch.ones(2, 2, 1), graph, [1, 2]).tolist() == pytest.approx([1, -inf])
    assert backend.viterbi(torch.ones(2, 2, 1), graph, [1, 2])[1].tolist() == [[0, -1], [-1, -1]]
