"""How any network is trained, whatever it learns: augmentation, the optimiser and the schedule."""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol, cast

import torch
from torch import Tensor, nn

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore, normalised_store
from artasr.errors import InputError
from artasr.models import AcousticModel
from artasr.recipes.neural.encoder_groups import encoder_groups, pretrained_part
from artasr.recipes.neural.settings import NeuralSettings
from artasr.recogniser import Recogniser
from artasr.runtime.devices import precision_for
from artasr.training import GradientModule, SpeechDataModule, StageTrainer
from artasr.training.augmentation import AugmentedBatches
from artasr.training.batches import Batches
from artasr.training.muon import Muon

_WARM_UP = 0.08  # of a stage's steps
_GRADIENT_NORM = 5

Objective = Callable[[Tensor, Any, Tensor], Tensor]


class Network(Protocol):
    """A model with an encoder."""

    encoder: nn.Module
    takes_waveform: bool


class Stage(NamedTuple):
    """Some epochs, over which the learning rate goes along a line between two shares of its full value."""

    name: str
    epochs: int
    first_rate: float
    last_rate: float


def two_stages(epochs: int, final_passes: int, prefix: str = "") -> tuple[Stage, Stage]:
    """The learning rate falls along one line to 0, on which the tuning on the development set is only a halt."""
    left = final_passes / max(epochs + final_passes, 1)
    return Stage(prefix or "network", epochs, 1, left), Stage(
        f"{prefix}-final".lstrip("-"), final_passes, left, 0
    )


class NetworkTrainer:
    """Trains a network on augmented batches of the features that `recogniser` makes of `data`.

    The network is the recogniser's model, whose word errors are then logged too, or any other.
    """

    def __init__(
        self,
        settings: NeuralSettings,
        network: Network,
        recogniser: Recogniser,
        data: SpeechDataModule,
        trainer: StageTrainer,
        is_new: bool,
    ) -> None:
        self._settings, self._network, self._data, self._trainer = settings, network, data, trainer
        self._trained = recogniser if network is recogniser.model else cast(AcousticModel, network)
        if is_new and settings.encoder_weights is not None:
            _load_encoder(network.encoder, Path(settings.encoder_weights).expanduser())
        if settings.encoder_learning_rate == 0:
            pretrained_part(network.encoder).requires_grad_(False)
        self._odds = self._stores(recogniser, data)

    def fit(
        self,
        stage: Stage,
        batches: Batches,
        objective: Objective,
        targets: Mapping[Utterance, Tensor],
        teacher: FeatureStore | None = None,
    ) -> None:
        """The objective's labels are each batch's graphs, its frames' `targets`, and any `teacher`'s features."""

        def schedule(done: float) -> float:
            return min(done / _WARM_UP, 1) * (stage.first_rate + done * (stage.last_rate - stage.first_rate))

        masking, stretch = self._settings.masking, self._settings.stretch
        if self._network.takes_waveform:
            masking, stretch = masking.for_waveforms(), 1
        self._trainer.fit(
            stage.name,
            GradientModule(self._trained, lambda _: self._optimiser(), objective, schedule),
            AugmentedBatches(batches, self._odds, masking, targets, stretch, teacher),
            stage.epochs,
            self._data,
            gradient_clip_val=_GRADIENT_NORM,
            precision=precision_for(self._trainer.device),
        )

    def _optimiser(self) -> torch.optim.Optimizer:
        settings, encoder = self._settings, self._network.encoder
        if settings.encoder_learning_rate == 0:
            pretrained_part(encoder).eval()
        named = cast(nn.Module, self._network).named_parameters()
        groups: list[dict[str, Any]] = [
            {"params": [weights for name, weights in named if not name.startswith("encoder.")]},
            *encoder_groups(encoder, settings.encoder_learning_rate, settings.optimiser == "muon"),
        ]
        return Muon(
            groups, settings.learning_rate, (0.9, 0.98), weight_decay=settings.weight_decay, foreach=True
        )

    def _stores(self, recogniser: Recogniser, data: SpeechDataModule) -> dict[FeatureStore, float]:
        """Give the features at each speed and of each degraded copy, with their odds.

        Some are normalised as if their speaker said no more.
        """
        normaliser, share, stores = recogniser.normaliser, self._settings.alone_share, {}
        for speed in self._settings.speeds:
            store = data.features
            if speed != 1:
                store = normalised_store(
                    data.corpus, data.utterances, recogniser.front_end, normaliser, speed
                )
            stores[store] = 1 - share
            if share and normaliser.pools_speakers:
                stores[alone := copy.copy(store)] = share
                alone.normalise_with(normaliser, alone=True)
        degradation, speeds = self._settings.degradation, self._settings.speeds
        for number in range(degradation.copies):
            store = FeatureStore(
                data.corpus,
                data.utterances,
                recogniser.front_end,
                speeds[number % len(speeds)],
                degradation.copy(number),
            )
            store.normalise_with(normaliser, alone=True)  # since each recording has a channel of its own
            stores[store] = len(speeds) / degradation.copies * degradation.share / (1 - degradation.share)
        return stores


def _load_encoder(encoder: nn.Module, path: Path) -> None:
    try:
        encoder.load_state_dict(torch.load(path, map_location="cpu", weights_only=True))
    except Exception as error:  # a broken archive or pickle can raise nearly anything
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path}: holds no weights for this encoder ({cause}); write it with torch.save(encoder.state_dict(), FILE)"
        ) from error
