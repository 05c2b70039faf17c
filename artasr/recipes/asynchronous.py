"""The asynchronous HMM: synchronous streams, optionally each alone, and then their product."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from artasr.blueprints import Blueprint, builds
from artasr.data.corpus import Utterance
from artasr.errors import InputError
from artasr.models import AcousticModel, AsynchronousHMM
from artasr.recipes.gaussian import GaussianRecipe
from artasr.recipes.recipe import Context, Trained
from artasr.recogniser import Recogniser
from artasr.training import EMModule, SpeechDataModule, StageTrainer
from artasr.values import Count

_PRODUCT_KEYS = ("max_drift", "across_phones", "tied", "stream_weights")


@dataclass(frozen=True)
class ProductSettings:
    band_iterations: Count
    iterations: Count


@dataclass(frozen=True)
class AsynchronousRecipe(GaussianRecipe):
    product: ProductSettings
    model: Annotated[Blueprint, builds(AcousticModel)]

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        def em(
            stage: str,
            model: AsynchronousHMM,
            utterances: Sequence[Utterance],
            passes: int,
            grow: bool = False,
        ) -> None:
            trainer.fit(
                stage, EMModule(model, grow), data.batches(model, utterances, self.em.batch_frames), passes
            )

        product = together = context.model_as(recogniser, AsynchronousHMM)
        if not context.init:
            together = product.synchronous()
            together.flat_start(*data.mean_and_variance())
            em("synchronous", together, data.train, self.em.iterations, grow=True)
        elif together.is_synchronous:
            drift = {key: self.model.arguments[key] for key in _PRODUCT_KEYS}
            recogniser.model = product = together.rebuilt(**drift).to(trainer.device)
        elif self.mmi.epochs or self.gradient.epochs:
            return self.fine_tune(recogniser, data, trainer, context)
        else:
            raise InputError(
                f"{context.init}: its streams already drift; give a run of experiment=synchronous, or set mmi.epochs"
            )
        sources = [together] * len(product.dimensions)
        if self.product.band_iterations:
            sources = [_one_stream_of(together, stream) for stream in range(len(sources))]
            for number, source in enumerate(sources, 1):
                em(f"band-{number}", source, data.train, self.product.band_iterations)
        product.combine(sources)
        batches = data.batches(product, data.train, self.em.batch_frames)
        trainer.fit("product", EMModule(recogniser, grow=False), batches, self.product.iterations, data)

        def final_em() -> None:
            """The development speakers join in under whichever scheme came last."""
            if self.product.iterations:
                em("final", product, data.utterances, self.final_passes)
                return
            for number, source in enumerate(dict.fromkeys(sources), 1):
                em(f"final-{number}", source, data.utterances, self.final_passes)
            product.combine(sources)

        trained = self.after_em(recogniser, data, trainer, context, final_em)
        return trained | Trained({"densities": product.count_densities()})


def _one_stream_of(model: AsynchronousHMM, stream: int) -> AsynchronousHMM:
    """Copy the model, with no weight on its other streams."""
    alone = copy.deepcopy(model)
    alone.stream_weights = [float(other == stream) for other in range(len(model.dimensions))]
    return alone
