import numpy as np
import pytest
import scipy.linalg
import torch
from torch.testing import assert_close

from artasr.kernels.mixtures import Mixtures, expected_parameters
from artasr.models.lda import ClassStatistics, lda_and_mllt, mllt, spliced


def test_splicing_repeats_the_ends():
    assert spliced(torch.arange(3.0)[:, None], 1).tolist() == [[0, 0, 1], [0, 1, 2], [1, 2, 2]]


def test_the_projection_spans_scipys_generalised_eigenvectors():
    torch.manual_seed(0)
    classes, statistics = torch.arange(8).repeat(500), ClassStatistics()
    frames = (torch.randn(4000, 6) + 2 * torch.randn(8, 6)[classes]) @ torch.randn(6, 6)
    for part in zip(frames.chunk(3), classes.chunk(3), strict=True):
        statistics.add(*part)
    within = np.mean([np.cov(frames[classes == number].T, bias=True) for number in range(8)], 0)
    vectors = scipy.linalg.eigh(np.cov(frames.T, bias=True) - within, within)[1][:, -3:]
    assert scipy.linalg.subspace_angles(vectors, lda_and_mllt(statistics, 3).numpy()).max() < 0.01


def test_mllt_undoes_the_rotation_that_all_classes_share():
    torch.manual_seed(0)
    rotation = torch.linalg.qr(torch.randn(4, 4, dtype=torch.float64)).Q
    covariances = rotation @ torch.randn(10, 4).double().exp().diag_embed() @ rotation.T
    rows = mllt(torch.full((10,), 0.1).double(), covariances)
    turned = rows @ covariances @ rows.T
    assert (turned - turned.diagonal(0, 1, 2).diag_embed()).abs().max() == pytest.approx(0, abs=0.01)


def test_the_compiled_sums_of_parameters_equal_the_dense_ones():
    torch.manual_seed(0)
    sizes = torch.tensor([1, 3, 2, 3])
    log_weights = torch.randn(4, 3).masked_fill(torch.arange(3) >= sizes[:, None], -torch.inf).log_softmax(1)
    parts = log_weights, torch.randn(4, 3, 20), 0.3 * torch.randn(4, 3, 20)
    frames, posteriors = torch.randn(50, 20), (4 * torch.randn(50, 4)).softmax(1)
    dense = expected_parameters(
        frames.double(), posteriors.double(), Mixtures(sizes, *(part.double() for part in parts))
    )
    assert_close(
        expected_parameters(frames, posteriors, Mixtures(sizes, *parts)),
        dense,
        check_dtype=False,
        atol=1e-4,
        rtol=1e-4,
    )
