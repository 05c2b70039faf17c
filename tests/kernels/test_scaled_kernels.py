"""The CPU's two scaled kernels: alone where they suffice, and giving way where they would lose a path."""

from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import inf
from torch.testing import assert_close

from artasr.graphs import Graph, Lexicon, Topology, alignment_graph
from artasr.kernels import cpu, forward, viterbi
from artasr.kernels.cpu import lanes
from artasr.kernels.ops import kernel_posteriors
from artasr.models import LatticeFreeMMI


def dense_graph(states=43, pdfs=25):
    transitions = torch.randn(states, states).masked_fill(torch.rand(states, states) < 0.7, -inf)
    initial, final = torch.randn(2, states).masked_fill(torch.rand(2, states) < 0.5, -inf)
    return Graph.from_dense(initial, transitions, final, torch.randint(pdfs, (states,)))


def transcript_graph(states, pdfs):
    """Left to right, with skips over whole blocks of states and a few arcs that lead back."""
    index = torch.arange(states)
    step = index[None] - index[:, None]
    chance = torch.rand(states, states)
    allowed = (
        (step == 0) | (step == 1) | ((step > 1) & (step < 20) & (chance < 0.02)) | (chance < 0.1 / states)
    )
    weights = torch.randn(states, states) + allowed.log()
    return Graph.from_dense(
        (index < 2).log(), weights, (index >= states - 2).log(), torch.randint(pdfs, (states,))
    )


def assert_exact(scores, graph, lengths, with_weights=True):
    expected = kernel_posteriors(scores.double(), graph, lengths, with_weights, "reference")
    found = kernel_posteriors(scores, graph, lengths, with_weights)
    assert_close(found, [part.float() for part in expected], atol=2e-5, rtol=1e-5)


def padded_with(value, scores, lengths):
    return scores.masked_fill((torch.arange(scores.shape[1]) >= lengths[:, None])[..., None], value)


@pytest.fixture
def lanes_alone(monkeypatch):
    monkeypatch.setattr(lanes, "_ARCS_A_DIAGONAL", 100)
    monkeypatch.setattr(cpu, "sum_scaled_paths", None)


@pytest.mark.parametrize("trellis_cells", [2**24, 1])
@pytest.mark.parametrize("with_weights", [False, True])
@pytest.mark.parametrize(("batch", "threads"), [(1, 1), (5, 2), (37, 4)])
def test_lanes_equal_the_reference(batch, threads, with_weights, trellis_cells, lanes_alone, monkeypatch):
    monkeypatch.setattr(cpu, "TRELLIS_CELLS", trellis_cells)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    lengths = torch.tensor([281, 2, 0, 33, 280, 7, 140, 141] * 5)[:batch]
    scores = (4 * torch.randn(batch, 281, 25) + 100).masked_fill(torch.rand(batch, 281, 25) < 0.05, -inf)
    assert_exact(padded_with(torch.nan, scores, lengths), dense_graph(), lengths, with_weights)


def test_lanes_take_a_single_frame(lanes_alone):
    assert_exact(torch.randn(3, 1, 25), dense_graph(), torch.tensor([1, 0, 1]))


def test_states_with_the_same_arcs_out_of_them_share_these(lanes_alone):
    phones = list("abcdefghijkl")
    words = {f"w{number}": [phones[index] for index in torch.randint(12, (6,))] for number in range(60)}
    lexicon = Lexicon({word: [pronunciation] for word, pronunciation in words.items()})
    mmi = LatticeFreeMMI(Topology.chain(lexicon.phones), [alignment_graph(lexicon, list(words))], order=3)
    graph, scores = mmi.denominator.graph, 3 * torch.randn(4, 30, mmi.topology.num_columns)
    arrays = cpu.input_arrays(scores, graph, torch.zeros(4))[1]
    merged, plain = (
        lanes.arrange_directions(arrays, arrays.pdfs[0], 4, merges)[0] for merges in (True, False)
    )
    assert (merged.weights > 0).sum() < 0.6 * (plain.weights > 0).sum()
    assert_exact(scores, graph, torch.tensor([30, 29, 11, 5]), with_weights=False)
    assert_exact(scores, replace(graph, final=torch.randn_like(graph.final)), None, with_weights=False)


