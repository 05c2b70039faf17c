"""The production model: a first pass, articulators, synthesis, and the weights that rescore with it."""

import copy
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from artasr.data.corpus import Utterance, hold_out
from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.features import LogMel, Normaliser
from artasr.formats.feature_tables import phone_features
from artasr.models import ContinuityMap, GaussianHMM, ProductionModel
from artasr.models.continuity.articulators import centred
from artasr.models.production.units import TimedUnits
from artasr.progress import progress
from artasr.recogniser.second_pass import Scorer
from artasr.training.list_evaluation import scorer_store
from artasr.training.network_fitting import Examples, fit_networks
from artasr.training.path_evaluation import find_paths, read_all_tracks
from artasr.training.recipes.alignments import in_frames
from artasr.training.recipes.continuity import start_map
from artasr.training.recipes.hmm import growth_schedule
from artasr.training.recipes.rescoring import add_second_pass, other_scorers
from artasr.training.settings import plain
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)

_CROSS_VALIDATION_SHARE = 0.2
_MOST_FRAMES = 1_000_000  # are held in memory; the model is too small to gain from more


class _Speech(NamedTuple):
    """What the model learns from and is measured on, for training and test utterances alike."""

    states: dict[Utterance, Tensor]
    spectra: dict[Utterance, Tensor]
    articulators: dict[Utterance, Tensor]  # standardised, with NaN where missing

    def joined(
        self, model: ProductionModel, utterances: Sequence[Utterance]
    ) -> tuple[TimedUnits, Tensor, Tensor]:
        spectra, tracks = (
            torch.cat([part[one] for one in utterances]).to(model.whiteners) for part in self[1:]
        )
        return model.units([self.states[one] for one in utterances]), spectra, tracks


