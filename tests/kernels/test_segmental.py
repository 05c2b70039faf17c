"""The semi-Markov kernels against enumeration, the frame kernels and each other."""

import itertools
import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import inf
from torch.testing import assert_close

from artasr.graphs import Graph
from artasr.kernels import cpu, forward, segmental_forward, segmental_viterbi, viterbi
from tests.kernels.test_exactness import (  # noqa: F401
    BACKENDS_AND_DTYPES,
    DTYPES,
    SLOW_BUT_ON_CPU,
    backend,
    gradients,
    holey,
    random_graph,
)

# ruff: noqa: F811


def total_of(backend, scores, graph, lengths=None):
    return segmental_forward(scores.to(backend.device), graph, lengths, backend.name).cpu()


def best_of(backend, scores, graph, lengths=None):
    return [part.cpu() for part in segmental_viterbi(scores.to(backend.device), graph, lengths, backend.name)]


def enumerate_segmentations(scores, initial, transitions, final, pdfs):
    """The score of each (states by frame, starts by frame)."""
    found = {}
    for cuts in itertools.product([False, True], repeat=len(scores) - 1):
        edges = torch.tensor([0, *(t + 1 for t, cut in enumerate(cuts) if cut), len(scores)])
        if edges.diff().max() > scores.shape[1]:
            continue
        paths = torch.tensor(list(itertools.product(range(len(pdfs)), repeat=len(edges) - 1)))
        values = scores.double()[edges[1:] - 1, edges.diff() - 1, pdfs[paths]].sum(1)
        values = values + transitions.double()[paths[:, :-1], paths[:, 1:]].sum(1)
        values = values + initial.double()[paths[:, 0]] + final.double()[paths[:, -1]]
        for path, value in zip(paths.repeat_interleave(edges.diff(), 1).tolist(), values, strict=True):
            if value > -inf:
                found[tuple(path), (True, *cuts)] = value
    return found


@pytest.mark.parametrize(("backend", "dtype"), BACKENDS_AND_DTYPES, indirect=["backend"])
@settings(max_examples=15)
@given(seed=st.integers(0, 2**31), scale=st.sampled_from([1.0, 300.0]), shared=st.booleans())
def test_equals_enumeration(backend, dtype, seed, scale, shared):
    torch.manual_seed(seed)
    lengths = torch.randint(1, 6, (3,))
    scores = holey(3, 5, int(torch.randint(1, 7, ())), 3, dtype=dtype, scale=scale, holes=0.1)
    dense = [random_graph(int(torch.randint(1, 4, ())), 3, dtype) for _ in range(1 if shared else 3)]
    graphs = Graph.stack([Graph.from_dense(*parts) for parts in dense])
    total, (best, states, starts) = (
        total_of(backend, scores, graphs, lengths),
        best_of(backend, scores, graphs, lengths),
    )

    importance, expected_loss = torch.randn(3, dtype=dtype), scores.nan_to_num(0, 0, 0).sum() * 0
    for row, length in enumerate(lengths):
        paths = enumerate_segmentations(scores[row, :length], *dense[row % len(dense)])
        if not paths:
            assert total[row] == best[row] == -inf and (states[row] == -1).all() and not starts[row].any()
            continue
        values = torch.stack(list(paths.values()))
        assert_close(total[row], values.logsumexp(0).to(dtype))
        assert_close(best[row], values.max().to(dtype))
        assert_close(
            paths[tuple(states[row, :length].tolist()), tuple(starts[row, :length].tolist())], values.max()
        )
        assert (states[row, length:] == -1).all()
        expected_loss = expected_loss + importance[row] * values.logsumexp(0)
    leaves = [scores, *(weights for parts in dense for weights in parts[:3])]
    assert_close(torch.autograd.grad(total, leaves, importance), gradients(expected_loss, leaves))


def test_gradcheck(backend):
    def total(scores, initial, transitions, final):
        graph = Graph.from_dense(initial, transitions, final, torch.tensor([1, 0, 1]))
        return total_of(backend, scores, graph, [4, 2])

    inputs = [
        torch.randn(shape, dtype=torch.float64).requires_grad_() for shape in ((2, 4, 3, 2), 3, (3, 3), 3)
    ]
    assert torch.autograd.gradcheck(total, inputs, fast_mode=backend.name == "triton")


