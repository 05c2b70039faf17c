"""The GMM-HMM: a flat start, Baum-Welch with growing mixtures, and optionally gradient ascent or MMI."""

import math
from dataclasses import dataclass
from typing import ClassVar

import torch

from artasr.graphs.tied_topology import TiedTopology
from artasr.models import GaussianHMM
from artasr.recipes.adaptation import AdaptationSettings, aim_at, refine_transforms
from artasr.recipes.flat_start import start_flat, viterbi_training
from artasr.recipes.gaussian import GaussianRecipe
from artasr.recipes.recipe import Context, Trained
from artasr.recogniser import Recogniser
from artasr.training import EMModule, SpeechDataModule, StageTrainer

# The Gaussians after each pass, in the first model that the transforms are refined by.
_TARGET_GROWTH = (2, 4, 4)


@dataclass(frozen=True)
class HMMRecipe(GaussianRecipe):
    ignores: ClassVar[tuple[str, ...]] = ()

    adaptation: AdaptationSettings

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        if context.init:
            return self.fine_tune(recogniser, data, trainer, context)
        model, batch_frames = context.model_as(recogniser, GaussianHMM), self.em.batch_frames
        refines = self.adaptation.enabled and self.adaptation.refine
        is_tied = isinstance(model.topology, TiedTopology)
        pdfs = context.alignments.pdfs(data, model.topology) if refines or is_tied else {}
        model.variance_prior_frames = self.em.variance_prior_frames
        start_flat(model, data)
        if refines:  # by a small model, which has not yet learned the training speakers' own voices
            small = model.rebuilt(components=min(_TARGET_GROWTH[-1], model.components)).to(trainer.device)
            start_flat(small, data)
            trainer.fit("target", *viterbi_training(small.mixtures, data, pdfs, _TARGET_GROWTH, batch_frames))
            refine_transforms(small, recogniser, data, trainer)
            model.mixtures.copy_from(small.mixtures, torch.arange(model.topology.num_columns))
        elif is_tied:  # too many states to find their own alignment
            trainer.fit("start", *viterbi_training(model.mixtures, data, pdfs, [1], batch_frames))
        batches = data.batches(model, data.train, batch_frames)
        grown = math.log(model.mixtures.sizes.max(), max(model.components, 2))
        trainer.fit("em", EMModule(recogniser, grown=grown), batches, self.em.iterations, data)
        if refines:
            aim_at(model, recogniser, data, data.train)

        def final_em() -> None:
            batches = data.batches(model, data.utterances, batch_frames)
            trainer.fit("final", EMModule(model, grow=False), batches, self.final_passes)
            if refines:
                aim_at(model, recogniser, data, data.utterances)

        return self.after_em(recogniser, data, trainer, context, final_em)
