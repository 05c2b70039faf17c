"""Mapping a latent path to named articulators, and measuring how well the two agree."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from artasr.models.chunks import ColumnMeans, Scatter, in_chunks
from artasr.registry import Described

_RIDGE = 1e-3  # as a share of each input's variance


@dataclass(frozen=True, eq=False)
class Articulation:
    """A recording's path: (frames,) `times` in seconds, and (frames, channels) `values` with their `names`."""

    names: tuple[str, ...]
    times: Tensor = field(repr=False)
    values: Tensor = field(repr=False)


class ArticulatorMap(Described):
    """A linear map from one recording's (frames, dimensions) path to (frames, names) positions.

    It predicts movement about the recording's mean, and adds the training data's mean position. Sensors drift
    between recordings, and audio does not tell where they were glued.
    """

    kind = "articulator_map"

    def __init__(self, names: Sequence[str], dimensions: int) -> None:
        super().__init__(names=list(names), dimensions=dimensions)
        self.names = tuple(names)
        self.weights = nn.Parameter(torch.zeros(dimensions, len(names)))
        self.rest = nn.Parameter(torch.zeros(len(names)))

    def forward(self, path: Tensor) -> Tensor:
        return (path - path.mean(0)) @ self.weights + self.rest

    @torch.no_grad()
    def fit(
        self, paths: Iterable[Tensor], tracks: Iterable[Tensor], ridge: float = _RIDGE
    ) -> "ArticulatorMap":
        """Fit a ridge regression for each channel, over the frames where its track is not NaN."""
        products = missing = crossed = torch.zeros(())
        rest = ColumnMeans()
        for chunk in in_chunks(zip(paths, tracks, strict=True)):
            inputs = torch.cat([centred(path) for path, _ in chunk]).double()
            targets = torch.cat([centred(track) for _, track in chunk]).T
            products = products + inputs.T @ inputs
            missing = missing + torch.stack([inputs[gaps].T @ inputs[gaps] for gaps in targets.isnan()])
            crossed = crossed + torch.stack([inputs.T @ target.nan_to_num().double() for target in targets])
            rest.add(torch.cat([track for _, track in chunk]))
        for channel in range(len(crossed)):
            gram = products - missing[channel] + torch.diag(ridge * products.diagonal() + 1e-9)
            self.weights[:, channel] = torch.linalg.solve(gram, crossed[channel])
        self.rest.copy_(rest.value.nan_to_num())
        return self


def centred(values: Tensor) -> Tensor:
    return values - values.nanmean(0)


def correlations(first: Tensor, second: Tensor) -> Tensor:
    """Compute Pearson's r for each column, over the rows where neither is NaN. A constant column gets 0."""
    first, second = (
        centred(values + 0 * other).nan_to_num() for values, other in ((first, second), (second, first))
    )
    return (first * second).sum(0) / (first.norm(dim=0) * second.norm(dim=0)).clamp_min(1e-12)


def fisher_overlap(first: Scatter, second: Scatter) -> float:
    """Measure the area that the Gaussians of two sets of points have in common along Fisher's discriminant."""
    spread = first.covariance + second.covariance
    spread += 1e-6 * torch.eye(len(spread), device=spread.device)
    axis = torch.linalg.solve(spread, first.mean - second.mean)
    normals = [
        torch.distributions.Normal(
            points.mean @ axis, (axis @ points.covariance @ axis).clamp_min(0).sqrt() + 1e-12
        )
        for points in (first, second)
    ]
    steps = torch.linspace(-6, 6, 400).to(axis)
    grid = torch.cat([normal.loc + normal.scale * steps for normal in normals]).sort().values
    return float(torch.trapezoid(normals[0].log_prob(grid).minimum(normals[1].log_prob(grid)).exp(), grid))
