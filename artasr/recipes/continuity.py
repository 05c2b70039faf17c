"""Continuity maps: codebooks, a start in closed form, the paper's two steps in turn, and then the phones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.evaluation.paths import find_paths, leave_out_likelihood, phone_overlaps
from artasr.graphs import Segmentation
from artasr.graphs.lexicon import SILENCE
from artasr.models import ContinuityMap, ContinuityNetwork
from artasr.models.continuity import estimation
from artasr.models.continuity.articulators import centred, correlations
from artasr.models.criteria import no_labels
from artasr.recipes.articulators import follow_articulators
from artasr.recipes.neural import NeuralRecipe
from artasr.recipes.neural.stages import NetworkTrainer, Stage, two_stages
from artasr.recipes.recipe import Context, Recipe, Trained
from artasr.recipes.settings import ONLY_FOR_THE_HMM, EMSettings, GradientSettings
from artasr.recipes.weights import tune_decoding
from artasr.recogniser import Recogniser
from artasr.training import GradientModule, SpeechDataModule, StageTrainer
from artasr.training.em import Alternation
from artasr.training.modules import TrainingModule
from artasr.values import Count

Labels = Mapping[Utterance, Segmentation]

_CODEBOOK_FRAMES = 50_000


@dataclass(frozen=True)
class ContinuityRecipe(Recipe):
    """MO-MALCOM, or MALCOM if there are no transcripts."""

    needs_transcripts: ClassVar[bool] = False
    ignores: ClassVar[tuple[str, ...]] = (
        *ONLY_FOR_THE_HMM,
        *("gradient.epochs", "mmi.epochs", "mmi.learning_rate", "mmi.scale", "mmi.order"),
    )

    em: EMSettings
    gradient: GradientSettings
    final_passes: Count

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        model = context.model_as(recogniser, ContinuityMap)
        controls = {"code_means": partial(_code_means, model)}
        articulators = Trained(finish=partial(follow_articulators, recogniser, data, controls))
        if context.init:
            return articulators
        # MALCOM has no stream that reads labels, so any will do.
        labels = (data.uses_transcripts and context.alignments.segmentations(data)) or {
            utterance: Segmentation((SILENCE,), (data.features.length(utterance),))
            for utterance in data.utterances
        }
        alternate = partial(self._alternate, model, data, trainer, labels)
        start_map(model, data, trainer, labels, self.em.batch_frames)
        alternate("map", data.train, self.em.iterations)
        trained = Trained()
        if data.uses_transcripts:
            trained = tune_decoding(recogniser, data, trainer, context)
            overlaps = phone_overlaps(find_paths(model, data.features, data.development), labels)
            trained |= Trained(analyses={"phone_overlaps": overlaps})
        trained |= Trained({"development": leave_out_likelihood(model, data.features, data.development)})
        if self.final_passes:
            trained |= Trained(finish=partial(alternate, "final", data.utterances, self.final_passes))
        return trained | articulators

    def _alternate(
        self,
        model: ContinuityMap,
        data: SpeechDataModule,
        trainer: StageTrainer,
        labels: Labels,
        stage: str,
        utterances: Sequence[Utterance],
        passes: int,
    ) -> None:
        """Find the paths and fit the map to them, in turn. Then fit the Gaussians that recognise phones."""
        module: TrainingModule
        if model.path_prior == "map":
            module, frames = (
                Alternation(model, estimation.path_sums, estimation.fit_to_paths),
                self.em.batch_frames,
            )
        else:
            optimiser = partial(torch.optim.Adam, lr=self.gradient.learning_rate)
            objective, frames = partial(estimation.joint_log_likelihood, model), self.gradient.batch_frames
            module = GradientModule(model, optimiser, objective, after_epoch=estimation.fix_gauge)
        batches = data.labelled_batches(labels, model.graphs, utterances, frames)
        trainer.fit(stage, module, batches, passes, data)
        # A spring's targets come from the phones' Gaussians, so these are first fitted without it.
        for spring_hz in dict.fromkeys([None, model.spring_hz]) if data.uses_transcripts else ():
            model.spring_hz = spring_hz
            trainer.fit(
                f"{stage}-phones",
                Alternation(model, estimation.phone_sums, estimation.fit_phones),
                batches,
                1,
            )


@dataclass(frozen=True)
class ContinuityNetworkRecipe(NeuralRecipe):
    """A network's recipe, or with no transcripts the same training on the emissions alone."""

    needs_transcripts: ClassVar[bool] = False

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        model = context.model_as(recogniser, ContinuityNetwork)
        if data.uses_transcripts:
            trained = super().train(recogniser, data, trainer, context)
        else:
            self.neural.refuse_further_outputs("a network that has no transcripts")
            network = NetworkTrainer(self.neural, model, recogniser, data, trainer, is_new=not context.init)

            def objective(features: Tensor, labels: object, lengths: Tensor) -> Tensor:
                return model.emission_log_likelihood(features, lengths)

            def fit(stage: Stage, utterances: Sequence[Utterance]) -> None:
                labels = dict.fromkeys(data.utterances)
                batches = data.labelled_batches(labels, no_labels, utterances, self.neural.batch_frames)
                network.fit(stage, batches, objective, {})

            first, final = two_stages(self.neural.epochs, self.final_passes)
            fit(first, data.train)
            trained = Trained(finish=partial(fit, final, data.utterances))
            trained |= Trained(finish=partial(follow_articulators, recogniser, data))
        return trained | Trained(
            {"development": leave_out_likelihood(model, data.features, data.development)}
        )


def start_map(
    model: ContinuityMap, data: SpeechDataModule, trainer: StageTrainer, labels: Labels, batch_frames: int
) -> None:
    """Fit the codebooks, and then the map's means in closed form."""
    step = sum(map(data.features.length, data.train)) // _CODEBOOK_FRAMES + 1
    frames = torch.cat(
        [
            data.features[utterance][number % step :: step].clone()
            for number, utterance in enumerate(data.train)
        ]
    )
    for quantiser, part in zip(model.quantisers, frames.tensor_split(len(model.quantisers), 1), strict=True):
        quantiser.fit(part.to(trainer.device))
    module = Alternation(model, estimation.smoothness_sums, estimation.start_in_closed_form)
    trainer.fit("start", module, data.labelled_batches(labels, model.graphs, data.train, batch_frames), 1)


@torch.no_grad()
def _code_means(
    model: ContinuityMap, tracks: Mapping[Utterance, Tensor], features: Mapping[Utterance, Tensor]
) -> Tensor:
    """Correlate each code's mean articulators with a linear map of its place, fitted without that code."""
    sums = counts = torch.zeros(())
    for utterance, track in tracks.items():
        shares = model.observe(features[utterance][None].to(model.phones.logits))[0][0].cpu().T
        sums, counts = sums + shares @ centred(track).nan_to_num(), counts + shares @ track.isfinite().float()
    used = counts.amax(1) >= 5
    means, places = (
        (sums / counts.clamp_min(1e-6))[used].double(),
        model.streams[0].means.cpu()[used].double(),
    )
    # Only the main axes count, since as many as there are codes would fit anything.
    axes = torch.linalg.svd(centred(places), full_matrices=False).Vh[: len(places) // 4]
    places = torch.nn.functional.pad(places @ axes.T, (0, 1), value=1)
    hat = places @ torch.linalg.pinv(places)
    return correlations(means - (means - hat @ means) / (1 - hat.diagonal())[:, None].clamp_min(1e-6), means)
