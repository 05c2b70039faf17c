"""A network trained by LF-MMI, and held to an aligner's times by cross-entropy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.models import LatticeFreeMMI, NeuralModel
from artasr.models.criteria import target_log_probability
from artasr.models.neural.distillation import unexplained
from artasr.models.tiers import OutputTiers
from artasr.recipes.articulators import follow_articulators
from artasr.recipes.neural.settings import NeuralSettings
from artasr.recipes.neural.stages import NetworkTrainer, Objective, Stage, two_stages
from artasr.recipes.neural.teacher import teacher_features
from artasr.recipes.neural.tier_outputs import new_tier_outputs, tune_tier_outputs
from artasr.recipes.recipe import Context, Recipe, Trained
from artasr.recipes.settings import ONLY_FOR_THE_HMM, MMISettings
from artasr.recipes.weights import tune_decoding
from artasr.recogniser import Recogniser
from artasr.training import SpeechDataModule, StageTrainer
from artasr.values import Count


@dataclass(frozen=True)
class NeuralRecipe(Recipe):
    ignores: ClassVar[tuple[str, ...]] = (
        *ONLY_FOR_THE_HMM,
        *("em.iterations", "gradient.epochs", "gradient.learning_rate"),
        *("mmi.epochs", "mmi.learning_rate", "mmi.scale"),
    )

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
        network = NetworkTrainer(settings, model, recogniser, data, trainer, is_new=not context.init)
        teacher = teacher_features(settings.teacher, data, model.stride, trainer.device)

        def fit(stage: Stage, utterances: Sequence[Utterance]) -> None:
            transcripts = map(data.transcripts.__getitem__, utterances)
            mmi = LatticeFreeMMI(model.search_topology, transcripts, self.mmi.order, settings.boost)
            batches = data.labelled_batches(data.transcripts, mmi.graphs, utterances, settings.batch_frames)
            network.fit(stage, batches, self._objective(model, mmi, tiers), targets, teacher)

        trained = Trained()
        if context.init:
            fit(Stage("network", settings.epochs, 1, 0), context.for_fine_tuning(data, trainer))
        else:
            first, final = two_stages(settings.epochs, self.final_passes)
            fit(first, data.train)
            trained = tune_decoding(recogniser, data, trainer, context)
            if tiers is not None:
                tune_tier_outputs(recogniser, tiers, data, context.alignments.segmentations(data))
            if self.final_passes:
                trained |= Trained(finish=partial(fit, final, data.utterances))
        if model.path_dimensions:
            trained |= Trained(finish=partial(follow_articulators, recogniser, data))
        return trained

    def _objective(self, model: NeuralModel, mmi: LatticeFreeMMI, tiers: OutputTiers | None) -> Objective:
        """LF-MMI, plus the weighted log probabilities of the aligner's pdfs and of their classes on each tier.

        The part of any teacher's features that the encoder's do not explain is taken from that.
        """
        settings, topology, classes = self.neural, model.topology, []
        if tiers is not None and not model.scores_by_tiers:
            classes = list(
                tiers.state_classes(topology.phones)[:, topology.column_states].to(model.log_priors.device)
            )

        def objective(features: Tensor, labels: Any, lengths: Tensor) -> Tensor:
            graphs, pdfs, *taught = labels
            encoded, scores, steps, outputs, total = model.training_outputs(features, lengths)
            if settings.mmi_weight:
                total = total + settings.mmi_weight * mmi(scores, graphs, steps)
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
