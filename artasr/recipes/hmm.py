"""The GMM-HMM: a flat start, Baum-Welch with growing mixtures, and optionally gradient ascent or MMI."""

from dataclasses import dataclass

from artasr.graphs.tied_topology import TiedTopology
from artasr.models import GaussianHMM
from artasr.recipes.flat_start import start_flat, viterbi_training
from artasr.recipes.gaussian import GaussianRecipe
from artasr.recipes.recipe import Context, Trained
from artasr.recogniser import Recogniser
from artasr.training import EMModule, SpeechDataModule, StageTrainer


@dataclass(frozen=True)
class HMMRecipe(GaussianRecipe):
    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        if context.init:
            return self.fine_tune(recogniser, data, trainer, context)
        model, batch_frames = context.model_as(recogniser, GaussianHMM), self.em.batch_frames
        start_flat(model, data)
        if isinstance(
            topology := model.topology, TiedTopology
        ):  # too many states to find their own alignment
            pdfs = context.alignments.pdfs(data, topology)
            trainer.fit("start", *viterbi_training(model.mixtures, data, pdfs, [1], batch_frames))
        batches = data.batches(model, data.train, batch_frames)
        trainer.fit("em", EMModule(recogniser), batches, self.em.iterations, data)

        def final_em() -> None:
            batches = data.batches(model, data.utterances, batch_frames)
            trainer.fit("final", EMModule(model, grow=False), batches, self.final_passes)

        return self.after_em(recogniser, data, trainer, context, final_em)
