"""The learned production model: a first pass, its confusions, and a synthesis model that learns to undo them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

from torch import Tensor

from artasr.blueprints import Blueprint, builds
from artasr.data.corpus import Utterance
from artasr.data.stored import Computed
from artasr.errors import InputError
from artasr.evaluation.paths import read_all_tracks
from artasr.formats.feature_tables import phone_features
from artasr.models import SynthesisModel
from artasr.models.chunks import ColumnMeans, joined_chunks
from artasr.models.continuity.articulators import centred
from artasr.recipes.neural import NeuralRecipe
from artasr.recipes.neural.stages import NetworkTrainer, Stage, two_stages
from artasr.recipes.production.confusions import find_confusions
from artasr.recipes.recipe import Context, Leader, Trained
from artasr.recipes.settings import RecogniserSettings
from artasr.recogniser import Recogniser
from artasr.recogniser.second_pass import Scorer
from artasr.training import SpeechDataModule, StageTrainer
from artasr.values import Count, PathName, Size, Switch

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SynthesisSettings:
    epochs: Count
    depth: Size
    confusions: Count
    table: PathName | None
    tracks: Switch
    model: Annotated[Blueprint, builds(SynthesisModel, exactly=True)]


@dataclass(frozen=True)
class SynthesisRecipe(NeuralRecipe, RecogniserSettings):
    """Its first pass is its own network, or the leader's model, or any model in `init`, which then stays as it is.

    The synthesis model has an encoder of its own, like the config's, and reads the config's features.
    """

    rescores: ClassVar[bool] = True

    synthesis: SynthesisSettings

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        settings, phones = self.synthesis, recogniser.lexicon.phones
        first, first_data, _ = context.leader or Leader(recogniser, data, context.init)
        table, trained = _table(phones, settings.table), Trained()
        if context.init or context.leader:
            self.neural.refuse_further_outputs("the synthesis model")
        if context.init:
            recogniser = self.build(data.utterances, first.lexicon, first.language_model).to(trainer.device)
            data = data.like(replace(data.corpus, train=data.utterances, skipped=[]), recogniser, True)
        elif context.leader is None:
            trained = super().train(recogniser, data, trainer, context)
        spoken = find_confusions(first.eval(), first_data, trainer, settings.depth, settings.confusions)
        logger.info("%d confusions of the first pass", sum(len(one.confusions) for one in spoken.values()))
        names, tracks = _standardised_tracks(first_data) if settings.tracks else ((), {})
        for utterance in filter(spoken.__contains__, tracks):
            spoken[utterance] = spoken[utterance]._replace(tracks=tracks[utterance])
        encoder = {key: self.model.arguments[key] for key in ("encoder", "takes_waveform")}
        model = settings.model.build(
            phones=phones, dimensions=recogniser.front_end.dimensions, table=table, tracks=names, **encoder
        ).to(trainer.device)
        network = NetworkTrainer(self.neural, model, recogniser, data, trainer, is_new=True)

        def objective(features: Tensor, labels: Any, lengths: Tensor) -> Tensor:
            return model.log_likelihood(features, labels[0], lengths, across_batch=True)

        def fit(stage: Stage, utterances: Sequence[Utterance]) -> None:
            batches = data.labelled_batches(spoken, model.graphs, utterances, self.neural.batch_frames)
            network.fit(stage, batches, objective, {})

        main, final = two_stages(settings.epochs, self.final_passes, "synthesis")
        fit(main, data.train)
        scorer = Scorer("production", recogniser.front_end, recogniser.normaliser, model)
        return trained | Trained(scorer=scorer, finish=partial(fit, final, data.utterances))


def _table(phones: Sequence[str], path: str | None) -> Mapping[str, Mapping[str, str]]:
    """Give each tier's value for each phone. A non-speech event, which is named with a plus, is its own value."""
    try:
        spoken = [phone for phone in phones if not phone.startswith("+")]
        tiers = phone_features(spoken, Path(path).expanduser() if path else None)
    except InputError:
        if path:
            raise
        logger.warning(
            "the phones are not all known, so the articulators have no names; give synthesis.table=FILE"
        )
        return {}
    return {name: {phone: values.get(phone, phone) for phone in phones} for name, values in tiers.items()}


def _standardised_tracks(data: SpeechDataModule) -> tuple[tuple[str, ...], Mapping[Utterance, Tensor]]:
    """Give the channels' names, and each utterance's tracks about its own mean, in standard deviations."""
    names, tracks = read_all_tracks(data.corpus, data.features, data.utterances)
    if not tracks:
        return (), {}
    logger.info("%d utterances have measured tracks", len(tracks))
    variances = ColumnMeans()
    for chunk in joined_chunks(map(centred, tracks.values())):
        variances.add(chunk.square())
    spread = variances.value.sqrt().clamp_min(1e-6)
    return names, Computed(tracks, lambda utterance: centred(tracks[utterance]) / spread)
