"""Distillation: a pretrained encoder's features of the clean recordings, as further targets for a network."""

from dataclasses import dataclass
from typing import Annotated

import torch

from artasr.data.feature_store import FeatureStore, self_normalised_store
from artasr.features import FrontEnd
from artasr.features.pretrained.backbone import Layers
from artasr.training import SpeechDataModule
from artasr.values import Name, Positive, one_of


@dataclass(frozen=True)
class TeacherSettings:
    name: Name | None = None
    library: Annotated[str, one_of("huggingface", "torchaudio")] = "huggingface"
    layers: Layers = -1
    weight: Positive = 1


def teacher_features(
    settings: TeacherSettings, data: SpeechDataModule, stride: int, device: torch.device
) -> FeatureStore | None:
    """Give the teacher's standardised features, one for every `stride` frames, if there is a teacher."""
    if settings.name is None:
        return None
    shift_seconds = round(stride * data.features.frame_seconds, 6)
    encoder = FrontEnd.build(
        settings.library, name=settings.name, layers=settings.layers, shift_seconds=shift_seconds
    )
    store = self_normalised_store(data.corpus, data.utterances, encoder.to(device), "corpus")
    encoder.cpu()  # the store keeps it, and training needs the device's memory
    return store
