"""Adapting to one speaker with no training: a Gaussian for each state, whose mean is composed from its features.

A network that was trained on another language is unsure of this speaker's sounds. But the recordings in hand show what
their closures, vowels and pauses look like. With A for the (pdfs, features) matrix that marks each state's feature
values and the state itself, the means are A W, and W is found by ridge regression. So a rare phone takes its mean from
the phones that share its features, and a frequent one gets its own. All states share one full covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from artasr.features.front_end import with_differences

_COMPONENTS = 13  # principal components of the features. With their deltas they stand in for MFCCs
_RIDGE_FRAMES = 20
_COVARIANCE_FRAMES = 100  # the variances of all frames count as so many in the covariance
_HALF_TRUST_FRAMES = 300  # with so many, the Gaussians get half of their weight
_GAUSSIAN_WEIGHT, _NETWORK_WEIGHT = 0.12, 0.75


class SpeakerGaussians(NamedTuple):
    axes: Tensor  # (dimensions, components)
    whitener: Tensor  # (2 components, 2 components)
    means: Tensor  # (pdfs, 2 components), whitened
    trust: float  # from 0 to 1

    @classmethod
    def fitted(
        cls, features: Sequence[Tensor], posteriors: Sequence[Tensor], class_weights: Tensor
    ) -> "SpeakerGaussians":
        """Fit to utterances' (frames, dimensions) features and (frames, pdfs) posteriors.

        `class_weights` is (classes, pdfs), and says which feature values each pdf has.
        """
        axes = torch.linalg.eigh(torch.cat(list(features)).double().T.cov())[1][:, -_COMPONENTS:].to(
            features[0]
        )
        values = [with_differences(utterance @ axes, 1) for utterance in features]
        sums = (
            torch.stack([weights.T @ own for weights, own in zip(posteriors, values, strict=True)])
            .sum(0)
            .double()
        )
        counts = torch.stack([weights.sum(0) for weights in posteriors]).sum(0).double()[:, None]
        frames = torch.cat(values).double()

        is_main = (class_weights == 1).T.to(frames)
        design = torch.cat([is_main, torch.eye(len(is_main)).to(frames)], 1)
        ridge = _RIDGE_FRAMES * torch.eye(design.shape[1]).to(frames)
        means = design @ torch.linalg.solve(design.T @ (counts * design) + ridge, design.T @ sums)
        scatter = frames.T @ frames - means.T @ sums - sums.T @ means + means.T @ (counts * means)
        prior = _COVARIANCE_FRAMES * (frames.var(0) + 1e-6).diag()
        whitener = torch.linalg.cholesky(((scatter + prior) / (len(frames) + _COVARIANCE_FRAMES)).inverse())
        trust = len(frames) / (len(frames) + _HALF_TRUST_FRAMES)
        return cls(axes, whitener.to(axes), (means @ whitener).to(axes), trust)

    def added_to(self, scores: Tensor, features: Tensor) -> Tensor:
        """Mix the Gaussians' log densities into one utterance's (frames, pdfs) scores."""
        values = with_differences(features @ self.axes, 1) @ self.whitener
        densities = values @ self.means.T - self.means.square().sum(1) / 2
        densities = densities - densities.amax(1, keepdim=True)
        return scores.lerp(_NETWORK_WEIGHT * scores + _GAUSSIAN_WEIGHT * densities, self.trust)
