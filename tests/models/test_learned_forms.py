"""The learned forms' parts, against enumeration, gradcheck and their own definitions."""

import itertools
import math

import pytest
import torch
from scipy.fft import dct
from torch.testing import assert_close

from artasr import InputError, models
from artasr.decoding.hypothesis import Hypothesis
from artasr.features.band_passing import band_passed
from artasr.features.front_end import with_differences
from artasr.formats.labels import Interval
from artasr.graphs import Segmentation, Topology
from artasr.graphs.phone_graph import chain_graph
from artasr.kernels import segmental_forward
from artasr.models.production import Confusion, Spoken
from artasr.models.production.gestures import Gestures
from artasr.models.production.stretches import Stretches, cropped, whole
from artasr.recipes.production.confusions import confusions_of
from artasr.training.augmentation import SpecAugment
from tests.models.planted import ENCODER, LEXICON, TABLE, WIDTH, learn, planted

PHONES = LEXICON.phones
NETWORKS = {
    "continuity": lambda **more: models.ContinuityNetwork(PHONES, WIDTH, ENCODER, map_dimensions=3, **more),
    "trajectory": lambda **more: models.TrajectoryNetwork(PHONES, WIDTH, ENCODER, longest_frames=15, **more),
    "bands": lambda **more: models.BandNetwork(PHONES, WIDTH, ENCODER, bands=2, merger={"width": 8}, **more),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_padding_changes_nothing_and_the_objective_passes_gradcheck(name):
    model, speech = NETWORKS[name](subsampling=3).double().eval(), planted(2, seed=0)
    features, shortest = speech.features.double(), int(speech.lengths.argmin())
    length, criterion = speech.lengths[[shortest]], model.criterion(speech.transcripts)
    own = features[[shortest], :length]
    features[shortest, length:] = 5
    together = criterion.log_probabilities(features, criterion.compile(speech.transcripts()), speech.lengths)
    graphs = criterion.compile([speech.transcripts()[shortest]])
    assert_close(together[[shortest]], criterion.log_probabilities(own, graphs, length))
    # The gate's cues are held still on purpose, so only what comes after them has an exact gradient.
    held = ("encoder.bands", "encoder.guesses")
    weights = [part for key, part in model.named_parameters() if not key.startswith(held)]
    assert torch.autograd.gradcheck(
        lambda *_: criterion.log_probabilities(own, graphs, length), weights, fast_mode=True
    )


@pytest.mark.parametrize("name", NETWORKS)
@torch.no_grad()
def test_a_new_phone_starts_as_its_original(name):
    model, features = NETWORKS[name](subsampling=3).eval(), planted(1, seed=0).features
    grown = model.with_phones([*PHONES, "Z"], [*range(len(PHONES)), 1])
    scores, searched = grown(features)[0], grown.outputs(features)[0]
    assert_close(scores[:, -3:], scores[:, 3:6])
    assert_close(*(searched[..., place] for place in ((-1, 1) if name == "trajectory" else (-1, 3))))


@torch.no_grad()
def test_the_path_has_nothing_above_its_cut_off_and_the_control_has():
    features = torch.randn(1, 200, WIDTH)
    for cutoff_hz, is_smooth in ((5, True), (None, False)):
        spectrum = dct(NETWORKS["continuity"](cutoff_hz=cutoff_hz).eval().paths(features)[0].numpy(), axis=0)
        assert (abs(spectrum[21:]).max() < 1e-3) == is_smooth


def test_a_path_is_learned_without_transcripts():
    basis = models.ContinuityMap(["SIL"], 1, 1, cutoff_hz=3, codebooks=1).basis(torch.zeros(16, 120), None)
    true = basis.smooth(torch.randn(16, 120, 2)) / 0.25
    speech = planted(16, 0)._replace(
        features=true @ torch.randn(2, WIDTH) / 2 + 0.7 * torch.randn(16, 120, WIDTH),
        lengths=torch.full([16], 120),
    )
    model = models.ContinuityNetwork(["SIL"], WIDTH, ENCODER, map_dimensions=2, cutoff_hz=3)
    learn(model, model.criterion(list).log_probabilities, speech, None, 100, 0.02)
    found = torch.nn.functional.pad(model.paths(speech.features).detach().flatten(0, 1), (0, 1), value=1)
    errors = found @ found.pinverse() @ true.flatten(0, 1) - true.flatten(0, 1)
    assert errors.var() < 0.1 * true.var()


@torch.no_grad()
def test_a_left_out_frame_does_not_leak_through_the_deltas():
    """Frames of white noise tell nothing of each other, but their deltas tell of their neighbours."""
    features, lengths = with_differences(torch.randn(1, 500, 2), 2), torch.tensor([500])
    model, seen = models.ContinuityMap(["SIL"], 6, 3, cutoff_hz=20, codes=8), []
    solve = model.solve
    model.solve = lambda *arguments: seen.append(solve(*arguments)) or seen[-1]
    statics = features[..., :2].clone()
    statics[:, torch.arange(500) % 25 // 5 == 2] += 3  # each scored frame, and those whose windows overlap it
    totals = [
        model.leave_out_log_likelihood(one, lengths) for one in (features, with_differences(statics, 2))
    ]
    assert_close(*seen)
    assert totals[0][1] == 20 and totals[0][0] != totals[1][0]


def test_boosted_mmi_over_segments_equals_enumeration():
    topology, frames, longest = Topology.segmental(["SIL", "A"]), 5, 3
    transcripts = [chain_graph(["SIL", "A"]), chain_graph(["A", "SIL", "A"])]
    plain, boosted = (models.LatticeFreeMMI(topology, transcripts, boost=boost) for boost in (0, 0.4))
    scores, graphs = torch.randn(1, frames, longest, 2, dtype=torch.float64), plain.graphs(transcripts[:1])
    cuts = [(first, frames - first) for first in range(1, frames) if max(first, frames - first) <= longest]
    shares = torch.stack(
        [scores[0, first - 1, first - 1, 0] + scores[0, -1, second - 1, 1] for first, second in cuts]
    ).softmax(0)
    is_silence = sum(
        share * (torch.arange(frames) < first) for share, (first, _) in zip(shares, cuts, strict=True)
    )
    rivals = scores.clone()
    for last, extra in itertools.product(range(frames), range(longest)):
        own = is_silence[max(last - extra, 0) : last + 1]
        rivals[0, last, extra] += 0.4 * torch.stack([(1 - own).sum(), own.sum()])
    expected = segmental_forward(scores, graphs.graph) - segmental_forward(rivals, plain.denominator.graph)
    assert_close(boosted(scores, graphs), expected)


@torch.no_grad()
def test_a_segment_scores_as_its_trajectories_say():
    layer, points = NETWORKS["trajectory"]().reduced_output, torch.randn(2, 9, len(PHONES) * 2 * 3)
    layer.logits.normal_()
    scores, by_point = layer.segments(points), points.unflatten(2, (len(PHONES), 2, 3))
    for row, last, count in itertools.product(range(2), (4, 8), range(1, 6)):
        along = sum(
            by_point[row, last - count + 1 + step, ..., int((step + 0.5) * 3 / count)]
            for step in range(count)
        )
        assert_close(scores[row, last, count - 1], (along + layer.logits.log_softmax(1)).logsumexp(1))
    assert_close(layer.log_durations().exp().sum(0), torch.ones(len(PHONES)))


def test_an_environment_undoes_a_shift_that_it_sees_in_one_recording():
    """The shift is along the difference of two vowels, so that no frame by itself can tell them apart."""
    clean = planted(1, 0, noise=0)
    phones = clean.timed[0].states(range(8), 1)
    vowels = {
        phone: clean.features[0, phones == place][0] for place, phone in enumerate(clean.timed[0].phones)
    }

    def shifted(speech):
        sizes = torch.linspace(-1.5, 1.5, len(speech.features))[torch.randperm(len(speech.features))]
        return speech._replace(
            features=speech.features + sizes[:, None, None] * (vowels["A"] - vowels["I"])
        ), sizes

    (train, _), (test, sizes) = shifted(planted(40, 1)), shifted(planted(30, 2))
    model = NETWORKS["trajectory"](environment_rank=1)
    criterion = model.criterion(train.transcripts)
    learn(model, criterion.log_probabilities, train, criterion.compile(train.transcripts()), 60, 0.02)
    found = model.environment.estimate(test.features, test.lengths).detach()[:, 0]
    assert torch.stack([found, sizes]).corrcoef()[0, 1].abs() > 0.85


def test_the_gate_closes_on_a_noise_that_training_never_had():
    train, test = planted(48, 1, noise=0.3), planted(12, 2, noise=0.3)
    model = models.BandNetwork(
        PHONES, 3 * WIDTH, ENCODER, bands=3, merger={"width": 16, "dilations": [1]}, guess_weight=3
    )
    criterion, spoil = model.criterion(train.transcripts), SpecAugment(0, 0, 0, 0, band_swap=0.7)

    def objective(features, graphs, lengths):
        return criterion.log_probabilities(spoil(features.repeat(1, 1, 3), 0.01), graphs, lengths)

    learn(model, objective, train, criterion.compile(train.transcripts()), 80, 0.02)
    for band in range(3):
        features = test.features.repeat(1, 1, 3)
        features[..., band * WIDTH : (band + 1) * WIDTH] = (
            2 * (torch.arange(features.shape[1]) / 3).sin()[:, None]
        )
        clean, noisy = (
            model.band_weights(one, test.lengths).mean((0, 1))
            for one in (test.features.repeat(1, 1, 3), features)
        )
        assert noisy.argmin() == band and noisy[band] < 0.5 * clean[band]


def test_band_passing_splits_at_equal_steps_of_mel_and_adds_up():
    times = torch.arange(4000) / 16_000
    tones = torch.stack([(2 * math.pi * hertz * times).sin() for hertz in (300, 1200, 2800, 6000)])
    bands = band_passed(tones.sum(0), 16_000, 4)
    assert_close(bands[:, 200:-200], tones[:, 200:-200], atol=0.01, rtol=0)
    assert_close(bands.sum(0), tones.sum(0), atol=1e-4, rtol=0)
    with pytest.raises(InputError, match="no 3 equal bands"):
        models.BandNetwork(PHONES, 40, bands=3)


@pytest.mark.parametrize("of_waveform", [False, True])
def test_band_dropout_takes_one_band_from_its_share_of_the_utterances(of_waveform):
    features, masking = torch.randn(300, 20, 40), SpecAugment(0, 0, 0, 0, band_dropout=0.5)
    spoiled = (masking.for_waveforms() if of_waveform else masking)(features, 0.01)
    lost = torch.fft.rfft(spoiled.flatten(1)).abs() < 1e-3 if of_waveform else ~spoiled.any(1)
    assert lost.any(1).float().mean() == pytest.approx(0.5, abs=0.08)
    assert lost.int().diff().abs().sum(1).max() == 2 and lost.float().mean(1).max() < 0.65


def test_a_short_phone_undershoots_and_a_weak_one_gives_way():
    gestures = Gestures(["SIL", "A"], {}, [], 1, articulatory=True)

    def middle(duration, strength=0.0):
        table = torch.tensor([[0.0, 0, 0], [1, 0, strength]])[..., None].expand(-1, -1, 4)
        edges = torch.tensor([[-40, -20, 0, 0, 20, 40]]) + duration / 2 * torch.tensor([-1, -1, -1, 1, 1, 1])
        return gestures(table, torch.tensor([[0, 0, 1, 0, 0]]), edges)[0, 0].item()

    assert middle(6) == pytest.approx(1 / (1 + 2 * math.exp(-1) + 2 * math.exp(-23 / 3)))
    assert middle(6, strength=-1) < middle(6) < middle(12) < 0.99 < middle(40)


@pytest.mark.parametrize("articulatory", [True, False])
def test_a_hypothesis_scores_the_sum_over_its_slips_whatever_its_list(articulatory):
    model = (
        models.SynthesisModel(PHONES, WIDTH, ENCODER, table=TABLE, articulatory=articulatory).double().eval()
    )
    features, lengths = torch.randn(17, WIDTH, dtype=torch.float64), torch.tensor([17])
    hypotheses = [
        Segmentation(("SIL", "B", vowel, "SIL"), (3, 5, cut, 9 - cut)) for vowel in "AI" for cut in (4, 6)
    ]
    heard, (stay, slip) = model.encode(features[None], lengths)[0], model.slip_logits.log_softmax(0)
    for timed, score in zip(hypotheses, model(features, hypotheses), strict=True):
        contexts = Stretches.of(model.topology, [(0, 17, whole(timed))]).contexts(lengths, 3)
        matches = model.synthesise(model.gestures.of_phones(), contexts.phones, contexts.edges)[1] @ heard.T
        paths = [(0, *middle, 0) for middle in itertools.product((-1, 0, 1), repeat=4)]
        totals = [
            sum(matches[step, step + lag] for step, lag in enumerate(lags))
            + sum(stay if before == after else slip for before, after in itertools.pairwise(lags))
            for lags in paths
            if all(abs(before - after) < 2 for before, after in itertools.pairwise(lags))
        ]
        assert_close(score, torch.stack(totals).logsumexp(0))
    labels = model.graphs([Spoken(hypotheses[0], [Confusion(4, 16, hypotheses[2])])])
    inputs = (features[None].requires_grad_(), *model.parameters())
    assert torch.autograd.gradcheck(
        lambda x, *_: model.log_likelihood(x, labels, lengths), inputs, fast_mode=True
    )


def test_a_cropped_alignment_gives_its_steps_the_contexts_that_the_whole_does():
    topology, timed = (
        Topology.segmental(PHONES),
        Segmentation(tuple(PHONES) * 4, tuple(torch.randint(3, 9, (20,)).tolist())),
    )
    frames = sum(timed.durations)
    for (start, stop), length in itertools.product(
        [(0, 10), (40, 61), (frames - 9, frames)], [frames, frames * 11 // 10]
    ):
        full, part = (
            Stretches.of(topology, [(0, frames, one)]).contexts(torch.tensor([length]), 3)
            for one in (whole(timed), cropped(timed, start, stop))
        )
        assert len(part.steps) >= 3 and torch.equal(full.phones[part.steps], part.phones)
        assert_close(full.edges[part.steps], part.edges)


def test_confusions_are_the_distinct_stretches_that_sound_otherwise():
    def hypothesis(*words):
        phones = [phone for word in words for phone in word.upper().rstrip("H")]
        timed = (
            tuple(Interval(size * place, size * (place + 1), label) for place, label in enumerate(labels))
            for size, labels in ((0.2, words), (0.1, phones))
        )
        return Hypothesis(*timed, torch.zeros(20 * len(words)), 0, 0, 0)

    said = hypothesis("ba", "pi", "ba", "bi")
    rivals = [
        said,
        hypothesis("bah", "pi", "ba", "bi"),
        hypothesis("ba", "pa", "ba", "pi"),
        hypothesis("ba", "pa", "ba", "bi"),
    ]
    found = confusions_of(said, rivals)
    assert [(one.start, one.stop) for one in found] == [(14, 46), (54, 80)]
    assert "".join(found[0].rival.phones).startswith("BAPA")
