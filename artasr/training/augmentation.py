"""Batches for a network, heard a little differently in every epoch."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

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

    def __call__(self, features: Tensor, frame_seconds: float) -> Tensor:
        _, frames, bands = features.shape
        planes = features[:, None]
        for _ in range(self.band_masks):
            planes = audio.mask_along_axis_iid(planes, round(self.band_share * bands), 0.0, 3)
        for _ in range(int(self.time_masks_per_second * frames * frame_seconds + torch.rand(()))):
            planes = audio.mask_along_axis_iid(
                planes, min(round(self.time_seconds / frame_seconds), frames), 0.0, 2
            )
        return planes[:, 0]


class AugmentedBatches(Batches):
    """Each batch comes from a store drawn by its odds, is masked, and has (B, T) `targets` beside its graphs."""

    def __init__(
        self,
        batches: Batches,
        stores: Mapping[FeatureStore, float],
        masking: Masking,
        targets: Mapping[Utterance, Tensor],
    ) -> None:
        super().__init__(next(iter(stores)), batches.groups, batches.graphs)
        self._masking, self._targets = masking, targets
        self._stores, self._odds = list(stores), torch.tensor(list(stores.values()), dtype=torch.float64)

    def __getitem__(self, index: int) -> Batch:
        group, store = self.groups[index], self._stores[int(self._odds.multinomial(1))]
        features, lengths = padded(store, group)
        rows = [
            stretched(self._targets.get(one, torch.tensor([NO_TARGET])), store.length(one)) for one in group
        ]
        labels = self.graphs[group], pad_sequence(rows, True, NO_TARGET)
        return Batch(self._masking(features, store.frame_seconds), labels, lengths)
