"""Principal component analysis (PCA), which makes an encoder's many correlated values fit for diagonal Gaussians."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from artasr.errors import InputError

_SMALLEST_SPREAD = 1e-4


class PrincipalComponents(nn.Module):
    """Projects onto the leading eigenvectors of the correlation matrix.

    The covariance matrix would not do, since a few of a Transformer's channels are far larger than the rest.
    """

    mean: Tensor
    projection: Tensor

    def __init__(self, dimensions: int, components: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(dimensions))
        self.register_buffer("projection", torch.zeros(dimensions, components))

    def fit(self, recordings: Iterable[Tensor]) -> None:
        """Estimate the projection from each recording's (steps, dimensions) values."""
        dimensions, components = self.projection.shape
        count, total = 0, torch.zeros(dimensions, dtype=torch.float64)
        products = total.new_zeros(dimensions, dimensions)
        for steps in recordings:
            values = steps.cpu().double()
            count, total, products = count + len(values), total + values.sum(0), products + values.T @ values
        if count <= components:
            raise InputError(
                f"{components} principal components cannot be found from {count} steps of readable audio; "
                "check the corpus, or lower features.components"
            )
        mean = total / count
        covariance = products / count - mean.outer(mean)
        spread = covariance.diagonal().clamp_min(_SMALLEST_SPREAD**2).sqrt()
        vectors = torch.linalg.eigh(covariance / spread.outer(spread)).eigenvectors.flip(1)[:, :components]
        # An eigenvector's sign is arbitrary, and must not differ between ranks or after a restart.
        vectors = vectors * vectors.gather(0, vectors.abs().argmax(0, keepdim=True)).sign()
        self.mean.copy_(mean)
        self.projection.copy_(vectors / spread[:, None])

    def forward(self, steps: Tensor) -> Tensor:
        if not self.projection.any():
            raise InputError(
                "the principal components have not been estimated; call the front end's fit first"
            )
        return (steps - self.mean) @ self.projection
