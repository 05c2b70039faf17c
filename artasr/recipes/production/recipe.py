"""The production model: a first pass, articulators, synthesis, and the weights that rescore with it."""

import copy
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar

from artasr.blueprints import Blueprint, builds
from artasr.data.batching import thinned
from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore, normalised_store
from artasr.errors import InputError
from artasr.evaluation.aligning import Alignment, align_corpus
from artasr.features import LogMel, Normaliser
from artasr.formats.feature_tables import phone_features
from artasr.models import ContinuityMap, ProductionModel
from artasr.recipes.alignments import in_frames
from artasr.recipes.continuity import start_map
from artasr.recipes.hmm import HMMRecipe
from artasr.recipes.production.analysis import analyse
from artasr.recipes.production.fitting import fit_model
from artasr.recipes.production.networks import NetworkSettings
from artasr.recipes.production.speech import Speech, find_articulators, random_targets
from artasr.recipes.recipe import Context, Leader, Trained
from artasr.recogniser import Recogniser
from artasr.recogniser.second_pass import Scorer
from artasr.training import SpeechDataModule, StageTrainer
from artasr.values import Count, PathName, one_of

logger = logging.getLogger(__name__)

_MOST_FRAMES = 1_000_000  # to train on, and to analyse, since all are held in memory


@dataclass(frozen=True)
class ProductionSettings(NetworkSettings):
    articulators: Annotated[str, one_of("auto", "tracks", "paths", "context", "none")]
    table: PathName | None
    map: Annotated[Blueprint, builds(ContinuityMap, exactly=True)]
    spectra: Annotated[Blueprint, builds(LogMel, exactly=True)]
    normalisation: Annotated[str, one_of("utterance", "corpus")]
    model: Annotated[Blueprint, builds(ProductionModel, exactly=True)]


@dataclass(frozen=True)
class ProductionRecipe(HMMRecipe):
    """Its first pass is its own HMM, or the leader's model."""

    rescores: ClassVar[bool] = True

    production: ProductionSettings
    seed: Count

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        settings, (first, first_data, first_init) = (
            self.production,
            context.leader or Leader(recogniser, data, context.init),
        )
        if not first.model.ties_states:
            raise InputError(
                f'{first_init or "model="}: a model of kind "{first.model.kind}" does not suit '
                "the production model as a first pass; choose hmm or neural"
            )
        topology = first.model.topology
        classes = _classes(topology.phones, settings.table)
        trained = Trained() if context.leader else super().train(recogniser, data, trainer, context)
        test_store, some = data.test_features(), thinned(data.features, data.utterances, _MOST_FRAMES)
        aligned = align_corpus(first, first_data.features, some, trainer.journal)
        if not context.leader:
            analysed = thinned(test_store, test_store.utterances, _MOST_FRAMES)
            aligned.update(align_corpus(first, test_store, analysed))
        train, test, fitting = (
            list(filter(aligned.__contains__, part)) for part in (some, test_store.utterances, data.train)
        )
        make_map = partial(
            self._continuity_map, recogniser, data, trainer, {one: aligned[one] for one in fitting}
        )
        states = {utterance: topology.states_of(alignment.states) for utterance, alignment in aligned.items()}
        stand_in, parts = None, {data.features: train, test_store: test}
        if settings.articulators == "context":
            stand_in = random_targets(states, topology.num_states, settings.map.arguments["map_dimensions"])
        names, articulators, is_measured = find_articulators(
            settings.articulators, data.corpus, parts, fitting, make_map, stand_in
        )
        framing = {
            key: first.front_end.describe().get(key) for key in ("sample_rate", "shift_seconds", "notch_hz")
        }
        front_end = settings.spectra.build(**framing)
        model = settings.model.build(
            phones=topology.phones,
            classes=classes,
            articulators=len(names),
            **{key: front_end.arguments[key] for key in ("bands", "differences")},
            states=first.model.describe()["states"],
            hidden=max(settings.hidden),
        )
        normaliser = Normaliser(front_end.dimensions, settings.normalisation)
        normaliser.fit(FeatureStore(data.corpus, train, front_end).total_moments(train))
        scorer = Scorer("production", front_end, normaliser, model).to(trainer.device)
        store = normalised_store(data.corpus, [*train, *test], front_end, normaliser)
        speech = Speech(states, {utterance: store[utterance] for utterance in store.utterances}, articulators)
        fit = partial(fit_model, trainer, settings, self.seed)
        fit("networks", model, speech, fitting)

        def finish() -> Trained | None:
            if is_retrained := self.final_passes and not first_init:
                fit("final-networks", model, speech, train)
            if not (test and names):
                return None
            from_tracks = copy.deepcopy(model) if is_measured else None
            if from_tracks is not None:
                fit(
                    "measured-networks",
                    from_tracks,
                    speech,
                    train if is_retrained else fitting,
                    measured=True,
                )
            return analyse(model, from_tracks, speech, names, train, test, store.frame_seconds)

        return trained | Trained(scorer=scorer, finish=finish)

    def _continuity_map(
        self,
        recogniser: Recogniser,
        data: SpeechDataModule,
        trainer: StageTrainer,
        aligned: Mapping[Utterance, Alignment],
    ) -> ContinuityMap:
        """Train the map whose paths stand in for measured articulators."""
        dimensions, frame_seconds = recogniser.front_end.dimensions, recogniser.front_end.frame_seconds
        phones = recogniser.model.topology.phones
        model = self.production.map.build(phones=phones, dimensions=dimensions, frame_seconds=frame_seconds)
        labels = {
            utterance: in_frames(alignment.phones, len(alignment.states), frame_seconds)
            for utterance, alignment in aligned.items()
        }
        start_map(model.to(trainer.device), data, trainer, labels, self.em.batch_frames)
        return model


def _classes(phones: Sequence[str], table: str | None) -> dict[str, str]:
    """Which phones are stops, nasals or diphthongs. Non-speech events are named with a plus, and are none of them."""
    spoken = [phone for phone in phones if not phone.startswith("+")]
    try:
        tiers = phone_features(spoken, Path(table).expanduser() if table else None)
    except InputError:
        if table:
            raise
        logger.warning(
            "the phones are not all known, so none is a stop, nasal or diphthong; give production.table=FILE"
        )
        return {}
    return {
        phone: value
        for own in tiers.values()
        for phone, value in own.items()
        if value in ("stop", "nasal", "diphthong")
    }
