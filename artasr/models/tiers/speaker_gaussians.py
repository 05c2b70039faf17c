"""Adapting to one speaker with no training: a Gaussian for each state, whose mean is composed from its features.

A network that was trained on another language is unsure of this speaker's sounds. But the recordings in hand show what
their closures, vowels and pauses look like. With A for the (pdfs, features) matrix that marks each state's feature
values and the state itself, the means are A W, and W is found by ridge regression. So a rare phone takes its mean from
the phones that share its features, and a frequent one gets its own. All states share one full covariance.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from artasr.features.front_end import with_differences

_COMPONENTS = 13  # principal components of the features. With their deltas they stand in for MFCCs
_RIDGE_FRAMES = 20
_COVARIANCE_FRAMES = 100  # the variances of all frames count as so many in the covariance
_HALF_TRUST_FRAMES = 300  # with so many, the Gaussians get half of their weight
_GAUSSIAN_WEIGHT, _NETWORK_WEIGHT = 0.12, 0.5


class SpeakerGaussians(NamedTuple):
    axes: Tensor  # (dimensions, components)
    whitener: Tensor  # (2 components, 2 components)
    of_classes: Tensor  # (classes, 2 components) the rows of W for the feature values, whitened
    of_pdfs: Tensor  # (pdfs, 2 components) and those for the states that the speaker's model had
    trust: float  # from 0 to 1

    @classmethod
    def fitted(
        cls, features: Sequence[Tensor], posteriors: Iterable[Tensor], class_weights: Tensor
    ) -> "SpeakerGaussians":
        """Fit to utterances' (frames, dimensions) features and (frames, pdfs) posteriors.

        `class_weights` is (classes, pdfs), and says which feature values each pdf has.
        """
        axes = torch.linalg.eigh(torch.cat(list(features)).double().T.cov())[1][:, -_COMPONENTS:].to(
            features[0]
        )
        values = [with_differences(utterance @ axes, 1) for utterance in features]
        totals = sum(
            weights.T @ pad(own, (1, 0), value=1) for weights, own in zip(posteriors, values, strict=True)
        )
        counts, sums = torch.as_tensor(totals).double().tensor_split([1], 1)
        frames = torch.cat(values).double()

        design = torch.cat([_marks(class_weights).to(frames), torch.eye(len(counts)).to(frames)], 1)
        ridge = _RIDGE_FRAMES * torch.eye(design.shape[1]).to(frames)
        rows = torch.linalg.solve(design.T @ (counts * design) + ridge, design.T @ sums)
        means = design @ rows
        scatter = frames.T @ frames - means.T @ sums - sums.T @ means + means.T @ (counts * means)
        prior = _COVARIANCE_FRAMES * (frames.var(0) + 1e-6).diag()
        whitener = torch.linalg.cholesky(((scatter + prior) / (len(frames) + _COVARIANCE_FRAMES)).inverse())
        of_classes, of_pdfs = (rows @ whitener).to(axes).tensor_split([len(class_weights)])
        return cls(
            axes, whitener.to(axes), of_classes, of_pdfs, len(frames) / (len(frames) + _HALF_TRUST_FRAMES)
        )

    def added_to(self, scores: Tensor, features: Tensor, class_weights: Tensor) -> Tensor:
        """Mix the Gaussians' log densities into one utterance's (frames, pdfs) scores. It may have further pdfs."""
        means = _marks(class_weights) @ self.of_classes
        means[: len(self.of_pdfs)] += self.of_pdfs
        values = with_differences(features @ self.axes, 1) @ self.whitener
        densities = values @ means.T - means.square().sum(1) / 2
        densities = densities - densities.amax(1, keepdim=True)
        return scores.lerp(_NETWORK_WEIGHT * scores + _GAUSSIAN_WEIGHT * densities, self.trust)


def _marks(class_weights: Tensor) -> Tensor:
    """Mark, as (pdfs, classes), the values that a state has in full, and not only as a variant."""
    return (class_weights == 1).T.to(class_weights)
