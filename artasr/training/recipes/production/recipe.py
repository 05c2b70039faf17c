"""The production model: a first pass, articulators, synthesis, and the weights that rescore with it."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.features import LogMel, Normaliser
from artasr.formats.feature_tables import phone_features
from artasr.models import ProductionModel
from artasr.recogniser.second_pass import Scorer
from artasr.training.aligning import align_all
from artasr.training.list_evaluation import scorer_store
from artasr.training.recipes.hmm import train_hmm
from artasr.training.recipes.production.analysis import analyse
from artasr.training.recipes.production.fitting import fit_model
from artasr.training.recipes.production.speech import Speech, find_articulators
from artasr.training.settings import plain
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)

_MOST_FRAMES = 1_000_000  # to train on, since all are held in memory


def train_production(bench: Workbench) -> None:
    """Its first pass is its own HMM, or the leader's model."""
    config, settings, leader = bench.config, bench.config.production, bench.leader
    first, topology = leader.recogniser, leader.recogniser.model.topology
    if not first.model.ties_states:
        raise InputError(
            f'{config.init or "model="}: a model of kind "{first.model.kind}" does not suit '
            "the production model as a first pass; choose hmm or neural"
        )
    classes = _classes(topology.phones, settings.table)
    if leader is bench:
        train_hmm(bench)

    shared: dict[str, Any] = {
        key: first.front_end.describe().get(key) for key in ("sample_rate", "shift_seconds", "notch_hz")
    }
    front_end = LogMel(**shared, **plain(settings.spectra))
    normaliser = Normaliser(front_end.dimensions, settings.normalisation)
    everything = bench.everything[:: sum(map(bench.store.length, bench.everything)) // _MOST_FRAMES + 1]
    test_store = bench.test_store()
    stores = {**dict.fromkeys(everything, bench.store), **dict.fromkeys(test_store.utterances, test_store)}
    aligned = align_all(first, leader.store, everything, bench.fitter.journal)
    aligned |= align_all(first, test_store, test_store.utterances) if leader is bench else {}
    train, test = ([one for one in part if one in aligned] for part in (everything, test_store.utterances))
    fitting = [one for one in bench.fitting if one in aligned]
    names, articulators, is_measured = find_articulators(
        bench, {one: stores[one] for one in aligned}, aligned, fitting
    )

    model = ProductionModel.build(
        **plain(settings.model),
        kind="production",
        phones=topology.phones,
        classes=classes,
        articulators=len(names),
        bands=settings.spectra.bands,
        differences=settings.spectra.differences,
        states=first.model.describe()["states"],
        hidden=max(settings.hidden),
    )
    normaliser.fit(FeatureStore(bench.corpus, train, front_end).total_moments(train))
    scorer = Scorer("production", front_end, normaliser, model).to(bench.fitter.device)
    spectra = {
        one: store[one]
        for part in (train, test)
        for store in [scorer_store(scorer, bench.corpus, part)]
        for one in part
    }
    speech = Speech(
        {one: topology.states_of(own.states) for one, own in aligned.items()}, spectra, articulators
    )

    fit_model(bench, "networks", model, speech, fitting)
    bench.scorers.append(scorer)

    def final() -> None:
        is_retrained = leader.is_new and config.final_passes
        if is_retrained:
            fit_model(bench, "final-networks", model, speech, train)
        if test and names and leader is bench:
            analyse(
                bench, model, speech, names, (train if is_retrained else fitting) if is_measured else [], test
            )

    bench.final_stages.append(final)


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
