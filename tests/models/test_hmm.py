import itertools

import numpy as np
import pytest
import torch
from hmmlearn.hmm import GaussianHMM as PeerHMM
from torch.distributions import Categorical, Independent, MixtureSameFamily, Normal
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close

from artasr.graphs import Graph, Lexicon, alignment_graph
from artasr.kernels import forward
from artasr.kernels.mixtures import MixtureStatistics
from artasr.models import GaussianHMM
from artasr.models.mixtures import GaussianMixtures

LEXICON = Lexicon({"a": "A", "b": "B", "never": "C"})


def random_mixtures(count=19, dimensions=11):
    mixtures = GaussianMixtures(count, 4, dimensions)
    for parameter in mixtures.parameters():
        parameter.data.normal_()
    mixtures.sizes.copy_(torch.arange(count) % 4 + 1)
    return mixtures


@pytest.mark.parametrize("differentiable", [True, False])
def test_scores_equal_torch_distributions(differentiable):
    mixtures, features = random_mixtures(), torch.randn(2, 45, 11)
    with torch.set_grad_enabled(differentiable):
        scores = mixtures(features)
        subset = mixtures(features, torch.tensor([45, 7]), torch.tensor([[3, -1], [0, 18]]))
    for pdf, size in enumerate(mixtures.sizes):
        components = Normal(mixtures.means[pdf, :size], (mixtures.log_variances[pdf, :size] / 2).exp())
        density = MixtureSameFamily(
            Categorical(logits=mixtures.logits[pdf, :size]), Independent(components, 1)
        )
        assert_close(scores[..., pdf], density.log_prob(features), rtol=1e-5, atol=1e-4)
    assert torch.equal(subset[0, :, 0], scores[0, :, 3]) and torch.equal(subset[1, :7, 1], scores[1, :7, 18])


def test_sparse_and_dense_statistics_agree():
    mixtures, features = random_mixtures(), torch.randn(3, 60, 11)
    posteriors, columns = torch.randn(3, 60, 9).mul(5).softmax(2), torch.randint(19, (3, 9))
    posteriors[1, :, 7:], columns[1, 7:] = 0, -1
    sparse = mixtures.statistics(features, posteriors, columns)
    dense = mixtures.double().statistics(features.double(), posteriors.double(), columns)
    assert_close(sparse, dense, atol=1e-3, rtol=1e-4)


def test_an_em_step_equals_hmmlearn():
    mixtures, features = GaussianMixtures(3, 1, 2).double(), torch.randn(200, 2).double()
    mixtures.means.data.normal_()
    peer = PeerHMM(3, n_iter=1, init_params="", covars_prior=0, params="mc")
    peer.startprob_, peer.transmat_ = np.full(3, 1 / 3), np.random.default_rng(0).dirichlet([3, 3, 3], 3)
    peer.means_, peer.covars_ = mixtures.means.detach()[:, 0].numpy().copy(), np.ones((3, 2))
    graph = Graph.from_dense(np.log(peer.startprob_), np.log(peer.transmat_), np.zeros(3), [0, 1, 2])
    scores = mixtures(features[None])
    mixtures.maximise(
        mixtures.statistics(features[None], *torch.autograd.grad(forward(scores, graph), scores))
    )
    peer.fit(features.numpy())
    assert_close(mixtures.means[:, 0], torch.tensor(peer.means_))
    assert_close(mixtures.log_variances[:, 0].exp(), torch.tensor(peer.covars_).diagonal(0, 1, 2))


def test_a_variance_prior_counts_as_frames_of_the_states_average_variance():
    """One Gaussian has 10 frames of variance 1, one has 30 of variance 5, and the third has none."""
    mixtures = GaussianMixtures(1, 3, 1)
    mixtures.sizes.fill_(3)
    counts, means, variances = torch.tensor([[[10.0, 30, 0]], [[2, -1, 0]], [[1, 5, 0]]])
    sums, squares = counts * means, counts * (variances + means**2)
    mixtures.maximise(MixtureStatistics(counts, sums[..., None], squares[..., None]), prior_frames=20)
    assert mixtures.log_variances.exp().flatten().tolist() == pytest.approx([90 / 30, 230 / 50, 1])


def planted(**options):
    """Speech from a known model: A stays with probability 0.8, and B with 0.5 and has two modes."""
    random = np.random.default_rng(0)
    sentences, utterances = [], []
    for _ in range(150):
        words = list(("ababa", "bab", "ab", "aba")[random.integers(4)])
        means = [
            [4.0, 0.0] if word == "a" else [-4.0, random.choice([-3.0, 3.0])]
            for word in words
            for _ in range(random.geometric(0.2 if word == "a" else 0.5))
        ]
        sentences.append(alignment_graph(LEXICON, words, silence_probability=0))
        utterances.append(torch.tensor(means).float() + 0.5 * torch.randn(len(means), 2))
    model = GaussianHMM(LEXICON.phones, 2, **{"states": 1, "components": 2, **options})
    model.flat_start(torch.cat(utterances).mean(0), torch.cat(utterances).var(0))
    lengths = torch.tensor([len(utterance) for utterance in utterances])
    return model, (pad_sequence(utterances, True), model.graphs(sentences), lengths)


def test_em_from_a_flat_start_never_falls_and_finds_the_planted_model():
    model, batch = planted()
    history = []
    for iteration in range(40):
        statistics = model.expect(*batch)
        history.append(statistics["log_likelihood"].item())
        model.maximise(statistics, growth=float(iteration == 9))
    for stretch in (history[:10], history[10:]):  # the split between them is no EM step
        assert all(later > earlier - 1e-2 for earlier, later in itertools.pairwise(stretch))
    assert_close(model.log_transitions().exp()[[2, 4]], torch.tensor([0.8, 0.5]), atol=0.05, rtol=0)
    modes = model.mixtures.means[2]
    assert_close(modes[modes[:, 1].argsort()], torch.tensor([[-4.0, -3], [-4, 3]]), atol=0.15, rtol=0)
    assert model.mixtures.sizes.tolist() == [1, 2, 2, 1]  # no frame visits silence or C
    assert all(parameter.isfinite().all() for parameter in model.parameters())


def test_variances_stop_at_the_floor():
    model, (features, graphs, lengths) = planted(variance_floor=0.2)
    for _ in range(8):
        model.maximise(model.expect(features, graphs, lengths))
    assert_close(model.mixtures.log_variances[1, 0].exp(), model.mixtures.variance_floor)


def test_the_same_module_trains_by_gradient_to_where_em_gets():
    model, batch = planted()
    optimiser = torch.optim.Adam(model.parameters(), lr=0.15)
    for _ in range(200):
        optimiser.zero_grad()
        (-model.log_likelihood(*batch).mean()).backward()
        optimiser.step()
    by_em, _ = planted()
    for _ in range(15):
        by_em.maximise(by_em.expect(*batch))
    assert_close(model.log_likelihood(*batch).mean(), by_em.log_likelihood(*batch).mean(), rtol=0.01, atol=0)


def test_gradcheck_through_the_whole_model():
    model = GaussianHMM(LEXICON.phones, 2, states=2, components=2).double()
    model.mixtures.sizes.fill_(2)
    for parameter in model.parameters():
        parameter.data.normal_()
    graphs = model.graphs([alignment_graph(LEXICON, "ab")])
    features = torch.randn(1, 7, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda x, *_: model.log_likelihood(x, graphs), [features, *model.parameters()]
    )
