import math

import pytest
import scipy.fft
import scipy.integrate
import scipy.stats
import torch
from torch.distributions import MultivariateNormal
from torch.testing import assert_close

from artasr.features.clustering import lbg
from artasr.features.quantiser import Quantiser
from artasr.features.smoothing import CosineBasis
from artasr.models import ContinuityMap
from artasr.models.chunks import Scatter
from artasr.models.continuity import ArticulatorMap, estimation
from artasr.models.continuity.articulators import correlations, fisher_overlap
from artasr.models.continuity.categories import Categories

SETTINGS = [
    {},
    {"covariance": "diagonal"},
    {"covariance": "full", "spring_hz": 8},
    {"path_prior": 0.5},
    {"path_prior": 1.0, "covariance": "diagonal"},
]


def random_map(**settings):
    model = ContinuityMap(
        ["SIL", "A"], 4, 2, cutoff_hz=10, codebooks=2, codes=5, solver_iterations=200, **settings
    )
    with torch.no_grad():
        for name, value in model.state_dict().items():
            if name.endswith(("centres", "means", "log_scales", "shears", "logits")):
                value.add_((1 if name.endswith(("centres", "means")) else 0.1) * torch.randn_like(value))
    return model.double()


@pytest.mark.parametrize("dense_cells", [0, 10**6], ids=["fft", "matrix"])
def test_the_basis_equals_scipys_cosine_transform_at_each_length(monkeypatch, dense_cells):
    signals, lengths = torch.randn(4, 97, 2, dtype=torch.float64), torch.tensor([97, 50, 1, 13])
    monkeypatch.setattr("artasr.features.smoothing._MOST_DENSE_CELLS", dense_cells)
    basis = CosineBasis(lengths, 97, 0.1)
    for signal, smooth, length in zip(signals, basis.smooth(signals), lengths, strict=True):
        coefficients = scipy.fft.dct(signal[:length].numpy(), axis=0)
        coefficients[int(0.2 * int(length) + 1e-9) + 1 :] = 0
        assert_close(smooth[:length], torch.tensor(scipy.fft.idct(coefficients, axis=0)))
        assert not smooth[length:].any()


@pytest.mark.parametrize("settings", SETTINGS)
@torch.no_grad()
def test_paths_are_smooth_and_do_not_depend_on_their_batch(settings):
    model, features = random_map(**settings), torch.randn(3, 80, 4, dtype=torch.float64)
    together, alone = (
        model.paths(features, torch.tensor([80, 51, 7]))[1, :51],
        model.paths(features[1:2, :51])[0],
    )
    assert_close(together, alone, atol=1e-6, rtol=0)
    power = torch.fft.rfft(torch.cat([alone, alone.flip(0)]), dim=0).abs().square()
    assert power[torch.fft.rfftfreq(102, 0.01) > 10].sum() < 1e-20 * power.sum()


@pytest.mark.parametrize("settings", [one for one in SETTINGS if "path_prior" in one])
def test_no_smooth_change_improves_a_path(settings):
    model = random_map(**settings)
    shares = model.observe(torch.randn(1, 60, 4, dtype=torch.float64), torch.randint(6, (1, 60)))
    path = model.solve(shares).detach().requires_grad_()
    (
        model.log_probabilities(path, shares).sum() - settings["path_prior"] / 2 * path.square().sum()
    ).backward()
    assert model.basis(path, None).smooth(path.grad).abs().max() < 1e-6 < 0.1 < path.grad.abs().max()


@pytest.mark.parametrize("settings", SETTINGS)
def test_gradients_flow_through_the_solution(settings):
    model = random_map(**settings)
    inputs = (torch.randn(2, 12, 4, dtype=torch.float64, requires_grad=True), *model.streams[0].parameters())
    inputs = tuple(one for one in inputs if one.numel())
    assert torch.autograd.gradcheck(
        lambda features, *_: model.paths(features, torch.tensor([12, 9])),
        inputs,
        eps=1e-4,
        atol=1e-3,
        fast_mode=True,
    )


@pytest.mark.parametrize("covariance", ["shared", "diagonal", "full"])
def test_categories_are_fitted_and_inverted_by_bayes_rule(covariance):
    labels, stream = torch.arange(600) % 5 % 3, Categories(3, 2, covariance)
    points = torch.randn(600, 2) @ torch.tensor([[1, 0.5], [0, 1]]) + labels[:, None]
    stream.maximise(stream.statistics(points, torch.eye(3)[labels]))
    means = torch.stack([points[labels == one].mean(0) for one in range(3)])
    spreads = torch.stack(
        [
            (points - means[labels])[(labels == one) | (covariance == "shared")].T.cov(correction=0)
            for one in range(3)
        ]
    )
    spreads = spreads * torch.eye(2) if covariance == "diagonal" else spreads
    joint = MultivariateNormal(means, spreads).log_prob(points[:, None]) + torch.tensor([0.4, 0.4, 0.2]).log()
    assert_close(stream(points), joint.log_softmax(1), atol=2e-3, rtol=0)


