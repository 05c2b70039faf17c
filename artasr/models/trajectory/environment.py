"""An environment as a low-rank shift, which a small network estimates from one recording."""

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import pad

from artasr.models.neural.encoding import inside

_HIDDEN = 96
_PRIOR_STEPS = 5.0  # of the usual environment, which hold a short recording's estimate near 0
_MOST_SCALING = 0.3


class Environment(nn.Module):
    """What stays the same through a recording, such as its speaker and channel, as `rank` numbers e.

    Moving all trajectories' means by -U e is the same as moving the features by U e, which is done here. Each
    feature's scale follows e too. Every step of `stride` frames gives an opinion on e, and a confidence in it: a
    pause says much about the noise, and a vowel about the voice. CMVN weighs all frames alike, so in a short
    recording it mistakes the sounds of the words for traits of the speaker.
    """

    def __init__(self, dimensions: int, rank: int, stride: int) -> None:
        super().__init__()
        self.stride = stride
        self.opinions = nn.Sequential(
            nn.Linear(stride * dimensions, _HIDDEN), nn.SiLU(), nn.Linear(_HIDDEN, 2 * rank)
        )
        self.directions = nn.Linear(rank, 2 * dimensions, bias=False)
        nn.init.uniform_(self.directions.weight, -0.3 * rank**-0.5, 0.3 * rank**-0.5)

    def estimate(self, features: Tensor, lengths: Tensor) -> Tensor:
        """Give each utterance's (batch, rank) environment, from (batch, frames, dimensions) features."""
        heard = pad(
            features * inside(lengths, features.shape[1])[..., None],
            (0, 0, 0, -features.shape[1] % self.stride),
        )
        steps = rearrange(
            heard, "batch (steps frames) values -> batch steps (frames values)", frames=self.stride
        )
        opinions, confidences = self.opinions(steps).to(features.dtype).chunk(2, 2)
        weights = confidences.sigmoid() * steps.any(2, keepdim=True)
        return (weights * opinions).sum(1) / (weights.sum(1) + _PRIOR_STEPS)

    def forward(self, features: Tensor, lengths: Tensor) -> Tensor:
        """Undo each utterance's environment. Values of exactly 0 are padding or SpecAugment's, and stay."""
        shifts, scalings = self.directions(self.estimate(features, lengths))[:, None].chunk(2, 2)
        return torch.where(features == 0, 0, (features + shifts) * (1 + _MOST_SCALING * scalings.tanh()))
