import itertools

import pytest
import torch
from torch.testing import assert_close

from artasr.decoding.rescoring import fit_weights
from artasr.features import LogMel
from artasr.graphs import Segmentation
from artasr.models import ProductionModel
from artasr.models.production.coarticulation import Coarticulation
from artasr.models.production.networks import UnitNetworks
from artasr.models.production.units import TimedUnits

PHONES, CLASSES = ["SIL", "A", "AY", "M", "T"], {"AY": "diphthong", "M": "nasal", "T": "stop"}


def timed(units, durations, utterances=None):
    return TimedUnits(*map(torch.tensor, (units, durations, utterances or [0] * len(units))))


def random_model(**settings):
    model = ProductionModel(PHONES, CLASSES, 2, bands=3, hidden=3, **settings).double()
    with torch.no_grad():
        for name, parameter in model.named_parameters():
            parameter.add_(
                (0.1 if "spreads" in name or name == "whiteners" else 1) * torch.randn_like(parameter)
            )
    return model


def test_stops_and_diphthongs_are_cut_from_the_states():
    model = ProductionModel(PHONES, CLASSES, 0)
    states = [0, 1, 2, 0, 1, 2, 12, 13, 13, 14, 14, 6, 7, 7, 7, 7, 8, 12, 13, 14, 3, 4, 5, 3, 4, 5]
    found = model.units([torch.tensor(states), torch.tensor([3, 4, 5])])
    names = "SIL T.closure T.burst AY.start AY.end T.closure A A A"
    assert [model.inventory.names[unit] for unit in found.units] == names.split()
    assert found.durations.tolist() == [6, 3, 2, 3, 3, 3, 3, 3, 3] and found.utterances.tolist() == [
        0
    ] * 8 + [1]


def test_midpoints_and_trajectories_worked_out_by_hand():
    module, segments = Coarticulation(3, 1, smoothing=0), timed([0, 1, 2, 2], [1, 3, 5, 2], [0, 0, 0, 1])
    module.positions.data = torch.tensor([[0.0], [4], [2]])
    module.curvatures.data[1], module.correlations.data[1] = -0.5, 0.5
    module.position_spreads.data[1], module.curvature_spreads.data[1] = 2, 4
    # The midpoints are at frames 0, 2 and 6, so the slopes are 2 and -0.5: 4 + 0.5 * 2 / 4 * (-2.5 + 0.5) = 3.5.
    assert module.curvature(segments)[:, 0].tolist() == [2, -2.5, 0.5, 0]
    assert module.midpoints(segments)[:, 0].tolist() == [0, 3.5, 2, 2]
    assert module(segments)[:, 0].tolist() == [0, 1.75, 3.5, 3.125, 2.75, 2.375, 2, 2, 2, 2, 2]
    module.smoothing = 1
    assert module(segments, coarticulate=False)[:4, 0].tolist() == [0.5, 2, 3.375, 3.5]


def test_fitting_finds_undershoot_and_masks_missing_samples():
    segments, true = (
        timed(torch.randint(3, (3000,)).tolist(), (2 * torch.randint(1, 4, (3000,)) + 1).tolist()),
        Coarticulation(3, 1, 0),
    )
    true.positions.data = torch.tensor([[-1.0], [0], [2]])
    true.correlations.data.fill_(0.8)
    tracks = true(segments).detach().masked_fill(torch.rand(len(segments.owners), 1) < 0.3, torch.nan)
    fitted = Coarticulation(3, 1, 0)
    fitted.fit(segments, tracks)
    errors = [(fitted(segments, on) - tracks).square().nanmean().sqrt() for on in (True, False)]
    assert (fitted.correlations > 0.9).all() and errors[0] < 0.15 * errors[1]


def test_the_batched_networks_equal_one_network_a_unit():
    networks, inputs, units = UnitNetworks(4, 2, 3, 5), torch.randn(70, 2), torch.randint(3, (70,))
    networks.second.data.normal_(), networks.first_bias.data.normal_(), networks.second_bias.data.normal_()
    expected = [
        (x @ networks.first[u] + networks.first_bias[u, 0]).tanh() @ networks.second[u]
        + networks.second_bias[u, 0]
        for x, u in zip(inputs, units, strict=True)
    ]
    assert_close(networks(inputs, units), torch.stack(expected))


