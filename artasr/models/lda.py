"""Linear discriminant analysis (LDA) of spliced frames, and a maximum likelihood linear transform (MLLT) after it.

MLLT turns the space so that diagonal covariances fit the classes best. It is estimated as in Gales, "Semi-tied
covariance matrices for hidden Markov models", with one Gaussian for each class.
"""

import torch
from einops import einsum
from torch import Tensor

_ITERATIONS = 20
_PRIOR_FRAMES = 100  # of the pooled covariance, in that of each class
_RIDGE = 1e-6  # a feature that never varies would make the covariance singular
_HELD_FRAMES = 100_000


def spliced(features: Tensor, reach: int) -> Tensor:
    """Put each of the (frames, dimensions) features beside `reach` frames on either side, repeating the ends."""
    padded = torch.cat([features[:1].expand(reach, -1), features, features[-1:].expand(reach, -1)])
    return padded.flatten().unfold(0, (2 * reach + 1) * features.shape[1], features.shape[1])


class ClassStatistics:
    """For each class, the sum of the outer products of its frames with a 1 appended, which holds all their moments."""

    def __init__(self) -> None:
        self._products: dict[int, Tensor] = {}
        self._waiting: list[tuple[Tensor, Tensor]] = []
        self._frames = 0

    def add(self, frames: Tensor, classes: Tensor) -> None:
        self._waiting.append((torch.nn.functional.pad(frames, (0, 1), value=1), classes))
        self._frames += len(frames)
        if self._frames > _HELD_FRAMES:
            self._settle()

    def moments(self) -> tuple[Tensor, Tensor, Tensor]:
        """Give each class's count, mean and covariance."""
        self._settle()
        products = torch.stack(list(self._products.values()))
        counts = products[:, -1, -1]
        means = products[:, -1, :-1] / counts[:, None]
        return (
            counts,
            means,
            products[:, :-1, :-1] / counts[:, None, None] - means[:, :, None] * means[:, None],
        )

    def _settle(self) -> None:
        if self._waiting:
            frames, classes = map(torch.cat, zip(*self._waiting, strict=True))
            numbers, counts = classes.unique(return_counts=True)
            parts = frames[classes.argsort(stable=True)].split(counts.tolist())
            for number, part in zip(numbers.tolist(), parts, strict=True):
                self._products[number] = (part.T @ part).double() + self._products.get(number, 0)
        self._waiting, self._frames = [], 0


def lda_and_mllt(statistics: ClassStatistics, dimensions: int) -> Tensor:
    """Give the (spliced values, dimensions) projection. Within a class, each of its outputs has a variance near 1."""
    counts, means, covariances = statistics.moments()
    shares = counts / counts.sum()
    offsets = means - shares @ means
    within = einsum(shares, covariances, "classes, classes i j -> i j") + _RIDGE * torch.eye(means.shape[1])
    whitening = torch.linalg.inv(torch.linalg.cholesky(within)).T
    between = whitening.T @ (offsets.T * shares) @ offsets @ whitening
    lda = whitening @ torch.linalg.eigh(between).eigenvectors[:, -dimensions:]
    trust = (counts / (counts + _PRIOR_FRAMES))[:, None, None]
    return lda @ mllt(shares, trust * (lda.T @ covariances @ lda) + (1 - trust) * torch.eye(dimensions)).T


def mllt(shares: Tensor, covariances: Tensor) -> Tensor:
    """Find the A that raises log |A| - sum_c share[c] log |diag(A covariance[c] A^T)| / 2, row by row."""
    rows = torch.eye(covariances.shape[1], dtype=covariances.dtype)
    for _ in range(_ITERATIONS):
        variances = ((rows @ covariances) * rows).sum(2)
        inverses = torch.linalg.inv(
            einsum(shares[:, None] / variances, covariances, "c row, c i j -> row i j")
        )
        for index, inverse in enumerate(inverses):
            cofactors = torch.linalg.inv(rows)[:, index]
            rows[index] = inverse @ cofactors / (cofactors @ inverse @ cofactors).sqrt()
    return rows
