"""Vector quantisation."""

import torch
from torch import Tensor, nn

from artasr.features.clustering import lbg, nearest


class Quantiser(nn.Module):
    """A VQ codebook, which maps (..., dimensions) features to (..., codes) shares that sum to 1.

    If `softness` is 0, the nearest code gets all. Otherwise the shares fall as exp(-squared distance / (softness *
    the training data's mean distortion)). Until `fit` is called, the codes are random points that suit standardised
    features.
    """

    centres: Tensor
    distortion: Tensor

    def __init__(self, dimensions: int, codes: int, softness: float = 0) -> None:
        super().__init__()
        self.softness = softness
        self.register_buffer("centres", torch.randn(codes, dimensions))
        self.register_buffer("distortion", torch.tensor(float(dimensions)))

    def fit(self, frames: Tensor) -> None:
        self.centres.copy_(lbg(frames, len(self.centres)))
        errors = frames - self.centres[nearest(frames, self.centres)]
        self.distortion.copy_(errors.square().sum(1).mean().clamp_min(1e-6))

    def forward(self, features: Tensor) -> Tensor:
        closeness = nn.functional.linear(features, 2 * self.centres, -self.centres.square().sum(1))
        if self.softness == 0:
            return torch.zeros_like(closeness).scatter_(-1, closeness.argmax(-1, keepdim=True), 1)
        # The floor keeps shares from being denormal, which would slow every product with them.
        closeness = closeness - closeness.amax(-1, keepdim=True)
        return (closeness / (self.softness * self.distortion)).clamp_min(-25).softmax(-1)