def test_equals_the_frame_kernels_on_an_hmm(backend):
    """A self-loop is a geometric duration."""
    frames, lengths = torch.randn(2, 12, 4, dtype=torch.float64, requires_grad=True), [12, 9]
    initial, final, stays = torch.randn(3, 4, dtype=torch.float64)
    moves = torch.randn(4, 4, dtype=torch.float64).fill_diagonal_(-inf)
    hmm = Graph.from_dense(initial, moves.diagonal_scatter(stays), final, torch.arange(4))
    sums = torch.nn.functional.pad(frames.cumsum(1), (0, 0, 12, 0))
    scores = torch.stack([sums[:, 12:] - sums[:, 11 - d : -1 - d] + d * stays for d in range(12)], 2)
    semi = Graph.from_dense(initial, moves, final, torch.arange(4))
    ours, theirs = total_of(backend, scores, semi, lengths), forward(frames, hmm, lengths)
    assert_close(ours, theirs)
    assert_close(*(torch.autograd.grad(total.sum(), frames) for total in (ours, theirs)))
    assert_close(best_of(backend, scores, semi, lengths)[:2], list(viterbi(frames, hmm, lengths)))


def test_padding_no_path_and_nan_stay_in_their_own_utterance(backend):
    graph = Graph.from_dense(torch.randn(2), torch.randn(2, 2), torch.randn(2), torch.arange(2))
    clean = torch.randn(4, 6, 3, 2, requires_grad=True)
    scores = clean.detach().clone()
    scores[0, 4:] = scores[0, 0, 1:] = scores[1, 2, 1, 0] = math.nan
    scores[2, 3:] = -inf
    total = total_of(backend, scores.requires_grad_(), graph, [4, 6, 6, 0])
    best, states, _ = best_of(backend, scores, graph, [4, 6, 6, 0])
    alone = total_of(backend, clean[:1], graph, [4])
    assert total[0] == alone[0] and total[1].isnan() and best[1].isnan() and (total[2:] == -inf).all()
    assert (states[1:] == -1).all()
    found, expected = torch.autograd.grad(total.sum(), scores)[0], torch.autograd.grad(alone.sum(), clean)[0]
    assert_close(found[[0, 2, 3]], expected[[0, 2, 3]])


@pytest.mark.parametrize("backend", SLOW_BUT_ON_CPU, indirect=True)
def test_a_long_utterance_counts_its_segmentations(backend):
    """Segments of one or two frames: a Fibonacci number."""
    is_interpreted = backend.name == "triton" and backend.device == "cpu"
    frames, ratio = (3000 if is_interpreted else 100_000), (1 + 5**0.5) / 2
    scores = (-50 * torch.tensor([1.0, 2.0]))[:, None].repeat(1, frames, 1, 1).requires_grad_()
    total = total_of(backend, scores, Graph.from_dense([0.0], [[0.0]], [0.0], [0]))
    assert total.item() == pytest.approx(
        (frames + 1) * math.log(ratio) - math.log(5) / 2 - 50 * frames, rel=1e-7
    )
    total.backward()
    assert_close(scores.grad[0, frames // 2, :, 0], torch.tensor([1, 1 / ratio]) / 5**0.5)


@pytest.mark.parametrize("durations", [3, 8, 19])
def test_the_cpus_blocks_change_nothing(monkeypatch, durations):
    monkeypatch.setattr(cpu, "TRELLIS_CELLS", 1)
    dense, lengths = random_graph(9, 4, torch.float64), [70, 33, 1, 64]
    scores, graph = holey(4, 70, durations, 4, dtype=torch.float64, holes=0.1), Graph.from_dense(*dense)
    results = []
    for name in ("cpu", "reference"):
        total = segmental_forward(scores, graph, lengths, name)
        found = torch.autograd.grad(total.sum(), [scores, *dense[:3]], retain_graph=True)
        with torch.no_grad():
            alone = segmental_forward(scores, graph, lengths, name)
        results.append([total, alone, found, segmental_viterbi(scores.round(), graph, lengths, name)])
    assert results[0][0][0].isfinite()
    assert_close(*results)


def test_wrong_shapes_and_indices_are_refused():
    graph = Graph.from_dense([0.0], [[0.0]], [0.0], [2])
    with pytest.raises(ValueError, match="batch, frames, durations, pdfs"):
        segmental_forward(torch.zeros(1, 4, 3), graph)
    with pytest.raises(ValueError, match="the scores have 2 columns"):
        segmental_viterbi(torch.zeros(1, 4, 3, 2), graph)
    assert segmental_forward(torch.zeros(1, 4, 0, 3), graph) == -inf


def test_works_under_compile_and_autocast():
    graph = Graph.from_dense(torch.randn(2), torch.randn(2, 2), torch.randn(2), torch.arange(2))
    scores = torch.randn(2, 5, 3, 2).bfloat16().requires_grad_()

    def both(scores):
        return segmental_forward(scores, graph), segmental_viterbi(scores, graph)

    with torch.autocast("cpu"):
        found = torch.compile(both, fullgraph=True, backend="aot_eager")(scores)
    assert_close(found, both(scores.float()))
    assert_close(*(torch.autograd.grad(one[0].sum(), scores) for one in (found, both(scores))))
