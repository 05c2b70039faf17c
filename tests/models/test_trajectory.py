import itertools
import math

import pytest
import torch
from torch.distributions import LogNormal, MultivariateNormal
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close

from artasr.graphs import Lexicon, Segmentation, alignment_graph
from artasr.graphs.phone_graph import chain_graph
from artasr.models import EnvironmentMixture, GaussianHMM, TrajectoryModel

PHONES = ["SIL", "A", "B"]
LEXICON = Lexicon({"a": ["A"], "b": ["B"]})


def randomised(model):
    mixtures = model.mixtures
    mixtures.counts.copy_(torch.tensor([1.0, 2, 3]) * model.segments_per_trajectory)
    mixtures.split(2, model.segments_per_trajectory)
    mixtures.split(3, model.segments_per_trajectory)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.add_(0.4 * torch.randn_like(parameter))
    return model


def by_the_equations(model, frames, phone):
    """Equations 10 to 12 for one segment."""
    mixtures, count, terms = model.mixtures, len(frames), []
    for k in torch.nonzero(mixtures.owners == phone)[:, 0]:
        rows = mixtures.points[k]
        points = MultivariateNormal(
            mixtures.gaussians.means[rows], precision_matrix=mixtures.gaussians.precisions()[rows]
        )
        densities = points.log_prob(frames[:, None])
        if model.sampling == "frames":
            total = sum(densities[t, int((t + 0.5) * model.points / count)] for t in range(count))
        else:
            total = sum(densities[int((q + 0.5) * count / model.points), q] for q in range(model.points))
            total = total * count / model.points
        terms.append(total + mixtures.logits[k] - mixtures.logits[mixtures.owners == phone].logsumexp(0))
    return torch.stack(terms).logsumexp(0)


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
@pytest.mark.parametrize("sampling", ["frames", "points"])
def test_scores_equal_the_papers_equations(covariance, sampling):
    model = randomised(
        TrajectoryModel(PHONES, 2, 3, covariance=covariance, sampling=sampling, longest_frames=8)
    )
    features = torch.randn(1, 2100, 2)
    with torch.no_grad():
        compiled = model(features)[0]
        chunked = torch.cat(list(model.evidence(features[0])[0].scores.chunks(torch.zeros(8, 3))))
    assert_close(model(features)[0], compiled, atol=2e-3, rtol=0)
    assert_close(chunked, compiled, atol=2e-3, rtol=0)
    assert (compiled[2, 3:] == -torch.inf).all()
    for t, d, phone in itertools.product([7, 130], range(8), range(3)):
        assert_close(
            compiled[t, d, phone],
            by_the_equations(model, features[0, t - d : t + 1], phone),
            atol=1e-3,
            rtol=0,
        )
    durations = LogNormal(model.durations.means[:, 0], model.durations.variances()[:, 0].sqrt())
    assert_close(model.log_transitions(), durations.log_prob(torch.arange(1.0, 9)[:, None]))


def test_the_likelihood_sums_over_segmentations_and_passes_gradcheck():
    model = randomised(TrajectoryModel(PHONES, 2, 2, covariance="full", longest_frames=4)).double()
    features, graphs = torch.randn(1, 7, 2, dtype=torch.float64), model.graphs([chain_graph("ABA")])
    every = [
        Segmentation(tuple("ABA"), one) for one in itertools.product(range(1, 5), repeat=3) if sum(one) == 7
    ]
    each = model.log_likelihood(features.expand(len(every), -1, -1), model.graphs(every))
    assert_close(model.log_likelihood(features, graphs)[0], each.logsumexp(0), atol=1e-6, rtol=0)
    assert model.segment(features, graphs, torch.tensor([7]))[1] == [every[each.argmax()]]
    inputs = (features.requires_grad_(), *model.parameters())  # gradcheck perturbs the parameters in place
    assert torch.autograd.gradcheck(lambda *_: model.log_likelihood(features, graphs), inputs, fast_mode=True)


def draw(utterances=150):
    """Two environments, in which each of two phones has two trajectories of three points."""
    means = 2 * torch.randn(2, 2, 1, 3, 4) + torch.tensor([-1.5, 1.5])[:, None, None]
    environments, features, labels = (torch.rand(utterances) < 0.7).long(), [], []
    for environment in environments:
        phones, durations = torch.randint(2, (8,)), (0.3 * torch.randn(8) + math.log(9)).exp().round().long()
        paths = [
            means[
                environment,
                phone,
                int(torch.rand(()) < 0.25),
                ((torch.arange(count) + 0.5) * 3 / count).long(),
            ]
            for phone, count in zip(phones, durations, strict=True)
        ]
        frames = torch.cat(paths) + 0.5 * torch.randn(int(durations.sum()), 4)
        measurement = torch.randn(2) + 2.0 * environment  # too weak to settle every utterance alone
        features.append(torch.cat([frames, measurement.expand(len(frames), -1)], 1))
        labels.append(Segmentation(tuple("AB"[phone] for phone in phones), tuple(durations.tolist())))
    return means, environments, pad_sequence(features, True), labels, torch.tensor(list(map(len, features)))


