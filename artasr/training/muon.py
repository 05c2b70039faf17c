"""Jordan and others, "Muon: an optimizer for hidden layers in neural networks".

torch's own computes in bfloat16, which most CPUs only emulate, and cannot take a model's other parameters too.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95


class Muon(torch.optim.AdamW):
    """AdamW, except that the matrices of groups marked `orthogonal` move along their orthogonalised momentum."""

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"] if group.get("orthogonal") else ():
                    if weight.grad is not None and weight.dim() > 1 and not _is_depthwise(weight):
                        self.state[weight].setdefault("step", torch.zeros(()))  # AdamW loads no state without
                        momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                        momentum.lerp_(weight.grad, 1 - _MOMENTUM)
                        direction = orthogonalised(weight.grad.lerp(momentum, _MOMENTUM).flatten(1))
                        # The size of AdamW's usual step.
                        rate = group["lr"] * 0.2 * max(direction.shape) ** 0.5
                        weight.mul_(1 - group["lr"] * group["weight_decay"])
                        weight.sub_(direction.reshape_as(weight), alpha=rate)
                        weight.grad = None
        super().step()
        return loss


def _is_depthwise(weight: Tensor) -> bool:
    """Whether the rows are filters for one channel each, along one axis. They are no matrix, and are left to AdamW."""
    return weight.dim() > 2 and weight[0].numel() == weight.shape[-1]


def orthogonalised(matrix: Tensor) -> Tensor:
    """Five Newton-Schulz steps, which keep the singular vectors and bring the values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / matrix.norm().clamp_min(1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(
            matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445
        )
    return matrix
