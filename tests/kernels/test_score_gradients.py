"""The compiled float32 gradients, against torch's own in float64."""

import copy

import pytest
import torch

from artasr.graphs import Lexicon, alignment_graph
from artasr.models import GaussianHMM, TrajectoryModel


@pytest.mark.parametrize("kind", [GaussianHMM, TrajectoryModel])
def test_sparse_gradients_equal_dense_ones(kind):
    lexicon = Lexicon({"ab": ["A B"], "b": ["B"]})
    model, features, lengths = kind(lexicon.phones, 3), torch.randn(2, 200, 3), torch.tensor([200, 150])
    graphs = model.graphs([alignment_graph(lexicon, words) for words in (["ab", "b"] * 6, ["b", "ab"] * 4)])
    model.frames_per_component = model.segments_per_trajectory = 2
    model.flat_start(torch.zeros(3), torch.ones(3))
    model.maximise(model.expect(features, graphs, lengths), 0.3)
    gradients = [
        torch.autograd.grad(
            (own.log_likelihood(frames, graphs, lengths) * torch.tensor([1, -0.5])).sum(),
            list(own.parameters()),
        )
        for own, frames in ((model, features), (copy.deepcopy(model).double(), features.double()))
    ]
    for sparse, dense in zip(*gradients, strict=True):
        assert (sparse - dense).norm() <= 2e-3 * dense.norm() + 1e-6
