"""From timed units to articulator trajectories."""

import torch
from torch import Tensor, nn

from artasr.models.production.units import TimedUnits

_PRIOR_TOKENS = 20.0  # imagined tokens with no correlation, which shrink a rare unit's towards 0


class Coarticulation(nn.Module):
    """For each unit and articulator, a joint Gaussian of the position at its midpoint and the curvature there.

    `smoothing` is how often the filter [1, 2, 1] / 4 is applied.
    """

    def __init__(self, units: int, articulators: int, smoothing: int = 1) -> None:
        super().__init__()
        self.smoothing = smoothing
        self.positions = nn.Parameter(torch.zeros(units, articulators))
        self.curvatures = nn.Parameter(torch.zeros(units, articulators))
        self.position_spreads = nn.Parameter(torch.ones(units, articulators))
        self.curvature_spreads = nn.Parameter(torch.ones(units, articulators))
        self.correlations = nn.Parameter(torch.zeros(units, articulators))

    def forward(self, timed: TimedUnits, coarticulate: bool = True) -> Tensor:
        """Make (frames, articulators) trajectories. Without `coarticulate` they pass through the units' means."""
        knots = self.midpoints(timed) if coarticulate else self.positions[timed.units]
        trajectories, (before, after) = self.interpolate(timed, knots), adjacent_frames(timed)
        for _ in range(self.smoothing):
            trajectories = (trajectories[before] + 2 * trajectories + trajectories[after]) / 4
        return trajectories

    def curvature(self, timed: TimedUnits) -> Tensor:
        """Compute the slope out of each midpoint minus the slope into it, as (segments, articulators).

        The slopes are those of straight lines between the units' means.
        """
        means, times = self.positions[timed.units], _middles(timed)
        into, out_of = (
            (means[other] - means) / (times[other] - times).abs().clamp_min(1).to(means)[:, None] * step
            for step, other in ((step, timed.neighbours(step)) for step in (-1, 1))
        )
        return out_of - into

    def midpoints(self, timed: TimedUnits) -> Tensor:
        """E[position | curvature] = mean + correlation * (its spread / the curvature's) * (curvature - its mean)."""
        slopes = self.correlations * self.position_spreads / self.curvature_spreads
        return self.positions[timed.units] + slopes[timed.units] * (
            self.curvature(timed) - self.curvatures[timed.units]
        )

    def interpolate(self, timed: TimedUnits, knots: Tensor) -> Tensor:
        """Draw straight lines between the (segments, articulators) midpoints, and hold them at an utterance's ends."""
        owners, times = timed.owners, _middles(timed)
        offsets = torch.arange(len(owners), device=owners.device) - times[owners]
        others = torch.where(offsets < 0, timed.neighbours(-1)[owners], timed.neighbours(1)[owners])
        shares = offsets.abs() / (times[others] - times[owners]).abs().clamp_min(1)
        return torch.lerp(knots[owners], knots[others], shares.to(knots)[:, None])

    @torch.no_grad()
    def fit(self, timed: TimedUnits, tracks: Tensor) -> None:
        """Estimate the Gaussians from (frames, articulators) standardised tracks, with NaN for missing samples."""
        times = _middles(timed)
        measured = (tracks[times.floor().long()] + tracks[times.ceil().long()]) / 2
        known = measured.isfinite()

        def by_unit(values: Tensor) -> Tensor:
            return torch.zeros_like(self.positions).index_add_(0, timed.units, torch.where(known, values, 0))

        counts = by_unit(torch.ones_like(measured))
        # An unseen unit rests at the global mean.
        self.positions.copy_(by_unit(measured) / counts.clamp_min(1))
        curvature = self.curvature(timed)
        self.curvatures.copy_(by_unit(curvature) / counts.clamp_min(1))
        first, second = measured - self.positions[timed.units], curvature - self.curvatures[timed.units]
        for spreads, offsets in ((self.position_spreads, first), (self.curvature_spreads, second)):
            spreads.copy_((by_unit(offsets**2) / counts.clamp_min(1)).sqrt().clamp_min(1e-3))
        covariances = by_unit(first * second) / (counts + _PRIOR_TOKENS)
        self.correlations.copy_(covariances / (self.position_spreads * self.curvature_spreads))


def adjacent_frames(timed: TimedUnits) -> tuple[Tensor, Tensor]:
    """Return the index of the frame before and after each frame, or its own at an utterance's ends."""
    utterances = timed.utterances[timed.owners]
    frames, continues = torch.arange(len(utterances), device=utterances.device), utterances.diff() == 0
    pad = nn.functional.pad
    return frames - pad(continues, (1, 0)).long(), frames + pad(continues, (0, 1)).long()


def _middles(timed: TimedUnits) -> Tensor:
    return timed.starts + (timed.durations - 1).double() / 2
