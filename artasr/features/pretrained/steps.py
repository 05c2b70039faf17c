"""When an encoder's steps happen, and how they become a front end's frames."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

SAMPLE_RATE = 16_000  # of every family


class StepTiming(NamedTuple):
    """Step s is centred `first_centre + s * hop` samples into the recording."""

    hop: int
    first_centre: float

    def at_frames(self, steps: Tensor, frames: int, shift: int) -> Tensor:
        """Interpolate (steps, values) linearly to the centres of `frames` frames that are `shift` samples apart.

        The first and last steps are held to the ends of the recording.
        """
        centres = (torch.arange(frames, dtype=torch.float64) + 0.5) * shift
        places = ((centres - self.first_centre) / self.hop).clamp(0, len(steps) - 1)
        neighbours = torch.stack([places.floor(), places.ceil()], 1).to(steps.device, torch.long)
        weights = torch.stack([1 - places.frac(), places.frac()], 1).to(steps)
        # One pass over memory, which matters when wide features are read in every epoch.
        return embedding_bag(neighbours, steps, mode="sum", per_sample_weights=weights)
