import numpy as np
import pytest
import torch
from torch.testing import assert_close

from artasr import InputError
from artasr.formats.labels import Interval
from artasr.graphs import Lexicon, alignment_graph
from artasr.models import ComposedModel, GaussianHMM, NeuralModel
from artasr.models.conventions import Conventions, Place
from artasr.models.tiers.speaker_gaussians import SpeakerGaussians

PHONES = ("SIL", "AA", "B", "IY", "K", "S", "UW")
ENCODER = {
    "_target_": "artasr.models.ConvolutionalEncoder",
    "width": 8,
    "channels": 0,
    "dilations": [1],
    "stride": 2,
}


def composed(**arguments):
    model = ComposedModel(PHONES, 4, ENCODER, **arguments).eval()
    model.fit_priors(torch.rand(model.topology.num_columns) + 0.1)
    return model


def of_phone(model, scores, phone):
    return scores[..., model.topology.column_phones == model.topology.phones.index(phone)]


def test_a_score_is_the_mean_of_its_values_likelihood_ratios():
    model, features = composed(states=1, scale=1, phone_weight=0), torch.randn(1, 9, 4)
    priors, ratios = model.log_priors.exp(), []
    for values, log_posteriors in zip(model.table.values(), model.log_posteriors(features)[1:], strict=True):
        prior = sum(priors[place] for place, phone in enumerate(PHONES) if values[phone] == values["K"])
        ratios.append(log_posteriors[..., sorted(set(values.values())).index(values["K"])] - prior.log())
    assert_close(of_phone(model, model(features), "K")[..., 0], torch.stack(ratios).mean(0))


def test_a_phone_that_was_never_heard_is_composed_from_those_that_were():
    """Two pairs that differ only in their voicing differ by the same score."""
    model, features = composed(phone_weight=0), torch.randn(1, 9, 4)
    larger = model.knowing(["ɡ", "pʰ", "kʰ", "b", "qʰ"])
    g, p, k, b, q = (
        of_phone(larger, larger(features), phone)[..., 1] for phone in ("ɡ", "pʰ", "kʰ", "b", "qʰ")
    )
    assert_close(g - k, b - p, atol=1e-5, rtol=0)
    assert_close(q, k)
    assert (g - k).abs().min() > 0
    assert_close(larger(features)[..., :21], model(features))
    assert model.topology.phones == PHONES and larger.encoder is model.encoder


def test_with_all_the_weight_on_phones_it_takes_the_nearest():
    model = composed(phone_weight=1).knowing(["ɓ", "uː", "ʃ", "ɒ"])
    scores = model(torch.randn(1, 9, 4))
    for new, nearest in (("ɓ", "B"), ("uː", "UW"), ("ʃ", "S"), ("ɒ", "AA")):
        assert_close(of_phone(model, scores, new), of_phone(model, scores, nearest))


def test_a_phone_that_is_not_ipa_is_refused():
    with pytest.raises(InputError, match='no phone "ZH"'):
        composed().knowing(["ZH"])


def test_every_weight_gets_a_gradient_with_a_path_and_a_searcher():
    searcher = NeuralModel(PHONES, 4, ENCODER, subsampling=3)
    model, graph = (
        composed(path=2, searcher=searcher.describe()),
        alignment_graph(Lexicon({"a": "B IY"}), ["a"]),
    )
    criterion = model.criterion(lambda: [graph])
    criterion.log_probabilities(
        torch.randn(1, 30, 4), criterion.compile([graph]), torch.tensor([30])
    ).backward()
    assert [
        name for name, weights in model.named_parameters() if weights.grad is None or not weights.grad.any()
    ] == []


def tying(states):
    """Each state has a second pdf after AA."""
    table = torch.arange(len(PHONES) * states)[None, :, None].repeat(len(PHONES), 1, len(PHONES))
    table[1] += len(PHONES) * states
    return table


def gaussian(**arguments):
    model = GaussianHMM(PHONES, 4, components=1, **arguments)
    for weights in model.parameters():
        weights.data.normal_()
    return model


@pytest.mark.parametrize(
    "make",
    [
        gaussian,
        lambda: gaussian(tying=tying(3)),
        lambda: NeuralModel(PHONES, 4, ENCODER, tying=tying(3)),
        lambda: NeuralModel(PHONES, 4, ENCODER, bottleneck=2, tier_sizes=[5]),
        lambda: NeuralModel(PHONES, 4, ENCODER, subsampling=3, tying=tying(2)),
        lambda: composed(phone_weight=1, searcher=NeuralModel(PHONES, 4, ENCODER, subsampling=3).describe()),
    ],
)
@torch.no_grad()
def test_a_copied_phone_starts_as_its_original(make):
    """A network's softmax has more classes, which moves all of a frame's scores alike."""
    model, features = make().eval(), torch.randn(1, 30, 4)
    grown = model.with_phones(["SIL", "x", "y", "z", "w"], [0, 4, 1, 1, 2])

    def odds(model, first, second):
        graphs = (
            model.graphs([alignment_graph(Lexicon({"a": phones}), ["a"])]) for phones in (first, second)
        )
        return torch.sub(*(model.log_likelihood(features, graph) for graph in graphs))

    assert_close(odds(grown, "y x z", "w z w"), odds(model, "AA K AA", "B AA B"), atol=1e-3, rtol=0)
    if model.reduced_rate is not None:
        assert grown.outputs(features)[0].shape[2] == grown.search_topology.num_columns


def test_a_speakers_gaussians_tell_apart_what_the_network_cannot():
    """Only the first three pdfs are heard. The fourth has one feature of the second, and one of the third."""
    classes = torch.tensor([[1.0, 0, 1, 0], [0, 1, 0, 1], [1, 1, 0, 0], [0, 0, 1, 1]])
    means = classes.T @ (4 * torch.eye(4))
    heard, later = (torch.arange(count).repeat_interleave(300) for count in (3, 4))
    posteriors = torch.nn.functional.one_hot(heard, 4).float()
    gaussians = SpeakerGaussians.fitted([means[heard] + torch.randn(900, 4)], [posteriors], classes)
    scores = gaussians.added_to(torch.zeros(1200, 4), means[later] + torch.randn(1200, 4), classes)
    assert (scores.argmax(1) == later).float().mean() > 0.95


def test_conventions_pass_from_phones_to_their_class_and_ignore_wild_boundaries():
    def place(pair):
        return Place(*(Interval(0, 0.1, phone) for phone in pair.split()), 0.01)

    pairs = 40 * ["AA N", "IY N", "UW N", "S AA"] + 10 * ["AA N"]
    conventions = Conventions.fitted(list(map(place, pairs)), 40 * [0.012, 0.012, 0.012, -0.005] + 10 * [0.2])
    moves = [conventions.move(place(pair)) for pair in ("S AA", "AA N", "EH M")]
    np.testing.assert_allclose(moves[:2], [-0.005, 0.012], atol=0.002)
    assert 0.006 < moves[2] < 0.013


def test_conventions_follow_the_landmark_that_the_user_follows():
    offsets = np.random.default_rng(0).normal(0, 0.008, (200, 2))
    vowel, nasal = Interval(0, 0.1, "AA"), Interval(0.1, 0.2, "N")
    places = [Place(vowel, nasal, 0.01, {"low rise": low, "high fall": high}) for low, high in offsets]
    conventions = Conventions.fitted(places[:150], offsets[:150, 1])
    np.testing.assert_allclose(list(map(conventions.move, places[150:])), offsets[150:, 1], atol=0.002)
