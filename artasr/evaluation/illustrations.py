"""The numbers behind the pictures of a model, for analyses.json and the report."""

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.tracks import tracks_at_frames
from artasr.errors import InputError
from artasr.evaluation.aligning import align_corpus
from artasr.graphs.lexicon import SILENCE
from artasr.recogniser import Recogniser

_EXAMPLE_SECONDS = 2.5
_MOST_CHANNELS = 6
_DRIFT_UTTERANCES = 100


@torch.no_grad()
def illustrate(recogniser: Recogniser, corpus: Corpus, store: FeatureStore) -> dict[str, Any]:
    """Collect the plots' data. The example is the test utterance whose length best fits a plot, whatever its errors."""
    model, analyses = recogniser.model, recogniser.model.analyses()
    if not store.utterances:
        return analyses
    example = min(
        store.utterances,
        key=lambda utterance: (
            utterance.tracks is None,
            abs(store.length(utterance) * store.frame_seconds - _EXAMPLE_SECONDS),
        ),
    )
    features = store[example].to(next(recogniser.parameters()))
    if recogniser.tier_model is not None and len(features) >= recogniser.tier_model.states:
        inputs = recogniser.tier_model.inputs(model, features[None])[0]
        aligned = align_corpus(recogniser, store, [example])
        tiers = {"phones": aligned[example].phones} if aligned else {}
        tiers |= recogniser.tier_model.recognise(
            inputs, recogniser.decoder.frame_times(len(features))
        ).intervals
        analyses["tier_example"] = {"utterance": example.name, "tiers": tiers}
    if model.path_dimensions:
        analyses["path_example"] = _path_example(recogniser, corpus, example, model.paths(features[None])[0])
    if model.stream_states(torch.zeros(1, dtype=torch.int64)):
        analyses["drift"] = _drift(recogniser, store)
    return analyses


def path_example(
    utterance: Utterance,
    frame_seconds: float,
    names: Any,
    found: Tensor,
    reference: Tensor | None,
    labels: tuple[str, str],
) -> dict[str, Any]:
    """Tabulate (T, channels) paths beside their `reference`, for evenly spaced channels."""
    chosen = np.unique(np.linspace(0, len(names) - 1, _MOST_CHANNELS).round().astype(int))
    lines = {label: path for label, path in zip(labels, (found, reference), strict=True) if path is not None}
    channels = {names[at]: {label: _listed(path[:, at]) for label, path in lines.items()} for at in chosen}
    return {"utterance": utterance.name, "frame_seconds": frame_seconds, "channels": channels}


def _path_example(
    recogniser: Recogniser, corpus: Corpus, utterance: Utterance, path: Tensor
) -> dict[str, Any]:
    mapping, seconds, measured = recogniser.articulator_map, recogniser.front_end.frame_seconds, None
    names = [f"x{number + 1}" for number in range(min(path.shape[1], _MOST_CHANNELS))]
    if mapping is not None:
        names, path = list(mapping.names), mapping(path).cpu()
        with suppress(InputError):
            if (tracks := tracks_at_frames(corpus, utterance, len(path), seconds)).names == mapping.names:
                measured = torch.tensor(np.where(tracks.missing, np.nan, tracks.values))
                measured, path = measured - measured.nanmean(0), path - path.mean(0)
    return path_example(utterance, seconds, names, path, measured, ("from audio", "measured"))


def _drift(recogniser: Recogniser, store: FeatureStore) -> dict[str, dict[int, float]]:
    """Return the percentage of speech frames at which each later band leads the first by each number of states."""
    counts: dict[int, Counter[int]] = {}
    sample = store.utterances[:: len(store.utterances) // _DRIFT_UTTERANCES + 1]
    for alignment in align_corpus(recogniser, store, sample).values():
        states = np.array(recogniser.model.stream_states(alignment.states))
        steps, is_speech = (
            (states[:, 1:] != states[:, :-1]).cumsum(1),
            ~np.char.startswith(states[0, 1:], f"{SILENCE}."),
        )
        for band, band_steps in enumerate(steps[1:], 2):
            counts.setdefault(band, Counter()).update((band_steps - steps[0])[is_speech].tolist())
    return {
        f"band {band}": {lead: round(100 * leads[lead] / leads.total(), 2) for lead in sorted(leads)}
        for band, leads in counts.items()
    }


def _listed(values: Tensor) -> list[float | None]:
    return [None if value != value else round(value, 3) for value in values.tolist()]
