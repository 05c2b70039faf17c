"""An utterance's graph reads few of a model's score columns, so training gives it only those."""

import torch
from torch import Tensor


def distinct_columns(pdfs: Tensor) -> tuple[Tensor, Tensor]:
    """Each row's distinct values, (B, U) and padded with -1, and the (B, S) place of each pdf among them."""
    ordered, order = pdfs.sort(1)
    places = (ordered.diff(dim=1, prepend=ordered[:, :1]) != 0).cumsum(1)
    columns = pdfs.new_full((len(pdfs), int(places.max()) + 1), -1).scatter(1, places, ordered)
    return columns, torch.empty_like(places).scatter(1, order, places)


def over_frames(columns: Tensor, like: Tensor) -> Tensor:
    """(B, U) columns as an index for each of `like`'s (B, T) frames. Padding takes column 0."""
    return columns.clamp_min(0)[:, None].expand(*like.shape[:2], -1)


def sum_columns(values: Tensor, columns: Tensor, count: int) -> Tensor:
    """Add each column of (B, T, U) values to the one of `count` that it names."""
    return values.new_zeros(*values.shape[:2], count).scatter_add_(2, over_frames(columns, values), values)