@pytest.mark.parametrize("path_prior", ["map", 0.1])
def test_training_recovers_the_paths_of_a_known_map(path_prior):
    lengths, places = torch.randint(150, 200, (30,)), 1.5 * torch.randn(40, 2)
    basis = CosineBasis(lengths, 200, 0.03)
    true = basis.smooth(torch.randn(30, 200, 2)) / 0.06**0.5
    codes = torch.distributions.Categorical(logits=-torch.cdist(true, places).square() / 0.5).sample()
    model = ContinuityMap(
        ["SIL"], 40, 2, cutoff_hz=3, codebooks=1, codes=40, softness=0, path_prior=path_prior
    )
    batch = (model.quantisers[0].centres.copy_(torch.eye(40))[codes], None, lengths)
    estimation.start_in_closed_form(model, estimation.smoothness_sums(model, *batch))
    optimiser, history = torch.optim.Adam(model.parameters(), 0.03), []
    for _ in range(12):
        if path_prior == "map":
            estimation.fit_to_paths(model, estimation.path_sums(model, *batch))
        else:
            optimiser.zero_grad()
            history.append(estimation.joint_log_likelihood(model, *batch).sum())
            (-history[-1]).backward()
            optimiser.step()
            estimation.fix_gauge(model)
    assert not history or history[-1] > history[0]
    with torch.no_grad():
        found = torch.nn.functional.pad(model.paths(batch[0], lengths)[basis.inside], (0, 1), value=1)
        assert correlations(found @ found.pinverse() @ true[basis.inside], true[basis.inside]).min() > 0.95

        # Likelihood on the fitted frames always prefers a higher cut-off. Leaving frames out does not.
        fitted, left_out = {}, {}
        for cutoff in (0.5, 3, 25):
            model.cutoff_hz = cutoff
            fitted[cutoff] = estimation.joint_log_likelihood(model, *batch).sum()
            left_out[cutoff] = model.leave_out(model.observe(batch[0]), lengths)[0]
    assert max(fitted, key=fitted.get) == 25 and max(left_out, key=left_out.get) == 3


def test_the_spring_follows_its_differential_equation():
    model = random_map(spring_hz=2, states=1)
    phones = torch.eye(2, dtype=torch.float64)[(torch.arange(150) >= 50).long()][None]
    motion, (start, target) = (
        model.spring_motion(phones, torch.ones(1, 150, dtype=torch.bool))[0],
        model.streams[-1].means,
    )
    rate = 2 * math.pi * 2 * 0.01
    times = (torch.arange(150) - 49.5 + round(2 / rate)).clamp_min(0).numpy()
    solution = scipy.integrate.solve_ivp(
        lambda _, y: [y[1], rate**2 * (1 - y[0]) - 2 * rate * y[1]],
        (0, 200),
        [0, 0],
        dense_output=True,
        rtol=1e-8,
    )
    assert_close(
        (motion - start) / (target - start),
        torch.tensor(solution.sol(times)[0])[:, None].expand(-1, 2),
        atol=5e-3,
        rtol=0,
    )


def test_codebooks_find_clusters_and_soft_codes_agree_with_hard():
    centres = 10 * torch.tensor([[0.0, 0], [1, 0], [0, 1]])
    points = centres.repeat(100, 1) + torch.randn(300, 2)
    assert torch.cdist(centres, lbg(points, 3)).amin(1).max() < 0.4
    hard, soft = Quantiser(2, 8), Quantiser(2, 8, softness=1)
    hard.fit(points), soft.fit(points)
    assert torch.equal(hard(points), torch.eye(8)[torch.cdist(points, hard.centres).argmin(1)])
    assert torch.equal(soft(points).argmax(1), hard(points).argmax(1)) and soft(points).amax(1).mean() < 0.9


def test_the_overlap_of_two_gaussians():
    first = torch.randn(20_000, 3) * torch.tensor([1, 5, 0.1])
    assert fisher_overlap(
        Scatter([first]), Scatter((first + torch.tensor([2.0, 0, 0])).split(7000))
    ) == pytest.approx(2 * scipy.stats.norm.cdf(-1), abs=0.01)


def test_the_articulator_map_skips_missing_samples():
    paths, weights = [torch.randn(200, 3), torch.randn(300, 3)], torch.randn(3, 2)
    tracks = [(path - path.mean(0)) @ weights + 7 for path in paths]
    tracks[0][::10, 1] = torch.nan
    assert_close(ArticulatorMap("ab", 3).fit(paths, tracks)(paths[1]), tracks[1], atol=0.05, rtol=0)
