"""Batches for a network, heard a little differently in every epoch."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import Dataset

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.features.front_end import audio
from artasr.graphs.segmentation import stretched
from artasr.training.batches import Batch, Batches, padded

NO_TARGET = -1


class Masking(NamedTuple):
    """After Park and others, "SpecAugment: a simple data augmentation method for automatic speech recognition"."""

    band_masks: int
    band_share: float  # the widest mask
    time_masks_per_second: float
    time_seconds: float
    warp: float  # the most that the bands move up or down, as a share of them all

    def __call__(self, features: Tensor, frame_seconds: float) -> Tensor:
        batch, frames, bands = features.shape
        if self.warp:
            knots = self.warp * bands * (2 * torch.rand(batch, 1, 4) - 1)
            shifts = torch.nn.functional.interpolate(knots, bands, mode="linear", align_corners=True)
            sources = (torch.arange(bands) + shifts).clamp(0, bands - 1)
            features = features @ (1 - (sources - torch.arange(bands)[:, None]).abs()).clamp_min(0)
        planes = features[:, None]
        for _ in range(self.band_masks):
            planes = audio.mask_along_axis_iid(planes, round(self.band_share * bands), 0.0, 3)
        for _ in range(int(self.time_masks_per_second * frames * frame_seconds + torch.rand(()))):
            planes = audio.mask_along_axis_iid(
                planes, min(round(self.time_seconds / frame_seconds), frames), 0.0, 2
            )
        return planes[:, 0]


class AugmentedBatches(Dataset[Batch]):
    """Each batch comes from a store drawn at random, is masked, and has (B, T) `targets` beside its graphs."""

    def __init__(
        self,
        batches: Batches,
        stores: Sequence[FeatureStore],
        masking: Masking,
        targets: Mapping[Utterance, Tensor],
    ) -> None:
        self._batches, self._stores, self._masking, self._targets = batches, stores, masking, targets

    def __len__(self) -> int:
        return len(self._batches)

    def __getitem__(self, index: int) -> Batch:
        group, store = (
            self._batches.utterances[index],
            self._stores[int(torch.randint(len(self._stores), ()))],
        )
        features, lengths = padded(store, group)
        rows = [
            stretched(self._targets.get(one, torch.tensor([NO_TARGET])), store.length(one)) for one in group
        ]
        labels = self._batches.graphs[index], pad_sequence(rows, True, NO_TARGET)
        return Batch(self._masking(features, store.frame_seconds), labels, lengths)
