"""Codebooks by the algorithm of Linde, Buzo and Gray, "An algorithm for vector quantizer design"."""

import torch
from torch import Tensor

_CELLS = 2**24  # the most distances that are held at once


def nearest(points: Tensor, centres: Tensor) -> Tensor:
    """Find the index of each point's nearest centre."""
    offsets = -0.5 * centres.square().sum(1)
    return torch.cat(
        [torch.addmm(offsets, part, centres.T).argmax(1) for part in points.split(_CELLS // len(centres) + 1)]
    )


@torch.no_grad()
def lbg(points: Tensor, count: int, weights: Tensor | None = None, iterations: int = 8) -> Tensor:
    """Cluster (points, dimensions) points into (count, dimensions) centres.

    The cells with the most distortion are split, k-means runs, and this repeats until there are enough.
    """
    weights = torch.ones_like(points[:, :1]) if weights is None else weights[:, None].to(points)
    centres = (weights * points).sum(0, keepdim=True) / weights.sum()
    while len(centres) < count:
        cells = nearest(points, centres)
        offsets, sizes = points - centres[cells], _by_cell(weights, cells, centres).clamp_min(1e-10)
        axes = _by_cell(weights * offsets.square(), cells, centres)
        worst = axes.sum(1).argsort(descending=True, stable=True)[: count - len(centres)]
        for _ in range(3):  # power iteration, so that a cell is cut across its longest axis
            axes = torch.nn.functional.normalize(axes)
            axes = (
                _by_cell(weights * offsets * (offsets * axes[cells]).sum(1, keepdim=True), cells, centres)
                / sizes
            )
        steps = 0.5 * axes[worst] / axes[worst].norm(dim=1, keepdim=True).sqrt().clamp_min(1e-10)
        centres = torch.cat([centres.index_add(0, worst, -steps), centres[worst] + steps])
        for _ in range(iterations):
            cells = nearest(points, centres)
            sizes = _by_cell(weights, cells, centres)
            centres = torch.where(sizes > 0, _by_cell(weights * points, cells, centres) / sizes, centres)
    return centres


def _by_cell(values: Tensor, cells: Tensor, centres: Tensor) -> Tensor:
    return values.new_zeros(len(centres), values.shape[1]).index_add_(0, cells, values)