@pytest.mark.parametrize("trellis_cells", [2**24, 1])
def test_scaled_diagonals_equal_the_reference(trellis_cells, monkeypatch):
    monkeypatch.setattr(cpu, "TRELLIS_CELLS", trellis_cells)
    monkeypatch.setattr(cpu, "sum_paths", None)
    graphs = Graph.stack([transcript_graph(states, 70) for states in (90, 33, 5, 64)])
    lengths = torch.tensor([150, 33, 149, 0])
    assert_exact(padded_with(torch.nan, 5 * torch.randn(4, 150, 70) - 80, lengths), graphs, lengths)


@pytest.mark.parametrize(("lead", "frames"), [(20.0, 10), (20.0, 80), (2000.0, 10)])
@pytest.mark.parametrize("states", [1, 20])
def test_a_path_that_is_far_behind_in_both_directions_is_kept(states, lead, frames):
    """Of two loops that never meet, the winner loses at the start and at the end. Both directions would drop it."""
    transitions = torch.block_diag(*torch.full((2, states, states), 1 / states)).log()
    ends, pdfs = torch.zeros(2 * states), torch.arange(2).repeat_interleave(states)
    behind, ahead = [[0, -lead]] * frames, [[-lead, 0]] * (2 * frames + 1)
    scores = torch.tensor(behind + ahead + behind).repeat(8, 1, 1)
    assert_exact(
        scores,
        Graph.from_dense(ends, transitions, ends, pdfs),
        4 * frames + 1 - torch.tensor([0, 1, 16, 39] * 2),
    )


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**31),
    spread=st.sampled_from([1.0, 8.0, 25.0, 100.0]),
    weight_spread=st.sampled_from([1.0, 10.0, 40.0]),
    is_shared=st.booleans(),
)
def test_the_results_are_exact_whichever_kernel_gives_them(seed, spread, weight_spread, is_shared):
    torch.manual_seed(seed)
    sizes = torch.randint(1, 70, (6,)).tolist()
    graph = dense_graph() if is_shared else Graph.stack([transcript_graph(size, 25) for size in sizes])
    graph = replace(graph, weights=graph.weights * weight_spread, final=graph.final * weight_spread)
    scores = (spread * torch.randn(6, 60, 25)).masked_fill(torch.rand(6, 60, 25) < 0.02, -inf)
    lengths = torch.randint(0, 61, (6,))
    assert_exact(scores, graph, lengths)
    assert_close(viterbi(scores, graph, lengths), viterbi(scores, graph, lengths, "reference"))


@pytest.mark.parametrize("bad", [torch.nan, inf])
def test_a_bad_score_spoils_only_its_own_lane(bad):
    graph, scores = dense_graph(), torch.randn(8, 20, 25)
    expected = kernel_posteriors(scores, graph, None, True)
    scores[3, 7, graph.pdfs[0, 0]] = bad
    found, others = kernel_posteriors(scores, graph, None, True), torch.arange(8) != 3
    assert not found.total[3].isfinite() and found.pdfs[3].isnan().all()
    assert_close([part[others] for part in found], [part[others] for part in expected])


def test_an_utterance_with_no_path_gets_no_gradient():
    scores = torch.randn(8, 4, 25)
    scores[1, 2] = -inf
    totals = forward(scores.requires_grad_(), dense_graph(), torch.tensor([4, 4, 0] + [3] * 5))
    totals.sum().backward()
    assert totals.isinf().tolist() == [False, True, True] + [False] * 5 and not scores.grad[1:3].any()
