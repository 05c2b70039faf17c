"""Each paper's model, from its public constructor, learns a planted model's speech in a plain torch loop."""

import pytest
import torch
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from artasr import models
from artasr.models.production import Confusion, Spoken
from tests.models.planted import ENCODER, LEXICON, TABLE, WIDTH, learn, planted, spoken, word_error

PHONES, TRAIN, TEST = LEXICON.phones, planted(24, seed=1, noise=0.4), planted(20, seed=2, noise=0.4)


def grown(model):
    model.grow(2)
    return model


@pytest.mark.parametrize(
    "build",
    [
        lambda: models.ContinuityMap(PHONES, WIDTH, map_dimensions=8),
        lambda: grown(models.TrajectoryModel(PHONES, WIDTH, points=2, longest_frames=14)),
        lambda: grown(models.AsynchronousHMM(PHONES, [4, 4], states=2, components=2)),
    ],
    ids=["continuity", "trajectory", "asynchronous"],
)
def test_an_acoustic_model_learns_to_recognise(build):
    model = build()
    assert word_error(model, TEST) > 40
    unmoved = learn(model, model.log_likelihood, TRAIN, model.graphs(TRAIN.transcripts()))
    assert not unmoved and word_error(model, TEST) < 15


def test_environments_part_from_the_start():
    def in_two_rooms(speech):
        rooms = torch.arange(len(speech.features)) % 2
        shifted = speech.features + (3.0 * rooms - 1.5)[:, None, None]
        means = shifted[:, :40].mean(1, keepdim=True)[..., :2].expand(-1, shifted.shape[1], -1)
        return speech._replace(features=torch.cat([shifted, means], 2)), rooms

    (train, _), (test, rooms) = in_two_rooms(TRAIN), in_two_rooms(TEST)
    model = grown(models.EnvironmentMixture(PHONES, [WIDTH, 2], points=2, longest_frames=14))
    assert not learn(model, model.log_likelihood, train, model.graphs(train.timed), rate=0.1)
    assert (model.log_priors(test.features).argmax(1) == rooms).float().mean() in (0, 1)
    assert word_error(model, test) < 5


def test_feature_tiers_learn_to_recognise_each_tier():
    model = grown(models.FeatureTiers(TABLE, hmm={"dimensions": WIDTH, "states": 2, "components": 2}))
    assert not learn(
        model, model.log_likelihood, TRAIN, model.graphs([timed.phones for timed in TRAIN.timed])
    )
    posteriors = model.log_posteriors(TEST.features)
    for (name, values), labels in zip(TABLE.items(), model.labels, strict=True):
        true = [
            labels.index(values[phone])
            for timed in TEST.timed
            for phone, frames in zip(timed.phones, timed.durations, strict=True)
            for _ in range(frames)
        ]
        found = torch.cat([own[:length] for own, length in zip(posteriors[name], TEST.lengths, strict=True)])
        assert (found.argmax(1) == torch.tensor(true)).float().mean() > 0.8
        assert found.requires_grad and found.exp().sum(1).allclose(torch.ones(()))


def rivals_of(words, timed):
    """The sentence, and then each one that differs from it in the first word."""
    others = [word for word in sorted(LEXICON) if word != words[0]]
    return [spoken([word, *words[1:]], timed.durations) for word in (words[0], *others)]


@torch.no_grad()
def share_ranked_first(score):
    lists = zip(TEST.features, TEST.lengths, map(rivals_of, TEST.words, TEST.timed), strict=True)
    return sum(score(features[:length], rivals).argmax() == 0 for features, length, rivals in lists) / len(
        TEST.words
    )


def test_the_production_model_learns_to_rank_hypotheses():
    model = models.ProductionModel(PHONES, {"B": "stop", "P": "stop"}, 3, WIDTH, hidden=4, log_variances=True)
    assert share_ranked_first(lambda *pair: -model.errors(*pair).sum(1)) < 0.6
    assert not learn(model, model.log_likelihood, TRAIN, model.units(TRAIN.timed))
    assert share_ranked_first(lambda *pair: -model.errors(*pair).sum(1)) > 0.9


