"""Phones whose boundaries are given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Segmentation:
    """One utterance's phones with known boundaries. They follow each other from its first frame on.

    Attributes:
        phones: the phones' names, in the order in which they were spoken.
        durations: the number of frames in each.
    """

    phones: tuple[str, ...]
    durations: tuple[int, ...]  # in frames

    def states(self, numbers: Sequence[int], count: int) -> Tensor:
        """Return each frame's state, if the phones have these `numbers` and their `count` states share them equally."""
        durations = torch.tensor(self.durations)
        owners = torch.repeat_interleave(durations)
        places = torch.arange(len(owners)) - (durations.cumsum(0) - durations)[owners] + 0.5
        return torch.tensor(numbers)[owners] * count + (places * count / durations[owners]).long()


@dataclass(frozen=True, eq=False)
class Segments:
    """All the segments of a batch, ordered by phone."""

    utterances: Tensor  # (segments,)
    phones: Tensor  # (segments,)
    starts: Tensor  # (segments,)
    durations: Tensor  # (segments,)
    counts: dict[int, int]  # the number of segments of each phone that occurs, in order

    @classmethod
    def stack(cls, segmentations: Sequence[Segmentation], numbers: Sequence[Sequence[int]]) -> Segments:
        """Gather a batch's segments. `numbers` holds the numbers of each utterance's phones."""
        rows = []
        for utterance, (timed, phones) in enumerate(zip(segmentations, numbers, strict=True)):
            durations = torch.tensor(timed.durations)
            columns = (
                torch.full_like(durations, utterance),
                torch.as_tensor(phones),
                durations.cumsum(0) - durations,
            )
            rows.append(torch.stack([*columns, durations]))
        table = torch.cat(rows, 1)
        table = table[:, table[1].argsort(stable=True)]
        phones_used, counts = table[1].unique(return_counts=True)
        return cls(
            table[0],
            table[1],
            table[2],
            table[3],
            dict(zip(phones_used.tolist(), counts.tolist(), strict=True)),
        )

    def to(self, device: torch.device | str) -> Segments:
        tensors = (self.utterances, self.phones, self.starts, self.durations)
        utterances, phones, starts, durations = (tensor.to(device) for tensor in tensors)
        return Segments(utterances, phones, starts, durations, self.counts)


def stretched(labels: Tensor, frames: int) -> Tensor:
    """Resample an utterance's frame labels to `frames` frames, for another frame rate or speed."""
    return labels[(2 * torch.arange(frames) + 1) * len(labels) // (2 * frames)]
