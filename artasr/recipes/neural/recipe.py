"""A network trained by LF-MMI, and held to an aligner's times by cross-entropy."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.data.degradation import Degradation
from artasr.data.feature_store import FeatureStore, normalised_store
from artasr.errors import InputError
from artasr.models import LatticeFreeMMI, NeuralModel
from artasr.models.criteria import target_log_probability
from artasr.models.neural.distillation import unexplained
from artasr.models.tiers import OutputTiers
from artasr.recipes.articulators import follow_articulators
from artasr.recipes.neural.encoder_groups import encoder_groups, pretrained_part
from artasr.recipes.neural.teacher import TeacherSettings, teacher_features
from artasr.recipes.neural.tier_outputs import TierOutputSettings, new_tier_outputs, tune_tier_outputs
from artasr.recipes.recipe import Context, Recipe, Trained
from artasr.recipes.settings import MMISettings
from artasr.recipes.weights import tune_decoding
from artasr.recogniser import Recogniser
from artasr.training import GradientModule, SpeechDataModule, StageTrainer
from artasr.training.augmentation import AugmentedBatches, SpecAugment
from artasr.training.muon import Muon
from artasr.values import (
    Amount,
    Count,
    PathName,
    Positive,
    Rule,
    Share,
    Size,
    is_number,
    list_of,
    number_from,
    one_of,
)

_WARM_UP = 0.08  # of a stage's steps
_GRADIENT_NORM = 5
_SPEEDS = list_of(
    Rule("", lambda value: is_number(value) and 0.5 <= value <= 2),
    "a list of numbers from 0.5 to 2, like [0.9,1]",
    1,
)


@dataclass(frozen=True)
class NeuralSettings:
    epochs: Count
    batch_frames: Size
    optimiser: Annotated[str, one_of("muon", "adamw")]
    learning_rate: Positive
    weight_decay: Amount
    encoder_weights: PathName | None
    encoder_learning_rate: Amount | None
    cross_entropy_weight: Amount
    boost: Amount
    speeds: Annotated[Sequence[float], _SPEEDS]
    alone_share: Share
    masking: SpecAugment
    tiers: TierOutputSettings
    degradation: Degradation = field(default_factory=Degradation)
    mmi_weight: Amount = 1
    stretch: Annotated[float, number_from(1)] = 1
    teacher: TeacherSettings = field(default_factory=TeacherSettings)


@dataclass(frozen=True)
class NeuralRecipe(Recipe):
    neural: NeuralSettings
    mmi: MMISettings
    final_passes: Count

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        settings, model = self.neural, context.model_as(recogniser, NeuralModel)
        if settings.tiers.enabled and not context.init:
            recogniser.tier_model = new = new_tier_outputs(
                settings.tiers, recogniser.lexicon.phones, model.states
            )
            recogniser.model = model = model.with_tiers(new.table, new.sizes)
            recogniser.to(trainer.device)
        tiers = recogniser.tier_model if isinstance(recogniser.tier_model, OutputTiers) else None
        targets = context.alignments.pdfs(data, model.topology)
        if not context.init:
            ones = torch.ones(model.topology.num_columns)
            model.fit_priors(sum((pdfs.bincount(minlength=len(ones)) for pdfs in targets.values()), ones))
            if settings.encoder_weights is not None:
                _load_encoder(model, Path(settings.encoder_weights).expanduser())
        if settings.encoder_learning_rate == 0:
            pretrained_part(model.encoder).requires_grad_(False)
        stores = self._stores(recogniser, data)
        teacher = teacher_features(settings.teacher, data, model.stride, trainer.device)
        masking, stretch = settings.masking, 1 if model.takes_waveform else settings.stretch
        if model.takes_waveform:
            masking = replace(masking, band_masks=0, band_warp=0, short_share=0, pause_share=0)

        def fit(
            stage: str, utterances: Sequence[Utterance], epochs: int, first_rate: float, last_rate: float
        ) -> None:
            def schedule(done: float) -> float:
                return min(done / _WARM_UP, 1) * (first_rate + done * (last_rate - first_rate))

            transcripts = map(data.transcripts.__getitem__, utterances)
            mmi = LatticeFreeMMI(model.search_topology, transcripts, self.mmi.order, settings.boost)
            plain = data.labelled_batches(data.transcripts, mmi.graphs, utterances, settings.batch_frames)
            objective = self._objective(model, mmi, tiers)
            module = GradientModule(recogniser, lambda _: self._optimiser(model), objective, schedule)
            options = {"gradient_clip_val": _GRADIENT_NORM, "precision": precision_for(trainer.device)}
            trainer.fit(
                stage,
                module,
                AugmentedBatches(plain, stores, masking, targets, stretch, teacher),
                epochs,
                data,
                **options,
            )

        trained = Trained()
        if context.init:
            fit("network", context.for_fine_tuning(data, trainer), settings.epochs, 1, 0)
        else:
            # The learning rate falls along one line to 0, on which the tuning of the decoder is only a halt.
            left = self.final_passes / max(settings.epochs + self.final_passes, 1)
            fit("network", data.train, settings.epochs, 1, left)
            trained = tune_decoding(recogniser, data, trainer, context)
            if tiers is not None:
                tune_tier_outputs(recogniser, tiers, data, context.alignments.segmentations(data))
            if self.final_passes:
                trained |= Trained(finish=partial(fit, "final", data.utterances, self.final_passes, left, 0))
        if model.path_dimensions:
            trained |= Trained(finish=partial(follow_articulators, recogniser, data))
        return trained

    def _objective(
        self, model: NeuralModel, mmi: LatticeFreeMMI, tiers: OutputTiers | None
    ) -> Callable[..., Tensor]:
        """LF-MMI, plus the weighted log probabilities of the aligner's pdfs and of their classes on each tier.

        The part of any teacher's features that the encoder's do not explain is taken from that.
        """
        settings, topology, classes = self.neural, model.topology, []
        if tiers is not None and not model.scores_by_tiers:
            classes = list(
                tiers.state_classes(topology.phones)[:, topology.column_states].to(model.log_priors.device)
            )

        def objective(features: Tensor, labels: Any, lengths: Tensor) -> Tensor:
            (graphs, pdfs, *taught), encoded = labels, model.held_steps(features, lengths)
            scores, steps, outputs = model.outputs_from(encoded, features, lengths)
            total = settings.mmi_weight * mmi(scores, graphs, steps) if settings.mmi_weight else 0
            total = total + settings.cross_entropy_weight * model.frame_log_probability(outputs, pdfs)
            for log_posteriors, class_of in zip(outputs[1:], classes, strict=False):
                wanted = torch.where(pdfs < 0, pdfs, class_of[pdfs])
                total = total + settings.tiers.weight / len(classes) * target_log_probability(
                    log_posteriors, wanted
                )
            if taught:
                errors = unexplained(encoded, -(-lengths // model.stride), *taught)
                total = total - settings.teacher.weight * model.stride * errors
            return total

        return objective

    def _optimiser(self, model: NeuralModel) -> torch.optim.Optimizer:
        settings = self.neural
        if settings.encoder_learning_rate == 0:
            pretrained_part(model.encoder).eval()
        groups: list[dict[str, Any]] = [
            {
                "params": [
                    weights for name, weights in model.named_parameters() if not name.startswith("encoder.")
                ]
            },
            *encoder_groups(model.encoder, settings.encoder_learning_rate, settings.optimiser == "muon"),
        ]
        return Muon(
            groups, settings.learning_rate, (0.9, 0.98), weight_decay=settings.weight_decay, foreach=True
        )

    def _stores(self, recogniser: Recogniser, data: SpeechDataModule) -> dict[FeatureStore, float]:
        """Give the features at each speed and of each degraded copy, with their odds.

        Some are normalised as if their speaker said no more.
        """
        normaliser, share, stores = recogniser.normaliser, self.neural.alone_share, {}
        for speed in self.neural.speeds:
            store = data.features
            if speed != 1:
                store = normalised_store(
                    data.corpus, data.utterances, recogniser.front_end, normaliser, speed
                )
            stores[store] = 1 - share
            if share and normaliser.pools_speakers:
                stores[alone := copy.copy(store)] = share
                alone.normalise_with(normaliser, alone=True)
        degradation, speeds = self.neural.degradation, self.neural.speeds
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


def precision_for(device: torch.device) -> str:
    """Only the network runs in half precision. Its scores reach the kernels as float32."""
    if device.type != "cuda":
        return "32-true"
    return "bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "16-mixed"


def _load_encoder(model: NeuralModel, path: Path) -> None:
    try:
        model.encoder.load_state_dict(torch.load(path, map_location="cpu", weights_only=True))
    except Exception as error:  # a broken archive or pickle can raise nearly anything
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path}: holds no weights for this encoder ({cause}); write it with torch.save(encoder.state_dict(), FILE)"
        ) from error
