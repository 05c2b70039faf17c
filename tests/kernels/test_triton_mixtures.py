"""The GPU's Gaussian kernels against torch's own normal distribution, in float64."""

import pytest
import torch
from torch import inf, nan
from torch.testing import assert_close

from artasr.kernels.mixtures import Mixtures, mixture_scores, mixture_statistics
from tests.stand_in_gpu import DEVICE as STAND_IN
from tests.stand_in_gpu import stand_in_gpu

pytest.importorskip("triton")

from artasr.kernels.triton import INTERPRETED
from artasr.kernels.triton import mixtures as kernels
from artasr.kernels.triton.gaussians import CHUNK, DIMENSIONS, GROUP
from tests.kernels.accesses import Accesses

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
interpreted = pytest.mark.skipif(not INTERPRETED, reason="needs Triton's interpreter")


def random_mixtures(sizes, dimensions):
    sizes = torch.tensor(sizes)
    unused = torch.arange(sizes.max() + 1) >= sizes[:, None]
    log_weights = torch.randn(unused.shape).masked_fill(unused, -inf).log_softmax(1)
    return Mixtures(sizes, log_weights, *(0.5 * torch.randn(2, *unused.shape, dimensions)))


def densities(features, mixtures, columns):
    """(B, T, U, M) weighted log densities."""
    log_weights, means, log_variances = (part.double()[columns][:, None] for part in mixtures[1:])
    normal = torch.distributions.Normal(means, (log_variances / 2).exp())
    return normal.log_prob(features.double()[:, :, None, None]).sum(4) + log_weights


def true_statistics(features, posteriors, mixtures, columns):
    shares = densities(features, mixtures, columns).softmax(3) * posteriors[..., None]
    owners = (columns[..., None] == torch.arange(len(mixtures.sizes))).double()
    moments = [torch.einsum("btum,bup,btd->pmd", shares, owners, features.double() ** n) for n in range(3)]
    return [moments[0][..., 0], *moments[1:]]


def on_device(function, *tensors):
    *inputs, mixtures = tensors
    found = function(*(part.to(DEVICE) for part in inputs), [part.to(DEVICE) for part in mixtures])
    return found.cpu() if torch.is_tensor(found) else [part.cpu() for part in found]


def with_nan_in_unused_slots(mixtures):
    unused = (mixtures.log_weights == -inf)[..., None]
    return mixtures._replace(log_variances=mixtures.log_variances.masked_fill(unused, nan))


def test_scores_skip_unused_slots_columns_and_frames(monkeypatch):
    mixtures, frames = random_mixtures([1, GROUP.value + 2, 3], 5), CHUNK.value + 3
    features, columns = torch.randn(2, frames, 5), torch.tensor([[2, 1, 0], [1, -1, -1]])
    expected = densities(features, mixtures, columns).logsumexp(3).float()
    features[1, 9:], expected[1, 9:], expected[1, :, 1:] = nan, 0, 0
    accesses = Accesses(monkeypatch) if INTERPRETED else None
    inputs = features, torch.tensor([frames, 9]), columns, with_nan_in_unused_slots(mixtures)
    assert_close(on_device(kernels.scores, *inputs), expected, rtol=3e-7, atol=1e-6)
    assert accesses is None or (accesses.races, accesses.strays) == (0, 0)


@pytest.mark.parametrize(("dimensions", "cells"), [(DIMENSIONS.value + 2, kernels.SHARE_CELLS), (2, 500)])
def test_statistics_skip_unused_slots_columns_and_frames(monkeypatch, dimensions, cells):
    monkeypatch.setattr(kernels, "SHARE_CELLS", cells)
    mixtures, frames = random_mixtures([1, GROUP.value + 1, 3, 2], dimensions), CHUNK.value - 3
    features, columns = torch.randn(2, frames, dimensions), torch.tensor([[2, 1, 0], [1, -1, 1]])
    posteriors = torch.randn(2, frames, 3)
    posteriors[0, 5:, 0] = posteriors[1, 9:] = 0
    expected = true_statistics(features, posteriors, mixtures, columns)
    features[1, 9:] = nan
    accesses = Accesses(monkeypatch) if INTERPRETED else None
    found = on_device(kernels.statistics, features, posteriors, columns, with_nan_in_unused_slots(mixtures))
    assert_close(found, expected, rtol=1e-5, atol=3e-5)
    assert accesses is None or (accesses.races, accesses.strays) == (0, 0)


def test_no_posteriors_give_no_statistics():
    inputs = torch.randn(1, 3, 2), torch.zeros(1, 3, 1), torch.tensor([[0]]), random_mixtures([2], 2)
    assert not any(part.any() for part in on_device(kernels.statistics, *inputs))


def test_means_far_from_zero_and_from_each_other_cost_no_precision():
    """They are 10,000 standard deviations away, so multiplied-out squares in float32 would have no right digit."""
    means = torch.tensor([[[1e4], [-3e4]]])
    mixtures = Mixtures(torch.tensor([2]), torch.full((1, 2), 0.5).log(), means, torch.zeros(1, 2, 1))
    features, columns = means.repeat(1, 100, 1) + torch.randn(1, 200, 1), torch.tensor([[0]])
    scores = on_device(kernels.scores, features, torch.tensor([200]), columns, mixtures)
    assert_close(scores, densities(features, mixtures, columns).logsumexp(3).float(), rtol=3e-7, atol=0)
    counts, sums, squares = on_device(kernels.statistics, features, torch.ones(1, 200, 1), columns, mixtures)
    variances = squares[..., 0] / counts - (sums[..., 0] / counts) ** 2
    assert_close(variances[0], features.double().view(100, 2).var(0, correction=0), rtol=1e-6, atol=0)


@pytest.mark.parametrize("backend", [pytest.param("triton", marks=interpreted), "cpu"])
def test_a_gpu_gets_sparse_statistics_with_or_without_triton(backend):
    """Dense products would take in the frame that has no posterior."""
    mixtures, features, posteriors = (
        random_mixtures([2, 3], 3),
        torch.randn(2, 6, 3).half(),
        torch.rand(2, 6, 2),
    )
    posteriors[1, 5] = 0
    expected = true_statistics(features, posteriors, mixtures, torch.arange(2).expand(2, -1))
    features[1, 5] = nan
    with stand_in_gpu(backend):
        moved = Mixtures(*(part.to(STAND_IN) for part in mixtures))
        found = mixture_statistics(features.to(STAND_IN), posteriors.to(STAND_IN), moved)
        assert all(part.device == STAND_IN for part in found)
        found = [part.cpu() for part in found]
    assert_close(found, expected, rtol=1e-5, atol=1e-4)


@interpreted
def test_gradients_come_from_the_statistics_kernels(monkeypatch):
    mixtures, features, importance = random_mixtures([2, 3], 3), torch.randn(2, 6, 3), torch.randn(2, 6, 2)
    columns, leaves = torch.tensor([[1, 0], [1, 1]]), [part.requires_grad_() for part in mixtures[1:]]
    expected = torch.autograd.grad(densities(features, mixtures, columns).logsumexp(3), leaves, importance)
    accesses = Accesses(monkeypatch)
    with stand_in_gpu("triton"):
        moved = Mixtures(*(part.to(STAND_IN) for part in mixtures))
        scores = mixture_scores(features.to(STAND_IN), moved, None, columns.to(STAND_IN))
        found = torch.autograd.grad(scores, leaves, importance.to(STAND_IN))
    assert_close(found, expected)
    assert len(accesses.launches) == 3
