"""Each phone's trajectories, and how they grow and are tied."""

import math

import torch
from einops import rearrange, repeat
from torch import Tensor, nn

from artasr.features.clustering import lbg, nearest
from artasr.kernels.trajectories import log_sum_runs
from artasr.models.gaussians import Gaussians
from artasr.models.resizable import Resizable

_SPLIT_DISTANCE = 0.2  # standard deviations that each half of a split trajectory moves


class TrajectoryMixtures(Resizable):
    """All phones' trajectories, ordered by phone. Each point of a trajectory names a Gaussian, which may be tied."""

    owners: Tensor  # (trajectories,) the phone of each trajectory
    points: Tensor  # (trajectories, points) the Gaussian of each point
    counts: Tensor  # (trajectories,) the expected number of training segments of each

    def __init__(self, phones: int, points: int, dimensions: int, covariance: str) -> None:
        super().__init__()
        self.phones = phones
        self.gaussians = Gaussians(phones * points, dimensions, covariance)
        self.logits = nn.Parameter(torch.zeros(phones))
        self.register_buffer("owners", torch.arange(phones))
        self.register_buffer("points", _untied_points(phones, points))
        self.register_buffer("counts", torch.zeros(phones))

    def sizes(self) -> Tensor:
        return self.owners.new_zeros(self.phones).index_add_(0, self.owners, torch.ones_like(self.owners))

    def log_weights(self) -> Tensor:
        """Return each trajectory's log Pr(trajectory | phone)."""
        return self.logits - log_sum_runs(self.logits, self.owners, self.phones)[self.owners]

    @torch.no_grad()
    def maximise(self, counts: Tensor, sums: Tensor) -> None:
        """Apply equations 21, 25 and 26 to each trajectory's expected segment count and each Gaussian's sums."""
        totals = counts.new_zeros(self.phones).index_add_(0, self.owners, counts)[self.owners]
        self.logits.copy_(torch.where(totals > 0, (counts / totals).clamp_min(1e-12).log(), self.logits))
        self.counts.copy_(counts)
        self.gaussians.maximise(sums)

    @torch.no_grad()
    def split(self, size: int, segments_per_trajectory: float) -> None:
        """Halve the most used trajectories, each once, until a phone has `size` or too few segments to go on."""
        totals, sizes = (
            self.counts.new_zeros(self.phones).index_add_(0, self.owners, self.counts),
            self.sizes(),
        )
        wanted = (totals / segments_per_trajectory).round().clamp_max(size).long() - sizes
        order = self.counts.argsort(descending=True, stable=True)
        order = order[self.owners[order].argsort(stable=True)]
        ranks = order.argsort() - (sizes.cumsum(0) - sizes)[self.owners]
        copies = 1 + (ranks < wanted[self.owners])
        if not (copies > 1).any():
            return
        parents = torch.repeat_interleave(copies)
        sides = torch.where(copies[parents] == 1, 0, torch.where(parents == parents.roll(1), 1, -1))
        if len(parents) == 2:  # each is the other's neighbour on both sides
            sides[0] = -1
        self.gaussians.select(rearrange(self.points[parents], "trajectories points -> (trajectories points)"))
        steps = _SPLIT_DISTANCE * self.gaussians.variances().sqrt()
        signs = repeat(sides, "trajectories -> (trajectories points) 1", points=self.points.shape[1])
        self.gaussians.means.add_(signs * steps)
        self.logits = nn.Parameter(self.logits[parents] - math.log(2) * sides.abs())
        self.owners, self.counts = self.owners[parents], self.counts[parents] / copies[parents]
        self.points = _untied_points(len(parents), self.points.shape[1]).to(parents.device)

    @torch.no_grad()
    def tie(self, groups: Tensor, share: float, whole_trajectories: bool) -> None:
        """Tie Gaussians, or whole trajectories, by clustering them until only `share` of them are left.

        `groups` gives each phone's group, and only phones of one group share.
        """
        parts = 1 if whole_trajectories else self.points.shape[1]
        units = rearrange(
            self.points, "trajectories (units points) -> (trajectories units) points", units=parts
        )
        owners, counts = (
            repeat(values, "trajectories -> (trajectories units)", units=parts)
            for values in (self.owners, self.counts)
        )
        means = self.gaussians.means[units] / self.gaussians.variances().mean(0).sqrt()
        shapes = rearrange(means, "units points dimensions -> units (points dimensions)")
        shared = torch.empty_like(owners)
        for group in groups.unique():
            (members,) = torch.nonzero(groups[owners] == group, as_tuple=True)
            centres = lbg(shapes[members], math.ceil(share * len(members)), counts[members] + 1e-3)
            # A cluster starts as the member that is nearest to its centre; EM then pools their data.
            shared[members] = members[nearest(centres, shapes[members])][nearest(shapes[members], centres)]
        kept, renumbered = units[shared].unique(return_inverse=True)
        self.gaussians.select(kept)
        self.points = rearrange(
            renumbered, "(trajectories units) points -> trajectories (units points)", units=parts
        )


def _untied_points(trajectories: int, points: int) -> Tensor:
    """Give every point of every trajectory a Gaussian of its own."""
    return rearrange(
        torch.arange(trajectories * points), "(trajectories points) -> trajectories points", points=points
    )
