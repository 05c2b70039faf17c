"""Adapting any trained model to a corpus: to its speakers and channel, its words, and where its boundaries are put."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.evaluation.references import timed_references
from artasr.recipes.corrections import learn_conventions
from artasr.recipes.neural import NeuralRecipe
from artasr.recipes.recipe import Context, Trained
from artasr.recogniser import Recogniser
from artasr.recogniser.loss import first_pass_criterion
from artasr.training import GradientModule, SpeechDataModule, StageTrainer
from artasr.values import Amount, Count, Positive, Switch

_HEARD_MINUTES = 100  # over all epochs, unless that would take too few or too many of them
_FEWEST_EPOCHS, _MOST_EPOCHS = 2, 40


@dataclass(frozen=True)
class AdaptSettings:
    epochs: Count | None
    learning_rate: Positive
    prior_frames: Amount
    boundaries: Switch


@dataclass(frozen=True, kw_only=True)
class AdaptRecipe(NeuralRecipe):
    """A network is fine-tuned as it was trained. Any other model gets the MAP estimate, with itself for the prior."""

    continues_any: ClassVar[bool] = True
    ignores: ClassVar[tuple[str, ...]] = (*NeuralRecipe.ignores, "neural.epochs")

    adapt: AdaptSettings

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        if not context.init:
            raise InputError("experiment=adapt needs a model to start from; add init=CKPT, or init=english")
        frames, epochs = sum(map(data.features.length, data.utterances)), self.adapt.epochs
        if epochs is None:
            minutes = frames * data.features.frame_seconds / 60
            epochs = min(max(math.ceil(_HEARD_MINUTES / minutes), _FEWEST_EPOCHS), _MOST_EPOCHS)
        references = timed_references(data.utterances) if self.adapt.boundaries else {}
        trained = Trained()
        if recogniser.model.is_network:
            network = NeuralRecipe(replace(self.neural, epochs=epochs), self.mmi, self.final_passes)
            alignments = replace(context.alignments, references=references)
            trained = network.train(recogniser, data, trainer, replace(context, alignments=alignments))
        else:
            self._towards_map(recogniser, data, trainer, frames, epochs)
        if references:
            recogniser.conventions = learn_conventions(recogniser.eval(), data.features, references)
        return trained

    def _towards_map(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, frames: int, epochs: int
    ) -> None:
        """Maximise log p(audio | words) - prior_frames / 2 |weights - first weights|^2."""
        model, criterion = recogniser.model, first_pass_criterion(recogniser)
        first = [weights.detach().clone() for weights in model.parameters()]

        def objective(features: Tensor, graphs: Any, lengths: Tensor) -> Tensor:
            # A weight of -inf marks something that the model has ruled out, and stays.
            moves = (
                torch.where(old.isfinite(), new - old.nan_to_num(0, 0, 0), 0).square().sum()
                for new, old in zip(model.parameters(), first, strict=True)
            )
            log_prior = -self.adapt.prior_frames / 2 * sum(moves)
            return criterion.log_probabilities(features, graphs, lengths) + log_prior * lengths / frames

        optimiser = partial(torch.optim.Adam, lr=self.adapt.learning_rate)
        module = GradientModule(recogniser, optimiser, objective, lambda done: 1 - done)
        batches = data.labelled_batches(
            data.transcripts, criterion.compile, data.utterances, self.neural.batch_frames
        )
        trainer.fit("adapting", module, batches, epochs, data)
