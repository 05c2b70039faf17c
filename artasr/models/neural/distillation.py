"""How much of a teacher's features a network's own hold, as a loss that needs no further weights."""

import torch
from einops import rearrange
from torch import Tensor

_RIDGE = 0.01  # as a share of the mean variance of the network's values


def unexplained(steps: Tensor, counts: Tensor, targets: Tensor, target_counts: Tensor) -> Tensor:
    """Sum each utterance's squared errors, as means over the teacher's values, under the batch's best linear map.

    Each utterance's mean is removed on both sides, since it holds the voice and the channel, and not the words.

    Args:
        steps: the network's (batch, steps, width) values, of which each utterance has `counts`.
        targets: the teacher's (batch, its steps, its width), of which each has `target_counts`. They are stretched to
            the network's steps, so the two may have heard the utterance at different speeds.
    """
    places = torch.arange(steps.shape[1], device=steps.device)
    inside = (places < counts[:, None])[..., None]
    nearest = (2 * places + 1) * target_counts[:, None] // (2 * counts[:, None])
    rows = torch.arange(len(steps), device=steps.device)[:, None]

    def centred(values: Tensor) -> Tensor:
        values = values.to(targets.dtype) * inside
        return (values - values.sum(1, keepdim=True) / counts[:, None, None]) * inside

    inputs, wanted = centred(steps), centred(targets[rows, nearest.minimum(target_counts[:, None] - 1)])
    # At the best map, the error's gradient through the map itself is zero.
    with torch.no_grad(), torch.autocast(steps.device.type, enabled=False):
        left, right = (
            rearrange(one, "batch steps values -> (batch steps) values") for one in (inputs, wanted)
        )
        gram = left.T @ left
        gram.diagonal().add_(_RIDGE * gram.diagonal().mean() + 1e-6)
        best = torch.linalg.solve(gram, left.T @ right)
    return (inputs @ best - wanted).square().mean(2).sum(1)
