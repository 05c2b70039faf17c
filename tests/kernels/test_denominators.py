import pytest
import torch
from torch.testing import assert_close

from artasr.graphs import Graph
from artasr.kernels import denominators, forward
from artasr.kernels.denominators import Denominator


def random_graph(states=40, pdfs=25):
    torch.manual_seed(0)
    transitions = torch.randn(states, states).masked_fill(torch.rand(states, states) < 0.7, -torch.inf)
    initial, final = torch.randn(2, states).masked_fill(torch.rand(2, states) < 0.5, -torch.inf)
    return Graph.from_dense(initial, transitions.log_softmax(1), final, torch.randint(pdfs, (states,)))


def assert_exact(graph, scores, lengths):
    weights, results = torch.randn(len(scores)), []
    for total in (
        Denominator(graph),
        lambda *given: forward(given[0].double(), graph, given[1], "reference"),
    ):
        totals = total(leaf := scores.clone().requires_grad_(), lengths).float()
        results.append((totals, torch.autograd.grad(totals, leaf, weights)[0]))
    assert_close(*results, atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("batch", [1, 5, 19])
def test_it_equals_the_reference_without_its_help(batch, monkeypatch):
    monkeypatch.setattr(denominators, "kernel_posteriors", None)
    graph, lengths = random_graph(), torch.tensor([60, 2, 33, 59, 7] * 4)[:batch]
    scores = 4 * torch.randn(batch, 60, 25) + 100
    assert_exact(graph, scores.masked_fill((torch.arange(60) >= lengths[:, None])[..., None], 1e4), lengths)


def test_a_path_from_far_behind_is_left_to_the_exact_kernel():
    """Two loops that never meet: the one that wins is 200 nats behind halfway."""
    graph = Graph.from_dense(torch.zeros(2), torch.eye(2).log(), torch.zeros(2), torch.arange(2))
    scores = torch.tensor([[0, -20.0]] * 10 + [[-21, 0.0]] * 10).repeat(3, 1, 1)
    assert_exact(graph, scores, torch.tensor([20, 2, 15]))


def test_an_utterance_with_no_path_gets_no_gradient():
    graph = Graph.from_dense(
        torch.tensor([1, 0.0]).log(),
        torch.ones(2, 2).triu().log(),
        torch.tensor([0, 1.0]).log(),
        torch.arange(2),
    )
    scores = torch.randn(3, 4, 2, requires_grad=True)
    totals = Denominator(graph)(scores, torch.tensor([4, 1, 0]))
    totals.sum().backward()
    assert totals.isinf().tolist() == [False, True, True] and not scores.grad[1:].any()
