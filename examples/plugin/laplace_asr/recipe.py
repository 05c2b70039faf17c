"""The recipe: its settings, and its stages in order."""

from dataclasses import dataclass
from functools import partial

import torch

from artasr import Recogniser
from artasr.recipes import Context, Recipe, Trained, tune_decoding
from artasr.training import GradientModule, SpeechDataModule, StageTrainer


@dataclass(frozen=True)
class LaplaceSettings:
    epochs: int
    learning_rate: float
    batch_frames: int


@dataclass(frozen=True)
class LaplaceRecipe(Recipe):
    laplace: LaplaceSettings  # the config's group of this name

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        module = GradientModule(recogniser, partial(torch.optim.Adam, lr=self.laplace.learning_rate))
        batches = data.batches(recogniser.model, data.train, self.laplace.batch_frames)
        trainer.fit("likelihood", module, batches, self.laplace.epochs, validate=data)
        size = sum(weights.numel() for weights in recogniser.model.parameters())
        return tune_decoding(recogniser, data, trainer, context) | Trained(metrics={"parameters": size})
