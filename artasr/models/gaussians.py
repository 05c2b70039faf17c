"""A set of single Gaussians with diagonal or full covariances, written as an exponential family.

A log density is `expand(x) @ natural_parameters()`. So the gradient of any log likelihood by the natural
parameters is the expected sum of `expand(x)`, which is all that the M step needs.
"""

import math

import torch
from einops import einsum, pack, unpack
from torch import Tensor, nn

from artasr.errors import InputError
from artasr.models.resizable import Resizable

_CELLS = 2**22  # the most expanded values that are held at once
_FEWEST_FRAMES = 3.0  # a Gaussian with a lower occupancy keeps its parameters


class Gaussians(Resizable):
    """`count` Gaussians, each of which holds its precision matrix as a Cholesky factor L, with precision = L L^T.

    L has exp(`log_scales`) on its diagonal. With a full covariance it also has `shears` below the diagonal.
    """

    variance_floor: Tensor
    pairs: Tensor

    def __init__(self, count: int, dimensions: int, covariance: str = "diagonal") -> None:
        super().__init__()
        if covariance not in ("diagonal", "full"):
            raise InputError(f'model.covariance is "{covariance}"; choose diagonal or full')
        self.dimensions = dimensions
        pairs = torch.tril_indices(dimensions, dimensions, -1)[:, : None if covariance == "full" else 0]
        self.register_buffer("pairs", pairs, persistent=False)
        self.means = nn.Parameter(torch.zeros(count, dimensions))
        self.log_scales = nn.Parameter(torch.zeros(count, dimensions))
        self.shears = nn.Parameter(torch.zeros(count, pairs.shape[1]))
        self.register_buffer("variance_floor", torch.full((dimensions,), 1e-10))

    def __len__(self) -> int:
        return len(self.means)

    @property
    def is_full(self) -> bool:
        return self.pairs.shape[1] > 0

    def forward(self, values: Tensor) -> Tensor:
        """Map (..., dimensions) values to (..., gaussians) log densities."""
        with torch.autocast(values.device.type, enabled=False):  # the terms are large and nearly cancel
            natural = self.natural_parameters().T
            rows, leading_axes = pack([values.to(self.means.dtype)], "* dimensions")
            densities = [self.expand(part) @ natural for part in rows.split(_CELLS // len(natural) + 1)]
        return unpack(torch.cat(densities), leading_axes, "* gaussians")[0]

    def expand(self, values: Tensor) -> Tensor:
        """Compute the sufficient statistics of x: 1, x, its squares, and for full covariances the cross products."""
        products = [
            values[..., row, None] * values[..., :row] for row in range(self.dimensions * self.is_full)
        ]
        return torch.cat([torch.ones_like(values[..., :1]), values, values.square(), *products], -1)

    def natural_parameters(self) -> Tensor:
        if self.is_full:
            precisions = self.precisions()
            linear = einsum(precisions, self.means, "gaussians row column, gaussians column -> gaussians row")
            squares = precisions.diagonal(0, 1, 2)
            products = precisions[:, self.pairs[0], self.pairs[1]]
        else:
            squares, products = (2 * self.log_scales).exp(), self.shears
            linear = squares * self.means
        constant = (self.log_scales - 0.5 * (linear * self.means + math.log(2 * math.pi))).sum(
            1, keepdim=True
        )
        return torch.cat([constant, linear, -0.5 * squares, -products], 1)

    def precisions(self) -> Tensor:
        """Return the (gaussians, dimensions, dimensions) precision matrices, even if they are diagonal."""
        factors = torch.diag_embed(self.log_scales.exp())
        factors[:, self.pairs[0], self.pairs[1]] = self.shears
        return einsum(factors, factors, "gaussians row inner, gaussians column inner -> gaussians row column")

    def variances(self) -> Tensor:
        return self.precisions().inverse().diagonal(0, 1, 2) if self.is_full else (-2 * self.log_scales).exp()

    @torch.no_grad()
    def flat_start(self, mean: Tensor, variance: Tensor, relative_floor: float) -> None:
        variance = variance.clamp_min(1e-6)
        self.means.copy_(mean)
        self.log_scales.copy_(-0.5 * variance.log())
        self.shears.zero_()
        self.variance_floor.copy_((relative_floor * variance).clamp_min(1e-10))

    @torch.no_grad()
    def maximise(self, sums: Tensor) -> None:
        """Re-estimate the Gaussians from sums of `expand`, keeping the variance above the floor in every direction."""
        (rows,) = torch.nonzero(sums[:, 0] >= _FEWEST_FRAMES, as_tuple=True)
        moments, size = sums[rows, 1:].double() / sums[rows, :1], self.dimensions
        means, squares, products = moments.split([size, size, self.pairs.shape[1]], 1)
        self.means[rows] = means.to(self.means)
        if not self.is_full:
            self.log_scales[rows] = -0.5 * (squares - means**2).maximum(self.variance_floor).log().to(
                self.means
            )
            return
        second = torch.diag_embed(squares)
        second[:, self.pairs[0], self.pairs[1]] = second[:, self.pairs[1], self.pairs[0]] = products
        unit = torch.outer(*[self.variance_floor.double().sqrt()] * 2)
        outer = einsum(means, means, "gaussians row, gaussians column -> gaussians row column")
        spreads, axes = torch.linalg.eigh((second - outer) / unit)
        factors = torch.linalg.cholesky(axes / spreads.clamp_min(1)[:, None] @ axes.mT / unit).to(self.means)
        self.log_scales[rows] = factors.diagonal(0, 1, 2).log()
        self.shears[rows] = factors[:, self.pairs[0], self.pairs[1]]

    def select(self, rows: Tensor) -> None:
        """Replace the Gaussians by copies of those in `rows`, however many those are."""
        for name in ("means", "log_scales", "shears"):
            setattr(self, name, nn.Parameter(getattr(self, name).detach()[rows]))
