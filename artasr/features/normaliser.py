"""Mean and variance normalisation."""

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.registry import Described

SCOPES = ("utterance", "speaker", "corpus")
_SMALLEST_VARIANCE = 1e-6


def moments(features: Tensor) -> Tensor:
    """(3, dimensions) count, sum and sum of squares. Those of a speaker's utterances add up."""
    values = features.double()
    return torch.stack(
        [values.new_full(values.shape[-1:], len(values)), values.sum(0), values.square().sum(0)]
    )


class Normaliser(Described):
    """Standardises features by the statistics of their utterance, their speaker, or the training corpus.

    The mean of a short utterance says more about its words than about its voice. So the training corpus
    counts as `prior_frames` further frames. Without `variance`, only the mean is the utterance's or speaker's.
    `keep_mean` appends to every frame the utterance's mean of the first so many values, as it was before.
    """

    kind = "normaliser"
    mean: Tensor
    spread: Tensor

    def __init__(
        self,
        dimensions: int,
        scope: str = "utterance",
        variance: bool = True,
        prior_frames: float = 100,
        keep_mean: int = 0,
    ) -> None:
        super().__init__(
            dimensions=dimensions,
            scope=scope,
            variance=variance,
            prior_frames=prior_frames,
            keep_mean=keep_mean,
        )
        if scope not in SCOPES:
            raise InputError(f'normalisation.scope is "{scope}"; choose from {", ".join(SCOPES)}')
        self.scope, self.variance, self.prior_frames = scope, variance, prior_frames
        self.keep_mean = min(keep_mean, dimensions)
        self.register_buffer("mean", torch.zeros(dimensions))
        self.register_buffer("spread", torch.ones(dimensions))

    def fit(self, corpus_moments: Tensor) -> None:
        count, total, squares = corpus_moments
        self.mean.copy_(total / count)
        self.spread.copy_((squares / count - (total / count) ** 2).clamp_min(_SMALLEST_VARIANCE).sqrt())

    def offset_and_scale(self, own_moments: Tensor) -> tuple[Tensor, Tensor]:
        """What to subtract, and then divide by, given the `moments` of the utterance or speaker."""
        if self.scope == "corpus":
            return self.mean, self.spread
        prior = torch.stack([torch.ones_like(self.mean), self.mean, self.spread**2 + self.mean**2])
        count, total, squares = own_moments + self.prior_frames * prior.to(own_moments)
        mean = total / count
        spread = (squares / count - mean**2).clamp_min(_SMALLEST_VARIANCE).sqrt()
        return mean.to(self.mean), spread.to(self.mean) if self.variance else self.spread

    def forward(self, features: Tensor, own_moments: Tensor | None = None) -> Tensor:
        """Normalise one utterance's (frames, dimensions) features, by its own moments unless others are given."""
        offset, scale = self.offset_and_scale(moments(features) if own_moments is None else own_moments)
        return self.apply_to(features, offset, scale)

    def apply_to(self, features: Tensor, offset: Tensor, scale: Tensor) -> Tensor:
        normalised = (features - offset) / scale
        if not self.keep_mean:
            return normalised
        mean = ((features.mean(0) - self.mean.to(features)) / self.spread.to(features))[: self.keep_mean]
        return torch.cat([normalised, mean.expand(len(features), -1)], 1)
