"""Cepstral mean and variance normalisation (CMVN)."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.registry import Described
from artasr.values import Amount, Count, Switch

SCOPES = ("utterance", "speaker", "corpus", "none")
_SMALLEST_VARIANCE = 1e-6


def moments(features: Tensor) -> Tensor:
    """Return the count, sum and sum of squares, as (3, dimensions). Those of a speaker's utterances add up."""
    values = features.double()
    return torch.stack(
        [values.new_full(values.shape[-1:], len(values)), values.sum(0), values.square().sum(0)]
    )


class Voice(NamedTuple):
    """One speaker's CMVN statistics, and their fMLLR transform if the normaliser adapts."""

    moments: Tensor
    matrix: Tensor | None = None  # (dimensions + 1, dimensions) adapts the features; its last row is added


class Transform(NamedTuple):
    """One utterance's normalisation: subtract `offset`, divide by `scale`, and apply any fMLLR `matrix`."""

    offset: Tensor
    scale: Tensor
    matrix: Tensor | None

    def cpu(self) -> "Transform":
        return Transform(
            self.offset.cpu(), self.scale.cpu(), None if self.matrix is None else self.matrix.cpu()
        )


class Normaliser(Described):
    """CMVN: standardises features by the statistics of their utterance, their speaker, or the training corpus.

    Args:
        dimensions: the number of values in a frame.
        scope: whose statistics are used: "utterance", "speaker", "corpus" or "none".
        variance: whether the variance is the utterance's or speaker's too. If not, it is the training corpus's.
        prior_frames: the training corpus counts as this many further frames, because the mean of a short utterance
            says more about its words than about its voice.
        keep_mean: append to every frame the utterance's mean of this many leading values, standardised only by the
            training corpus. `EnvironmentMixture` reads it.
    """

    kind = "normaliser"
    adapts: ClassVar[bool] = False  # whether it estimates a transform for each speaker (fMLLR)
    mean: Tensor
    spread: Tensor

    def __init__(
        self,
        dimensions: int,
        scope: str = "utterance",
        variance: Switch = True,
        prior_frames: Amount = 100,
        keep_mean: Count = 0,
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

    @property
    def pools_speakers(self) -> bool:
        """Whether an utterance's normalisation depends on its speaker's other utterances."""
        return self.scope == "speaker"

    @property
    def is_fitted(self) -> bool:
        """Whether it has a training corpus's mean and variance."""
        return bool(self.mean.any() or (self.spread != 1).any())

    def fit(self, corpus_moments: Tensor) -> None:
        """Set the training corpus's mean and variance from its summed `moments`."""
        if self.scope == "none":
            return
        count, total, squares = corpus_moments
        self.mean.copy_(total / count)
        self.spread.copy_((squares / count - (total / count) ** 2).clamp_min(_SMALLEST_VARIANCE).sqrt())

    def offset_and_scale(self, own_moments: Tensor) -> tuple[Tensor, Tensor]:
        """Return what to subtract and divide by, from an utterance's or speaker's `moments`, or a batch of them."""
        if self.scope in ("corpus", "none"):
            return self.mean, self.spread
        prior = torch.stack([torch.ones_like(self.mean), self.mean, self.spread**2 + self.mean**2])
        count, total, squares = (own_moments + self.prior_frames * prior.to(own_moments)).unbind(-2)
        mean = total / count
        spread = (squares / count - mean**2).clamp_min(_SMALLEST_VARIANCE).sqrt()
        return mean.to(self.mean), spread.to(self.mean) if self.variance else self.spread

    def voice(self, recordings: Iterable[Tensor]) -> Voice:
        """Pool the (frames, dimensions) features of one speaker's recordings."""
        return Voice(sum(map(moments, recordings), torch.zeros(())).to(self.mean.device))

    def transforms(self, recordings: Iterable[Tensor], voice: Voice) -> list[Transform]:
        """Find the normalisation of each of one speaker's recordings."""
        statistics = torch.stack(
            [voice.moments if self.scope == "speaker" else moments(features) for features in recordings]
        )
        offsets, scales = (
            part.expand(len(statistics), -1)
            for part in self.offset_and_scale(statistics.to(self.mean.device))
        )
        return [Transform(offset, scale, voice.matrix) for offset, scale in zip(offsets, scales, strict=True)]

    def forward(self, features: Tensor, voice: Voice | None = None) -> Tensor:
        """Normalise one utterance's (frames, dimensions) features.

        `voice` holds its speaker's statistics. Without it, the utterance is taken as all that the speaker said.
        """
        return self.apply_to(features, self.transforms([features], voice or self.voice([features]))[0])

    def normalise_all(self, utterances: Sequence[Tensor], voices: Sequence[Voice | None]) -> list[Tensor]:
        """Do what `forward` does for each utterance. Where no speaker matters, their transforms are found together."""
        if self.pools_speakers:
            return list(map(self, utterances, voices))
        return list(map(self.apply_to, utterances, self.transforms(utterances, Voice(torch.zeros(())))))

    def projected(self, standardised: Tensor) -> Tensor:
        """Apply what comes between CMVN and fMLLR, which here is nothing."""
        return standardised

    def apply_to(self, features: Tensor, transform: Transform) -> Tensor:
        """Apply a `transform` to (frames, dimensions) features, and append the mean that `keep_mean` asks for."""
        normalised = self.projected((features - transform.offset) / transform.scale)
        if transform.matrix is not None:
            normalised = normalised @ transform.matrix[:-1] + transform.matrix[-1]
        if not self.keep_mean:
            return normalised
        mean = ((features.mean(0) - self.mean.to(features)) / self.spread.to(features))[: self.keep_mean]
        return torch.cat([normalised, mean.expand(len(features), -1)], 1)
