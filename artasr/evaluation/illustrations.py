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
    """The example is the test utterance nearest in length to what fits a picture, whatever its errors."""
    model, found = recogniser.model, recogniser.model.analyses()
    if not store.utterances:
        return found
    one = min(
        store.utterances,
        key=lambda own: (own.tracks is None, abs(store.length(own) * store.frame_seconds - _EXAMPLE_SECONDS)),
    )
    features = store[one].to(next(recogniser.parameters()))
    if recogniser.tier_model is not None and len(features) >= recogniser.tier_model.states:
        inputs = recogniser.tier_model.inputs(model, features[None])[0]
        aligned = align_corpus(recogniser, store, [one])
        tiers = {"phones": aligned[one].phones} if aligned else {}
        tiers |= recogniser.tier_model.recognise(
            inputs, recogniser.decoder.frame_times(len(features))
        ).intervals
        found["tier_example"] = {"utterance": one.name, "tiers": tiers}
    if model.path_dimensions:
        found["path_example"] = _path_example(recogniser, corpus, one, model.paths(features[None])[0])
    if model.stream_states(torch.zeros(1, dtype=torch.int64)):
        found["drift"] = _drift(recogniser, store)
    return found


def path_example(
    utterance: Utterance,
    frame_seconds: float,
    names: Any,
    found: Tensor,
    reference: Tensor | None,
    labels: tuple[str, str],
) -> dict[str, Any]:
    """(T, channels) paths beside their `reference`, for a spread of the channels."""
    chosen = np.unique(np.linspace(0, len(names) - 1, _MOST_CHANNELS).round().astype(int))
    lines = {label: own for label, own in zip(labels, (found, reference), strict=True) if own is not None}
    channels = {names[at]: {label: _listed(own[:, at]) for label, own in lines.items()} for at in chosen}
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
    """The percentage of speech frames at which each later band is so many states ahead of the first."""
    counts: dict[int, Counter[int]] = {}
    some = store.utterances[:: len(store.utterances) // _DRIFT_UTTERANCES + 1]
    for found in align_corpus(recogniser, store, some).values():
        states = np.array(recogniser.model.stream_states(found.states))
        steps, is_speech = (
            (states[:, 1:] != states[:, :-1]).cumsum(1),
            ~np.char.startswith(states[0, 1:], f"{SILENCE}."),
        )
        for band, own in enumerate(steps[1:], 2):
            counts.setdefault(band, Counter()).update((own - steps[0])[is_speech].tolist())
    return {
        f"band {band}": {lead: round(100 * own[lead] / own.total(), 2) for lead in sorted(own)}
        for band, own in counts.items()
    }


def _listed(values: Tensor) -> list[float | None]:
    return [None if value != value else round(value, 3) for value in values.tolist()]
