"""Hidden environments around trajectory mixtures, or around the GMM-HMM."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, cast

import torch

from artasr.blueprints import MissingValue
from artasr.data.corpus import Utterance
from artasr.data.stored import Stored
from artasr.graphs import Segmentation
from artasr.graphs.lexicon import SILENCE
from artasr.models import EnvironmentMixture, GaussianHMM, TrajectoryModel
from artasr.recipes.gaussian import GaussianRecipe
from artasr.recipes.recipe import Context, Trained
from artasr.recogniser import Recogniser
from artasr.runtime.rounds import in_rounds
from artasr.training import EMModule, SpeechDataModule, StageTrainer
from artasr.training.batches import Batches
from artasr.values import Count, Positive, one_of

_SEGMENTING_FRAMES = 4000  # in a batch; each has a score for every duration, phone and environment


@dataclass(frozen=True)
class TyingSettings:
    unit: Annotated[str, one_of("trajectories", "gaussians")] | None
    across: Annotated[str, one_of("environments", "phones", "both")]
    share: Positive


@dataclass(frozen=True)
class TrajectorySettings:
    rounds: Count
    round_iterations: Count
    tying: TyingSettings


@dataclass(frozen=True)
class EnvironmentsRecipe(GaussianRecipe):
    trajectory: TrajectorySettings | None = None  # the HMM needs none

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        model = context.model_as(recogniser, EnvironmentMixture)
        if context.init:
            trained = self.fine_tune(recogniser, data, trainer, context)
        else:
            means = [data.features[utterance][0, model.widths[0] :].clone() for utterance in data.train]
            model.cluster(torch.stack(means).to(trainer.device))
            labels = None
            if model.members.scores_by_frame:
                self._train_states(recogniser, model, data, trainer)
            else:
                labels = self._train_segments(
                    recogniser, model, data, trainer, context.alignments.segmentations(data)
                )

            def final_em() -> None:
                batches = self._batches(model, data, data.utterances, labels)
                trainer.fit("final", EMModule(model, grow=False), batches, self.final_passes)

            trained = self.after_em(recogniser, data, trainer, context, final_em)
        return trained | Trained({"densities": model.count_densities()})

    def _batches(
        self,
        model: EnvironmentMixture,
        data: SpeechDataModule,
        utterances: Sequence[Utterance],
        labels: Mapping[Utterance, Segmentation] | None = None,
    ) -> Batches:
        if labels is None:
            return data.batches(model, utterances, self.em.batch_frames)
        return data.labelled_batches(labels, model.graphs, utterances, self.em.batch_frames)

    def _train_states(
        self, recogniser: Recogniser, model: EnvironmentMixture, data: SpeechDataModule, trainer: StageTrainer
    ) -> None:
        """One environment's share of the data is too little for a flat start, so all begin as one small HMM."""
        shared, iterations = (
            model.rebuilt(environments=1),
            self.em.iterations,
        )
        shared.flat_start(*data.mean_and_variance())
        batches = self._batches(shared, data, data.train)
        trainer.fit("shared", EMModule(shared, grow=False), batches, math.ceil(iterations / 4))
        source, members = cast(GaussianHMM, shared.members), cast(GaussianHMM, model.members)
        states = torch.arange(members.topology.num_states) % model.topology.num_states
        members.mixtures.copy_from(source.mixtures, states)
        members.transitions.logits.data.copy_(source.transitions.logits.repeat(model.environments))
        trainer.fit(
            "em", EMModule(recogniser), self._batches(model, data, data.train), iterations * 3 // 4, data
        )

    def _train_segments(
        self,
        recogniser: Recogniser,
        model: EnvironmentMixture,
        data: SpeechDataModule,
        trainer: StageTrainer,
        aligned: Mapping[Utterance, Segmentation],
    ) -> Mapping[Utterance, Segmentation]:
        """Run EM on fixed boundaries, and let the model move them, in turn. Give the last boundaries."""
        if (settings := self.trajectory) is None:
            raise MissingValue("trajectory")
        members, tying = cast(TrajectoryModel, model.members), settings.tying
        labels = Stored(
            (utterance, _with_short_silences(segments, members.longest_frames))
            for utterance, segments in aligned.items()
        )

        def em(stage: str, passes: int, grow: bool = False) -> None:
            batches = self._batches(model, data, data.train, labels)
            trainer.fit(stage, EMModule(recogniser, grow), batches, passes, data)

        model.flat_start(*data.mean_and_variance())
        em("em", self.em.iterations, grow=True)
        if tying.unit is not None:
            units, phones = (
                torch.arange(members.mixtures.phones, device=trainer.device),
                len(model.topology.phones),
            )
            groups = {"environments": units % phones, "phones": units // phones, "both": 0 * units}[
                tying.across
            ]
            members.mixtures.tie(groups, tying.share, tying.unit == "trajectories")
            em("tied", settings.round_iterations)
        for number in range(1, settings.rounds + 1):
            labels.update(_segment_again(model, data, trainer))
            em(f"round-{number}", settings.round_iterations)
        return labels


def _with_short_silences(segments: Segmentation, longest: int) -> Segmentation:
    """A long silence becomes several equal ones, as it does in the search."""
    pieces = []
    for phone, duration in zip(segments.phones, segments.durations, strict=True):
        count = math.ceil(duration / longest) if phone == SILENCE else 1
        pieces += [(phone, (duration + piece) // count) for piece in range(count)]
    return Segmentation(*zip(*pieces, strict=True))


def _segment_again(
    model: EnvironmentMixture, data: SpeechDataModule, trainer: StageTrainer
) -> Iterator[tuple[Utterance, Segmentation]]:
    batches = data.batches(model, data.utterances, _SEGMENTING_FRAMES)

    def segment(index: int) -> list[tuple[str, list[int]]]:
        batch = batches[index]
        best = model.segment(
            batch.features.to(trainer.device), batch.graphs, batch.lengths.to(trainer.device)
        )[1]
        return [(" ".join(segments.phones), list(segments.durations)) for segments in best]

    remember = partial(trainer.journal.remember_parts, "segments")
    found = in_rounds(segment, range(len(batches)), "segmenting", remember=remember)
    return (
        (utterance, Segmentation(tuple(phones.split(" ")), tuple(durations)))
        for group, results in zip(batches.groups, found, strict=True)
        for utterance, (phones, durations) in zip(group, results, strict=True)
        if phones
    )
