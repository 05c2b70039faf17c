"""One observed stream of a continuity map: the codes of a codebook, or the phones."""

import torch
from torch import Tensor, nn

from artasr.errors import InputError
from artasr.models.gaussians import Gaussians

_FLOOR = 0.02  # the lowest variance, on a scale where all paths together have 1


class Categories(nn.Module):
    """A prior P(c) and a Gaussian p(x | c) over the map's positions x, for each of `count` categories c.

    An observation is (..., categories) shares that sum to 1: a one-hot label, or a soft code. The categories start at
    random places, about `spread` from the origin.
    """

    def __init__(self, count: int, dimensions: int, covariance: str, spread: float = 1) -> None:
        super().__init__()
        if covariance not in ("shared", "diagonal", "full"):
            raise InputError(f'a covariance of "{covariance}" is unknown; choose shared, diagonal or full')
        self.is_shared = covariance == "shared"
        self.logits = nn.Parameter(torch.zeros(count))
        # A shared covariance is one Gaussian of the offsets from each category's centre.
        self.gaussians = Gaussians(
            1 if self.is_shared else count, dimensions, "full" if self.is_shared else covariance
        )
        self.centres = nn.Parameter(torch.zeros(count if self.is_shared else 0, dimensions))
        self.gaussians.flat_start(torch.zeros(dimensions), torch.ones(dimensions), _FLOOR)
        # Categories that all lay in one place would give every input the same path, and no gradient.
        nn.init.normal_(
            self.centres if self.is_shared else self.gaussians.means, std=spread * dimensions**-0.5
        )

    @property
    def means(self) -> Tensor:
        return self.centres + self.gaussians.means if self.is_shared else self.gaussians.means

    def log_densities(self, paths: Tensor) -> Tensor:
        """Compute log p(x | c) for (..., dimensions) positions, as (..., categories)."""
        if not self.is_shared:
            return self.gaussians(paths)
        precision = self.gaussians.precisions()[0]
        pulled = self.means @ precision
        peak = (self.gaussians.log_scales - 0.9189385332046727).sum()  # log sqrt(2 pi)
        linear = nn.functional.linear(paths, pulled, peak - 0.5 * (pulled * self.means).sum(1))
        return linear - 0.5 * (paths @ precision * paths).sum(-1, keepdim=True)

    def forward(self, paths: Tensor) -> Tensor:
        """Bayes' rule: log P(c | x) = log p(x | c) P(c) / p(x)."""
        return (self.log_densities(paths) + self.logits).log_softmax(-1)

    def statistics(self, paths: Tensor, shares: Tensor) -> Tensor:
        """Accumulate sufficient statistics from (frames, dimensions) positions and (frames, categories) shares.

        Each category has a row. With a shared covariance, a last row holds those of all categories together.
        """
        expanded = self.gaussians.expand(paths)
        if not self.is_shared:
            return (shares.T @ expanded).double()
        sums = expanded.new_zeros(shares.shape[1] + 1, expanded.shape[1], dtype=torch.float64)
        sums[:-1, : 1 + paths.shape[1]] = shares.T @ expanded[:, : 1 + paths.shape[1]]
        sums[-1] = shares.sum(1) @ expanded
        return sums

    @torch.no_grad()
    def maximise(self, sums: Tensor, prior_frames: float = 0) -> None:
        """Re-estimate the priors and Gaussians, smoothing each with `prior_frames` frames of the pooled statistics."""
        by_category, size = sums[: len(self.logits)], self.centres.shape[1]
        self.logits.copy_((by_category[:, 0] + 0.1).log())
        if not self.is_shared:
            self.gaussians.maximise(sums + prior_frames * sums.sum(0) / sums[:, 0].sum())
            return
        centres = by_category[:, 1 : 1 + size] / by_category[:, :1].clamp_min(1e-3)
        self.centres.copy_(centres)
        within = sums[-1] - by_category[:, 0] @ self.gaussians.expand(centres)
        within[0] = sums[-1, 0]
        self.gaussians.maximise(within[None])

    @torch.no_grad()
    def transform(self, origin: Tensor, matrix: Tensor) -> None:
        """Move to the coordinates (x - origin) @ matrix. A diagonal covariance keeps only its diagonal."""
        covariances = matrix.T @ self.gaussians.precisions().double().inverse() @ matrix
        means = (self.means.double() - origin) @ matrix
        if self.is_shared:
            self.centres.copy_(means)
            means = torch.zeros_like(means[:1])
        sums, pairs = self.gaussians.expand(means), self.gaussians.pairs
        sums[:, 1 + len(matrix) :] += torch.cat(
            [covariances.diagonal(0, 1, 2), covariances[:, pairs[0], pairs[1]]], 1
        )
        self.gaussians.maximise(1e3 * sums)