def train_production(bench: Workbench) -> None:
    config, settings, first = bench.config, bench.config.production, bench.recogniser
    hmm, others = bench.model_as(GaussianHMM), other_scorers(bench)
    if not bench.development:
        raise InputError("rescoring needs development utterances for its weights; raise development_share")
    if bench.is_new:
        hmm.flat_start(*bench.mean_and_variance)
        bench.train_by_em("em", hmm, bench.fitting, growth_schedule(config.em.iterations))
        bench.choose_weights()

    shared: dict[str, Any] = {
        key: first.front_end.describe().get(key) for key in ("sample_rate", "shift_seconds", "notch_hz")
    }
    front_end = LogMel(**shared, **plain(settings.spectra))
    normaliser = Normaliser(front_end.dimensions, settings.normalisation)
    everything = bench.everything[:: sum(map(bench.store.length, bench.everything)) // _MOST_FRAMES + 1]
    test_store = bench.test_store(first.front_end)
    test_store.normalise_with(first.normaliser)
    stores = {**dict.fromkeys(everything, bench.store), **dict.fromkeys(test_store.utterances, test_store)}
    aligned = _alignments(bench, stores)
    train, test = ([one for one in part if one in aligned] for part in (everything, test_store.utterances))
    fitting = [one for one in bench.fitting if one in aligned]
    names, articulators, is_measured = _articulators(
        bench, {one: stores[one] for one in aligned}, aligned, fitting
    )

    model = ProductionModel.build(
        **plain(settings.model),
        kind="production",
        phones=hmm.topology.phones,
        classes=_classes(hmm.topology.phones, settings.table),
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
    speech = _Speech({one: own.states for one, own in aligned.items()}, spectra, articulators)

    _fit(bench, "networks", model, speech, fitting)
    add_second_pass(bench, [scorer, *others])
    if bench.is_new and config.final_passes:
        bench.train_by_em("final", hmm, bench.everything, [0.0] * config.final_passes)
        _fit(bench, "final-networks", model, speech, fitting := train)
    if test and names:
        _analyse(bench, model, speech, names, fitting if is_measured else [], test)


@torch.no_grad()
def _alignments(bench: Workbench, stores: Mapping[Utterance, FeatureStore]) -> dict[Utterance, Any]:
    first, found = bench.recogniser, {}
    for one, store in progress(stores.items(), "aligning"):
        with suppress(InputError):
            evidence = first.model.evidence(store[one].to(bench.fitter.device))
            found[one] = first._align(evidence, one.words(first.lexicon))
    return found


def _classes(phones: Sequence[str], table: str | None) -> dict[str, str]:
    """A phone that the feature table lacks, such as a non-speech event, is one unit."""
    classes = {}
    for group in [phones, *([phone] for phone in phones)]:
        with suppress(InputError):
            for values in phone_features(group, Path(table).expanduser() if table else None).values():
                classes.update(
                    {
                        phone: value
                        for phone, value in values.items()
                        if value in ("stop", "nasal", "diphthong")
                    }
                )
            if group is phones:
                break
    if not classes:
        logger.warning(
            "no phone is known as a stop, nasal or diphthong; give a feature table as production.table=FILE"
        )
    return classes


def _articulators(
    bench: Workbench,
    stores: Mapping[Utterance, FeatureStore],
    aligned: Mapping[Utterance, Any],
    fitting: Sequence[Utterance],
) -> tuple[Sequence[str], dict[Utterance, Tensor], bool]:
    """The channels' names, each utterance's standardised articulators, and whether they were measured."""
    source, found = bench.config.production.articulators, {}
    parts = {store: [one for one in stores if stores[one] is store] for store in stores.values()}
    names: tuple[str, ...] = ()
    for store, own in parts.items() if source in ("auto", "tracks") else ():
        names, tracks = read_all_tracks(bench.corpus, store, own, names)
        found.update({one: centred(values) for one, values in tracks.items()})
    is_measured = sum(one in found for one in fitting) > (len(fitting) / 2 if source == "auto" else 0)
    if source == "tracks" and not is_measured:
        raise InputError(
            "no training recording has readable tracks; add some, or set production.articulators=paths"
        )
    if source != "none" and not is_measured:
        settings, front_end = plain(bench.config.production.map), bench.recogniser.front_end
        phones = bench.recogniser.model.topology.phones
        model = ContinuityMap.build(
            "continuity",
            phones=phones,
            dimensions=front_end.dimensions,
            frame_seconds=front_end.frame_seconds,
            **settings,
        )
        labels = {
            one: in_frames(aligned[one].phones, len(aligned[one].states), front_end.frame_seconds)
            for one in fitting
        }
        start_map(bench, model.to(bench.fitter.device), labels)
        names = tuple(f"x{number + 1}" for number in range(model.map_dimensions))
        found = {
            one: path for store, own in parts.items() for one, path in find_paths(model, store, own).items()
        }
    logger.info(
        "articulators: %s",
        "measured tracks" if is_measured else "a continuity map's paths" if names else "none",
    )
    found = {
        one: found.get(one, torch.full((store.length(one), len(names)), torch.nan))
        for one, store in stores.items()
    }
    joined = torch.cat([found[one] for one in fitting])
    mean, spread = joined.nanmean(0), centred(joined).square().nanmean(0).sqrt().clamp_min(1e-6)
    return names, {one: (own - mean) / spread for one, own in found.items()}, is_measured


def _fit(
    bench: Workbench,
    stage: str,
    model: ProductionModel,
    speech: _Speech,
    utterances: Sequence[Utterance],
    measured: bool = False,
) -> None:
    """The networks learn from synthesised trajectories, as they will meet them, unless from the `measured` ones."""
    kept, checked = hold_out(utterances, _CROSS_VALIDATION_SHARE, seed=bench.config.seed)
    timed, spectra, tracks = speech.joined(model, [*kept, *checked])
    units = timed.units[timed.owners]
    with torch.no_grad():
        model.coarticulation.fit(timed, tracks)
        model.start(units, spectra)
        examples = Examples(
            model.inputs(timed, tracks if measured else model.coarticulation(timed)),
            model.shapes(spectra),
            units,
        )
    held_out = timed.utterances[timed.owners] >= len(kept)
    # The networks learn whitened targets, so that they spend their few nodes on what the error weighs.
    with torch.no_grad():
        model.fit_variances(torch.zeros_like(units), model(timed) - examples.targets)
        whitener = model.whiteners[0].clone()
        model.networks.transform_outputs(whitener)
    whitened = examples._replace(targets=examples.targets @ whitener)
    fit_networks(bench.fitter, stage, model.networks, whitened, held_out, bench.config.production)
    with torch.no_grad():
        model.networks.transform_outputs(whitener.inverse())
        model.fit_variances(units, model(timed) - examples.targets)


def _analyse(
    bench: Workbench,
    model: ProductionModel,
    speech: _Speech,
    names: Sequence[str],
    with_tracks: Sequence[Utterance],
    test: Sequence[Utterance],
) -> None:
    """The paper's Figures 2 and 3, and how well spectra are predicted, on the test set's true transcripts."""
    correlations = zip(model.inventory.names, model.coarticulation.correlations.tolist(), strict=True)
    bench.analyses["position_curvature_correlations"] = {
        unit: {name: round(value, 3) for name, value in zip(names, own, strict=True)}
        for unit, own in correlations
    }
    timed, spectra, tracks = speech.joined(model, test)
    units, inputs = timed.units[timed.owners], model.inputs(timed, tracks)
    if not (known := inputs.isfinite().all(1)).any():
        known = ~known
    from_tracks = copy.deepcopy(model)
    if with_tracks:
        _fit(bench, "measured-networks", from_tracks, speech, with_tracks, measured=True)
    with torch.no_grad():
        errors = {
            key: (model.coarticulation(timed, on) - tracks).square().nanmean(0).sqrt()
            for key, on in (("coarticulated", True), ("plain", False))
        }
        shapes = {"synthesised": model(timed)}
        if with_tracks and inputs[known].isfinite().all():
            shapes["measured"] = from_tracks.networks(inputs.nan_to_num(), units)
        train_timed, train_spectra, _ = speech.joined(
            model, [one for one in bench.everything if one in speech.states]
        )
        from_tracks.start(train_timed.units[train_timed.owners], train_spectra)
        shapes["unit_mean"] = from_tracks.networks.second_bias[units, 0]
    bench.analyses["trajectory_errors"] = {
        name: {key: float(own[index]) for key, own in errors.items()}
        for index, name in enumerate(names)
        if errors["plain"][index].isfinite()
    }
    if bench.analyses["trajectory_errors"]:
        bench.metrics["trajectory_error"] = {key: float(own.nanmean()) for key, own in errors.items()}
    bench.metrics["spectral_error"] = {
        key: float((own - model.shapes(spectra))[known, : model.bands].square().mean().sqrt())
        for key, own in shapes.items()
    }