def start(model, features):
    model.flat_start(torch.zeros(features.shape[2]), torch.full([features.shape[2]], 4.0))
    if isinstance(model, EnvironmentMixture):
        model.cluster(features[:, 0, 4:])
    return model


def iterate(model, features, labels, lengths, growths):
    history, graphs = [], model.graphs(labels)
    for growth in growths:
        statistics = model.expect(features, graphs, lengths)
        history.append(float(statistics["log_likelihood"]))
        model.maximise(statistics, growth)
    return torch.tensor(history, dtype=torch.float64)


def test_em_recovers_a_known_model():
    means, environments, features, labels, lengths = draw()
    model = start(
        EnvironmentMixture(PHONES, [4, 2], 2, points=3, trajectories=2, variance_floor=0.001), features
    )
    iterate(model, features, labels, lengths, [0] * 5 + [1] + [0] * 15)
    order = model.measurements.means[:, 0].argsort()
    totals = model.members.log_likelihood(features[..., :4].repeat_interleave(2, 0), model.graphs(labels))
    assert torch.equal((totals.view(-1, 2) + model.log_priors(features))[:, order].argmax(1), environments)
    assert_close(model.logits.softmax(0)[order[1]], environments.float().mean())
    assert_close(model.measurements.means[order], torch.tensor([[0.0, 0], [2, 2]]), atol=0.35, rtol=0)
    mixtures = model.members.mixtures
    for environment, phone in itertools.product(range(2), range(2)):
        unit = 3 * order[environment] + phone + 1
        (own,) = torch.nonzero(mixtures.owners == unit, as_tuple=True)
        own = own[mixtures.logits[own].argsort(descending=True)]
        assert_close(mixtures.log_weights()[own].exp(), torch.tensor([0.75, 0.25]), atol=0.08, rtol=0)
        assert_close(
            mixtures.gaussians.means[mixtures.points[own]], means[environment, phone], atol=0.2, rtol=0
        )
        assert mixtures.gaussians.variances()[mixtures.points[own]].mean().item() == pytest.approx(
            0.25, rel=0.1
        )
        assert model.members.durations.means[unit].exp().item() == pytest.approx(9, rel=0.07)


@pytest.mark.parametrize(
    ("settings", "timed", "tied"),
    [
        ({}, True, None),
        ({}, False, None),
        ({"covariance": "full"}, True, True),
        ({"sampling": "points"}, True, False),
        ({"member": "hmm", "components": 2}, False, None),
    ],
)
def test_em_never_lowers_the_likelihood(settings, timed, tied):
    _, _, features, labels, lengths = draw(12)
    if "member" not in settings:
        settings = {"segments_per_trajectory": 5, "longest_frames": 20, **settings}
    labels = labels if timed else [alignment_graph(LEXICON, one.phones) for one in labels]
    model = start(EnvironmentMixture(PHONES, [4, 2], 3, **settings), features)
    first = iterate(model, features, labels, lengths, [0, 0, 0, 1])
    if tied is not None:
        mixtures = model.members.mixtures
        before = len(mixtures.gaussians)
        mixtures.tie(torch.arange(9) % 3, 0.5, whole_trajectories=tied)
        assert len(mixtures.gaussians) < 0.7 * before
        assert (len(mixtures.points.unique(dim=0)) * 5 == len(mixtures.gaussians)) == tied
        assert all(
            len((mixtures.owners[(mixtures.points == one).any(1)] % 3).unique()) == 1 for one in range(10)
        )
    for history in (first, iterate(model, features, labels, lengths, [0] * 8)):
        assert history.diff().min() > -1e-6 * history.abs().max() and history[-1] > history[0]


@pytest.mark.parametrize("plain", [TrajectoryModel, GaussianHMM])
def test_one_environment_equals_the_plain_model(plain):
    _, _, features, labels, lengths = draw(12)
    labels = labels if plain is TrajectoryModel else [alignment_graph(LEXICON, one.phones) for one in labels]
    alone, mixture = (
        start(plain(PHONES, 4), features[..., :4]),
        start(EnvironmentMixture(PHONES, [4, 2], 1, plain.kind), features),
    )
    iterate(alone, features[..., :4], labels, lengths, [0, 1, 0])
    iterate(mixture, features, labels, lengths, [0, 1, 0])
    assert_close(mixture.members.state_dict(), alone.state_dict())
    expected = (
        alone.log_likelihood(features[..., :4], alone.graphs(labels), lengths)
        + mixture.log_priors(features)[:, 0]
    )
    assert_close(mixture.log_likelihood(features, mixture.graphs(labels), lengths), expected)


def test_an_utterance_with_no_path_leaves_gradients_finite():
    model = EnvironmentMixture(PHONES, [4, 2], 2, longest_frames=3)
    totals = model.log_likelihood(
        torch.randn(2, 9, 6), model.graphs([chain_graph("AB")] * 2), torch.tensor([9, 5])
    )
    totals.sum().backward()
    assert totals[0] == -torch.inf and totals[1].isfinite()
    assert all(one.grad.isfinite().all() for one in model.parameters() if one.numel())
