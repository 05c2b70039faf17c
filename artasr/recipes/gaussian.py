"""The settings and stages that the Gaussian models' recipes share."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.models import LatticeFreeMMI
from artasr.recipes.recipe import Context, Recipe, Trained
from artasr.recipes.settings import ONLY_FOR_THE_HMM, EMSettings, GradientSettings, MMISettings
from artasr.recipes.weights import tune_decoding
from artasr.recogniser import Recogniser
from artasr.training import GradientModule, SpeechDataModule, StageTrainer
from artasr.values import Count


@dataclass(frozen=True)
class GaussianRecipe(Recipe):
    """Maximum likelihood by EM, and then optionally by gradient, and then optionally MMI."""

    ignores: ClassVar[tuple[str, ...]] = ONLY_FOR_THE_HMM

    em: EMSettings
    gradient: GradientSettings
    mmi: MMISettings
    final_passes: Count

    def fine_tune(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        """For the model in `init`. It has probably heard the development speakers, so its decoding weights are kept."""
        utterances = context.for_fine_tuning(data, trainer)
        self._by_gradient("gradient", recogniser, data, trainer, utterances, self.gradient.epochs)
        self._by_mmi("mmi", recogniser, data, trainer, utterances)
        return Trained()

    def after_em(
        self,
        recogniser: Recogniser,
        data: SpeechDataModule,
        trainer: StageTrainer,
        context: Context,
        final_em: Callable[[], None],
    ) -> Trained:
        """Run any gradient ascent and MMI, and tune the decoding. `final_em` makes the passes over all the data."""
        self._by_gradient("gradient", recogniser, data, trainer, data.train, self.gradient.epochs)
        likeliest = copy.deepcopy(recogniser.model.state_dict())
        self._by_mmi("mmi", recogniser, data, trainer, data.train)
        tuned = Trained() if context.init else tune_decoding(recogniser, data, trainer, context)

        def finish() -> None:
            recogniser.model.load_state_dict(likeliest)  # EM would undo MMI, so that is done again after it
            if self.gradient.epochs:
                self._by_gradient("final", recogniser, data, trainer, data.utterances, self.final_passes)
            else:
                final_em()
            self._by_mmi("final-mmi", recogniser, data, trainer, data.utterances)

        return tuned | Trained(finish=finish) if self.final_passes else tuned

    def _by_gradient(
        self,
        stage: str,
        recogniser: Recogniser,
        data: SpeechDataModule,
        trainer: StageTrainer,
        utterances: Sequence[Utterance],
        epochs: int,
    ) -> None:
        model, optimiser = recogniser.model, partial(torch.optim.Adam, lr=self.gradient.learning_rate)
        batches = data.batches(model, utterances, self.gradient.batch_frames)
        trainer.fit(stage, GradientModule(recogniser, optimiser, model.log_likelihood), batches, epochs, data)

    def _by_mmi(
        self,
        stage: str,
        recogniser: Recogniser,
        data: SpeechDataModule,
        trainer: StageTrainer,
        utterances: Sequence[Utterance],
    ) -> None:
        """Raise the transcripts' posterior against all strings of phones, with scores weighted as the search does."""
        if not self.mmi.epochs:
            return
        model, weights = recogniser.model, (self.mmi.scale, recogniser.search.transition_weight)
        mmi = LatticeFreeMMI(model.topology, map(data.transcripts.__getitem__, utterances), self.mmi.order)

        def objective(features: Tensor, graphs: Any, lengths: Tensor) -> Tensor:
            return mmi.of_evidence(model.batch_evidence(features, lengths), graphs, lengths, *weights)

        optimiser = partial(torch.optim.Adam, lr=self.mmi.learning_rate)
        module = GradientModule(recogniser, optimiser, objective, schedule=lambda done: 1 - done)
        batches = data.labelled_batches(data.transcripts, mmi.graphs, utterances, self.mmi.batch_frames)
        trainer.fit(stage, module, batches, self.mmi.epochs, data)