@pytest.mark.parametrize(("phone", "expected"), [("A", [5 * (0.5 + 0 + 2), 1 + 0 + 5]), ("M", [5 * 0.5, 1])])
def test_the_error_worked_out_by_hand(phone, expected):
    """The last frame of the phone is exactly silence, which a nasal may hand over and a vowel may not."""
    model = ProductionModel(PHONES, CLASSES, 0, bands=2, states=1)
    unit = model.inventory.names.index(phone)
    model.networks.second_bias.data[unit, 0], model.energy_means.data[unit] = (
        torch.tensor([1, -1]),
        torch.tensor([2, 1]),
    )
    spectra = torch.tensor([[2.0, 1], [2, 0], [0, 0], [0, 0]])
    assert model.errors(spectra, [Segmentation((phone, "SIL"), (3, 1))])[0].tolist() == expected


@pytest.mark.parametrize(
    "settings",
    [{}, {"parts": "states", "differences": 1, "smoothing": 2, "log_variances": True, "tail_degrees": 5}],
)
def test_sharing_segments_changes_no_hypothesiss_error(settings):
    model, start = (
        random_model(shift_boundaries=False, **settings),
        ("SIL", "T", "AY", "M", "A", "T", "A", "M"),
    )
    lists = [
        Segmentation((*start, *end), (5, 6, 7, 3, 3, 4, 3, 3, length, 10 - length))
        for end, length in itertools.product(itertools.product(PHONES, repeat=2), (3, 6))
    ]
    spectra = torch.randn(44, 3 * (1 + model.differences), dtype=torch.float64)
    alone = [
        model.frame_errors(model(one), one.units[one.owners], spectra).sum(0)
        for one in (model.units([x]) for x in lists)
    ]
    assert_close(model.errors(spectra, lists), torch.stack(alone))
    assert len(model._distinct(model.units(lists), 44)[0]) < 0.8 * len(model.units(lists).units)
    model.shift_boundaries = True
    assert (model.errors(spectra, lists).sum(1) < torch.stack(alone).sum(1)).all()


def test_the_chain_passes_gradcheck():
    model, phones = random_model(differences=1, log_variances=True), Segmentation(("T", "AY", "M"), (6, 5, 3))
    inputs = (torch.randn(14, 6, dtype=torch.float64, requires_grad=True), *model.parameters())
    assert torch.autograd.gradcheck(
        lambda spectra, *_: model.errors(spectra, [phones]), inputs, fast_mode=True
    )
    model.errors(inputs[0], [phones]).sum().backward()
    assert all(one.grad.any() for one in inputs)


def test_a_rare_unit_backs_off_to_its_phone():
    model, units = ProductionModel(PHONES, CLASSES, 0, bands=2), torch.tensor([0] * 1000 + [5] * 1000)
    model.start(units, torch.where(units == 0, -3.0, 3.0)[:, None].expand(-1, 2))
    assert model.inventory.names[5:] == ["T.closure", "T.burst"]
    assert_close(model.energy_means[:, 0], torch.tensor([-3.0, 0, 0, 0, 0, 3, 3]), atol=0.05, rtol=0)


def test_fitted_weights_follow_the_score_that_predicts_errors():
    scores = [torch.randn(20, 3, dtype=torch.float64) * torch.tensor([1, 100, 1]) for _ in range(200)]
    errors = [
        (one[:, 0] + one[:, 1] / 50 + torch.randn(20)).argsort(descending=True).argsort() for one in scores
    ]
    weights = fit_weights(scores, errors, torch.eye(3, dtype=torch.float64))
    assert_close(
        weights / weights[0] * torch.tensor([1, 50, 1]), torch.tensor([1.0, 1, 0]).double(), atol=0.2, rtol=0
    )


def test_the_notch_removes_a_whine_and_spares_the_rest():
    noise, whine = (
        0.01 * torch.randn(16_000),
        torch.sin(2 * torch.pi * 5435 * torch.arange(16_000.0).double() / 16_000).float(),
    )
    clean = LogMel()(noise)[10:]
    assert (LogMel(notch_hz=5435)(noise + whine)[10:] - clean).mean(0).abs().max() < 0.5
    assert (LogMel()(noise + whine)[10:] - clean).mean(0).max() > 5