@pytest.mark.parametrize(
    "build",
    [
        lambda: models.ContinuityNetwork(PHONES, WIDTH, ENCODER, map_dimensions=6, cutoff_hz=12),
        lambda: models.ComposedModel(PHONES, WIDTH, ENCODER, table=TABLE),
        lambda: models.TrajectoryNetwork(PHONES, WIDTH, ENCODER, longest_frames=18, environment_rank=2),
        lambda: models.BandNetwork(PHONES, WIDTH, ENCODER, bands=2, merger={"width": 16, "dilations": [1]}),
    ],
    ids=["continuity", "tiers", "trajectory", "asynchronous"],
)
def test_a_learned_form_learns_to_recognise(build):
    model = build()
    mmi = models.LatticeFreeMMI(model.search_topology, TRAIN.transcripts())
    states = [timed.states(model.topology.phone_numbers(timed.phones).tolist(), 3) for timed in TRAIN.timed]
    states = pad_sequence(states, True, -1)

    def objective(features, graphs, lengths):
        _, scores, steps, heads, unsupervised = model.training_outputs(features, lengths)
        return mmi(scores, graphs, steps) + 0.3 * model.frame_log_probability(heads, states) + unsupervised

    assert word_error(model.eval(), TEST) > 40
    unmoved = learn(model.train(), objective, TRAIN, mmi.graphs(TRAIN.transcripts()), 60, 0.01)
    assert not unmoved and word_error(model, TEST) < 5


def test_the_synthesis_model_learns_to_rank_hypotheses_to_follow_tracks_and_to_blame_a_tier():
    def track_of(timed):
        return torch.tensor(
            [[float(phone == "A") - float(phone == "I")] for phone in timed.phones]
        ).repeat_interleave(torch.tensor(timed.durations), 0)

    model = models.SynthesisModel(PHONES, WIDTH, ENCODER, table=TABLE, tracks=["jaw"], width=32, match_size=8)
    labels = [
        Spoken(timed, [Confusion(3, 40, rival) for rival in rivals_of(words, timed)[1:]], track_of(timed))
        for words, timed in zip(TRAIN.words, TRAIN.timed, strict=True)
    ]
    assert share_ranked_first(model.eval()) < 0.6
    assert not learn(model.train(), model.log_likelihood, TRAIN, model.graphs(labels), 120, 0.02)
    assert share_ranked_first(model) > 0.9
    jaw = dict(zip(PHONES, model.gestures.of_phones()[:, 0, 0].tolist(), strict=True))
    assert jaw["A"] > 0.7 > abs(jaw["B"]) and jaw["I"] < -0.7

    blamed = []
    for features, length, words, timed in zip(*TEST, strict=True):
        mistyped = {"b": "p", "p": "b"}[words[1][0]] + words[1][1]
        gains, values = model.misfits(
            features[:length], spoken([words[0], mistyped, words[2]], timed.durations)
        )
        place, tier = divmod(int(gains.argmax()), gains.shape[1])
        blamed.append(
            (place, model.gestures.names[tier], values[place][tier])
            == (3, "voicing", TABLE["voicing"][timed.phones[3]])
        )
    assert sum(blamed) > 0.8 * len(blamed)


def test_mmi_learns_to_discount_a_stream_that_misleads():
    """The second stream is the first at another time, so it is as sure of itself and mostly wrong."""
    model = models.AsynchronousHMM(PHONES, [WIDTH, WIDTH], states=1, max_drift=0, components=1)
    learn(
        model,
        model.log_likelihood,
        TRAIN._replace(features=TRAIN.features.repeat(1, 1, 2)),
        model.graphs(TRAIN.transcripts()),
    )
    assert model.stream_weights == pytest.approx((1, 1))
    misled = TRAIN._replace(features=torch.cat([TRAIN.features, pad(TRAIN.features, (0, 0, 20, -20))], 2))
    mmi = models.LatticeFreeMMI(model.topology, TRAIN.transcripts())

    def objective(features, graphs, lengths):
        return mmi.of_evidence(model.batch_evidence(features, lengths), graphs, lengths, 0.3, 1)

    learn(model.stream_weight_factors, objective, misled, mmi.graphs(TRAIN.transcripts()), 30, 0.1)
    first, second = model.stream_weights
    assert first > 4 * second and first + second == pytest.approx(2)
