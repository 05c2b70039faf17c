"""Giving a trained model new phones, each of which starts as a copy of the nearest one that it has."""

from collections.abc import Sequence

import torch
from torch import Tensor


def state_rows(phones: Sequence[int], states: int) -> Tensor:
    """List the numbers of these phones' states."""
    return (states * torch.tensor(phones)[:, None] + torch.arange(states)).flatten()


def retied(tying: Tensor | None, originals: Sequence[int], states: int) -> tuple[Tensor | None, Tensor]:
    """Give the tying for phones that copy the `originals`, and the old pdf that each of its pdfs copies.

    A copy has its original's contexts, and is that context to others. But its pdfs are its own.
    """
    rows = state_rows(originals, states)
    if tying is None:
        return None, rows
    contexts, count = torch.tensor(originals), tying.shape[1] // states
    contexts = torch.cat(
        [contexts + first for first in range(0, len(tying), count)]
    )  # and again across words
    copied, pdfs = tying.cpu().long()[contexts][:, rows][:, :, contexts], int(tying.max()) + 1
    distinct, new = (copied + pdfs * torch.arange(len(rows))[:, None]).unique(return_inverse=True)
    return new.to(tying.dtype), distinct % pdfs


def with_output_rows(state: dict[str, Tensor], layer: str, rows: Tensor, old: int, frames: int = 1) -> None:
    """In a state dict, replace the first `old` outputs of a linear layer by their `rows`, for each of `frames`."""
    for name in (f"{layer}.weight", f"{layer}.bias"):
        by_frame = state[name].unflatten(0, (frames, -1))
        state[name] = torch.cat([by_frame[:, rows], by_frame[:, old:]], 1).flatten(0, 1)
