"""The production model: a first pass, articulators, synthesis, and the weights that rescore with it."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.features import LogMel, Normaliser
from artasr.formats.feature_tables import phone_features
from artasr.models import GaussianHMM, ProductionModel
from artasr.recogniser.second_pass import Scorer
from artasr.training.evaluation import align_all
from artasr.training.list_evaluation import scorer_store
from artasr.training.recipes.hmm import growth_schedule
from artasr.training.recipes.production.analysis import analyse
from artasr.training.recipes.production.fitting import fit_model
from artasr.training.recipes.production.speech import Speech, find_articulators
from artasr.training.recipes.rescoring import add_second_pass, other_scorers
from artasr.training.settings import plain
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)

_MOST_FRAMES = 1_000_000  # to train on, since all are held in memory


def train_production(bench: Workbench) -> None:
    config, settings, first = bench.config, bench.config.production, bench.recogniser
    hmm, others = bench.model_as(GaussianHMM), other_scorers(bench)
    classes = _classes(hmm.topology.phones, settings.table)
    if not bench.development:
        raise InputError("rescoring needs development utterances for its weights; raise development_share")
    if bench.is_new:
        hmm.flat_start(*bench.mean_and_variance)
        bench.train_by_em("em", hmm, bench.fitting, growth_schedule(config.em.iterations))
        bench.choose_weights()
    else:
        logger.warning(
            "%s: if it was trained on the development set, its lists there are too clean to fit the weights on; "
            "train it with final_passes=0 and the same seed",
            config.init,
        )

    shared: dict[str, Any] = {
        key: first.front_end.describe().get(key) for key in ("sample_rate", "shift_seconds", "notch_hz")
    }
    front_end = LogMel(**shared, **plain(settings.spectra))
    normaliser = Normaliser(front_end.dimensions, settings.normalisation)
    everything = bench.everything[:: sum(map(bench.store.length, bench.everything)) // _MOST_FRAMES + 1]
    test_store = bench.test_store(first.front_end)
    test_store.normalise_with(first.normaliser)
    stores = {**dict.fromkeys(everything, bench.store), **dict.fromkeys(test_store.utterances, test_store)}
    aligned = align_all(first, bench.store, everything) | align_all(first, test_store, test_store.utterances)
    train, test = ([one for one in part if one in aligned] for part in (everything, test_store.utterances))
    fitting = [one for one in bench.fitting if one in aligned]
    names, articulators, is_measured = find_articulators(
        bench, {one: stores[one] for one in aligned}, aligned, fitting
    )

    model = ProductionModel.build(
        **plain(settings.model),
        kind="production",
        phones=hmm.topology.phones,
        classes=classes,
        articulators=len(names),
        bands=settings.spectra.bands,
        differences=settings.spectra.differences,
        states=hmm.describe()["states"],
        hidden=max(settings.hidden),
    )
    normaliser.fit(FeatureStore(bench.corpus, train, front_end).total_moments(train))
    scorer = Scorer(front_end, normaliser, model).to(bench.fitter.device)
    spectra = {
        one: store[one]
        for part in (train, test)
        for store in [scorer_store(scorer, bench.corpus, part)]
        for one in part
    }
    speech = Speech({one: own.states for one, own in aligned.items()}, spectra, articulators)

    fit_model(bench, "networks", model, speech, fitting)
    add_second_pass(bench, [scorer, *others])
    if bench.is_new and config.final_passes:
        bench.train_by_em("final", hmm, bench.everything, [0.0] * config.final_passes)
        fit_model(bench, "final-networks", model, speech, fitting := train)
    if test and names:
        analyse(bench, model, speech, names, fitting if is_measured else [], test)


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
