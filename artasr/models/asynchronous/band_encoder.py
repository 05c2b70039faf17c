"""An encoder for each frequency band, and a learned weight with which each band is heard at each step."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from einops import rearrange, repeat
from torch import Tensor, nn

from artasr.features.band_passing import band_passed
from artasr.models.neural.encoder import residual_blocks
from artasr.models.neural.encoding import BuiltEncoder, held_steps, inside, mean_over_time

_CUES, _GATE_WIDTH = 3, 32
_LEAST_AGREEMENT = 1e-3


class HeardBands(NamedTuple):
    values: Tensor  # (batch, steps, width) of all bands together
    log_posteriors: Tensor  # (batch, steps, bands, phones) from each band alone
    weights: Tensor  # (batch, steps, bands) from 0 to 1


class BandEncoder(nn.Module):
    """Encodes each band alone, adds the results by their weights, and runs residual convolutions over the sum.

    Each band also guesses the phone. Its weight depends on nothing but how sure those guesses are and how well they
    agree with the other bands', at this step and over the utterance. The gate never hears the noise itself, so that
    it is less tied to the kinds of noise that it was trained on.

    Args:
        bands: an encoder for each band, lowest first. Each reads an equal part of the features.
        sample_rate: if the encoders read waveforms, their rate. Each then hears its own band of the same samples.
        phones: the number of phones.
        width, dilations, dropout, gated_width: those of the residual convolutions, as for `ConvolutionalEncoder`.
    """

    def __init__(
        self,
        bands: Sequence[BuiltEncoder],
        sample_rate: int | None,
        phones: int,
        width: int = 160,
        dilations: Sequence[int] = (1, 2, 2, 4, 4),
        dropout: float = 0.1,
        gated_width: int = 0,
    ) -> None:
        super().__init__()
        self.sample_rate, self.stride, self.width = sample_rate, bands[0].stride, width
        self.bands = nn.ModuleList(band.module for band in bands)
        self.guesses = nn.ModuleList(nn.Linear(band.width, phones) for band in bands)
        self.projections = nn.ModuleList(nn.Linear(band.width, width) for band in bands)
        self.gate = nn.Sequential(
            nn.Linear(2 * _CUES + len(bands), _GATE_WIDTH), nn.SiLU(), nn.Linear(_GATE_WIDTH, 1)
        )
        self.first_norm, self.last_norm = nn.LayerNorm(width), nn.LayerNorm(width)
        self.blocks = residual_blocks(width, dilations, dropout, gated_width)

    def forward(self, features: Tensor, lengths: Tensor) -> HeardBands:
        """Encode (batch, frames, dimensions) features, of which the (batch,) `lengths` are not padding."""
        steps, takes_waveform = -(-lengths // self.stride), self.sample_rate is not None
        encoded = [
            held_steps(encoder, self.stride, takes_waveform, part, lengths)
            for encoder, part in zip(self.bands, self._parts(features, lengths), strict=True)
        ]
        logits = torch.stack([guess(own) for guess, own in zip(self.guesses, encoded, strict=True)], 2)
        log_posteriors = logits.to(features.dtype).log_softmax(3)
        # Were the guesses trained to open and close the gate, they would stop being guesses.
        weights = (1 + self.gate(_cues(log_posteriors.detach(), steps))).sigmoid()
        parts = torch.stack([project(own) for project, own in zip(self.projections, encoded, strict=True)], 2)
        values = self.first_norm((weights * parts).sum(2))
        for block in self.blocks:
            values = values + block(values, inside(steps, values.shape[1])[..., None])
        return HeardBands(self.last_norm(values), log_posteriors, weights[..., 0])

    def _parts(self, features: Tensor, lengths: Tensor) -> Sequence[Tensor]:
        if self.sample_rate is None:
            return features.chunk(len(self.bands), 2)
        waveforms = (features * inside(lengths, features.shape[1])[..., None]).flatten(1)
        return (
            band_passed(waveforms, self.sample_rate, len(self.bands))
            .unflatten(2, features.shape[1:])
            .unbind()
        )


def _cues(log_posteriors: Tensor, steps: Tensor) -> Tensor:
    """Describe each band's (batch, steps, bands, phones) guesses to the gate, as (batch, steps, bands, cues)."""
    batch, count, bands, _ = log_posteriors.shape

    def over_utterance(values: Tensor) -> Tensor:
        return rearrange(
            mean_over_time(values.flatten(2), steps),
            "batch 1 (bands values) -> batch 1 bands values",
            bands=bands,
        )

    def agreement(guesses: Tensor) -> Tensor:
        """The log probability that a band and one of the others guess the same phone."""
        others = (guesses.sum(2, keepdim=True) - guesses) / max(bands - 1, 1)
        return ((guesses * others).sum(3) + _LEAST_AGREEMENT).log()

    guesses = log_posteriors.exp()
    usual = over_utterance(guesses)
    sureness, news = (
        (guesses * logs).sum(3) for logs in (log_posteriors, log_posteriors - (usual + 1e-6).log())
    )
    # The numbers bring each cue to about a mean of 0 and a spread of 1.
    now = torch.stack([agreement(guesses) - agreement(usual), sureness / 2 + 1, news - 1], 3)
    means = over_utterance(now)
    overall = 3 * (means - means.mean(2, keepdim=True))
    names = repeat(
        torch.eye(bands).to(now), "bands names -> batch steps bands names", batch=batch, steps=count
    )
    return torch.cat([now, overall.expand_as(now), names], 3)
