"""The E step inside a corridor, against the reference kernel and dense Gaussians in float64."""

from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from artasr.graphs import Lexicon, alignment_graph
from artasr.kernels import forward
from artasr.kernels.corridors import expect_in_corridor, find_corridor
from artasr.kernels.mixtures import mixture_statistics
from artasr.models import GaussianHMM

LEXICON = Lexicon({"a": ["A"], "ab": ["A B", "B"], "cab": ["C A B"]})
SENTENCES, LENGTHS = [["ab", "cab", "ab", "a", "cab"], ["a", "a"], ["cab"]], torch.tensor([90, 33, 16])


def batch(dimensions):
    model = GaussianHMM(LEXICON.phones, dimensions, states=2, components=6)
    for parameter in model.parameters():
        parameter.data.normal_(0, 0.5)
    model.mixtures.sizes.copy_(torch.arange(8) % 6 + 1)
    return (
        model,
        torch.randn(3, 90, dimensions),
        model.graphs([alignment_graph(LEXICON, one) for one in SENTENCES]),
    )


def by_state(model, features, graphs, log_transitions):
    """Scores with a column for each state, and the graphs that read them."""
    graph = graphs.weighted(log_transitions)
    scores = model.double()(features.double()).gather(
        2, graph.pdfs[:, None].expand(-1, features.shape[1], -1)
    )
    return scores.detach(), replace(graph, pdfs=torch.arange(graph.num_states).expand_as(graph.pdfs))


@pytest.mark.parametrize("dimensions", [3, 39, 70])
def test_it_sums_exactly_the_paths_inside(dimensions):
    model, features, graphs = batch(dimensions)
    sizes = (graphs.graph.targets.amax(1) + 1)[:, None]
    places = torch.arange(graphs.graph.num_states)
    middles = (places + 0.5) / sizes * LENGTHS[:, None]
    reach = torch.randint(4, 25, (*middles.shape, 2)) * torch.tensor([-1, 1])
    corridor = ((middles[..., None] + reach) * (places < sizes)[..., None]).short()
    log_transitions = model.log_transitions().detach()
    with torch.no_grad():
        found = expect_in_corridor(
            features, graphs, LENGTHS, corridor, log_transitions, model.mixtures.in_use()
        )

    scores, graph = by_state(
        model, features, graphs, log_transitions := log_transitions.double().requires_grad_()
    )
    frames = torch.arange(90)[:, None]
    is_inside = (corridor[:, None, :, 0] <= frames) & (frames < corridor[:, None, :, 1])
    totals = forward(scores.requires_grad_().masked_fill(~is_inside, -torch.inf), graph, LENGTHS, "reference")
    posteriors, counts = torch.autograd.grad(totals.sum(), (scores, log_transitions))
    moments = mixture_statistics(features.double(), posteriors, model.mixtures.in_use(), graphs.graph.pdfs)
    assert (
        totals.isfinite().all() and totals.sum() < forward(scores, graph, LENGTHS, "reference").sum() - 0.01
    )
    assert_close(found, (totals, counts, moments), rtol=1e-5, atol=3e-3)


def test_a_corridor_holds_the_frames_at_which_a_tempered_path_has_any_posterior():
    model, features, graphs = batch(20)
    scores, graph = by_state(model, 6 * features, graphs, model.log_transitions().detach())
    corridor = find_corridor(scores.float(), graph, LENGTHS)
    tempered = replace(graph, initial=graph.initial / 5, final=graph.final / 5, weights=graph.weights / 5)
    (posteriors,) = torch.autograd.grad(
        forward(scores.requires_grad_() / 5, tempered, LENGTHS, "reference").sum(), scores
    )
    frames = torch.arange(90)[:, None]
    is_inside = (corridor[:, None, :, 0] <= frames) & (frames < corridor[:, None, :, 1])
    assert is_inside[5 * posteriors > 1e-13].all()
    assert not is_inside[posteriors > 0].all()


def test_a_pass_in_the_last_ones_corridor_gathers_what_a_full_pass_does():
    lexicon = Lexicon({"word": [[chr(65 + number) for number in range(20)]]})
    model = GaussianHMM(lexicon.phones, 20, states=1, components=2)
    model.mixtures.means.data.normal_(0, 2)
    model.mixtures.sizes.fill_(2)
    features = model.mixtures.means.data[1:, 0].repeat_interleave(12, 0) + torch.randn(2, 240, 20)
    inputs = features, model.graphs([alignment_graph(lexicon, ["word"])] * 2), torch.tensor([240, 10])
    corridor = model.expect_near(*inputs, None)[1]
    model.mixtures.means.data += 0.2 * torch.randn_like(model.mixtures.means)
    assert_close(model.expect_near(*inputs, corridor)[0], model.expect(*inputs), rtol=1e-5, atol=1e-3)
    assert 0 < corridor[0].diff().sum() < 0.3 * 240 * corridor.shape[1]


@pytest.mark.parametrize("stay", [(0, 90), (0, 0), (5, 90)])
def test_an_utterance_whose_path_rescaling_or_the_corridor_would_lose_is_done_in_full(stay):
    """The audio is all silence, which the transcript's phones fit worse by thousands of nats."""
    model, features, graphs = batch(20)
    silence = 2 * LEXICON.phones.index("SIL")
    model.mixtures.means.data += 20
    model.mixtures.means.data[silence : silence + 2] -= 20
    corridor = torch.tensor(stay).expand(*graphs.graph.pdfs.shape, 2)
    with torch.no_grad():
        inputs = features, graphs, LENGTHS, corridor
        assert expect_in_corridor(*inputs, model.log_transitions(), model.mixtures.in_use())[0].isinf().all()
    statistics = model.expect_near(*inputs)[0]
    assert_close(statistics, model.expect(*inputs[:3]))
    assert statistics["frames"] == LENGTHS.sum()
