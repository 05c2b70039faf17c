"""What the production model learns from: alignments, spectra, and articulators from one of several sources."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.evaluation.paths import find_paths, read_all_tracks
from artasr.models import ContinuityMap, ProductionModel
from artasr.models.continuity.articulators import centred
from artasr.models.production.units import TimedUnits

logger = logging.getLogger(__name__)

StandIn = Callable[[Utterance, FeatureStore], Tensor]


class Speech(NamedTuple):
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


def random_targets(states: Mapping[Utterance, Tensor], count: int, size: int) -> StandIn:
    """The control for articulators: a random vector for each of `count` states, which tells only the context."""
    targets = torch.randn(count, size)
    return lambda utterance, _: targets[states[utterance]]


def find_articulators(
    source: str,
    corpus: Corpus,
    parts: Mapping[FeatureStore, Sequence[Utterance]],
    fitting: Sequence[Utterance],
    make_map: Callable[[], ContinuityMap],
    stand_in: StandIn | None = None,
) -> tuple[Sequence[str], dict[Utterance, Tensor], bool]:
    """Give the channels' names, each utterance's standardised articulators, and whether they were measured.

    Args:
        source: "tracks", "paths" of the continuity map that `make_map` trains, "auto" for either, or "none".
        parts: the utterances, by the store that has their features.
        fitting: those by which the articulators are standardised.
        stand_in: for any other source, which is a control, gives what takes the place of an utterance's articulators.
    """
    names: tuple[str, ...] = ()
    found: dict[Utterance, Tensor] = {}
    for store, utterances in parts.items() if source in ("auto", "tracks") else ():
        names, tracks = read_all_tracks(corpus, store, utterances, names)
        found |= {utterance: centred(values) for utterance, values in tracks.items()}
    is_measured = sum(utterance in found for utterance in fitting) > (
        len(fitting) / 2 if source == "auto" else 0
    )
    if source == "tracks" and not is_measured:
        raise InputError(
            "no training recording has readable tracks; add some, or set production.articulators=paths"
        )
    origin = "measured tracks" if is_measured else source
    if stand_in is not None:
        found = {one: stand_in(one, store) for store, utterances in parts.items() for one in utterances}
    elif source != "none" and not is_measured:
        model, found, origin = make_map(), {}, "a continuity map's paths"
        for store, utterances in parts.items():
            found |= find_paths(model, store, utterances)
    if found and not is_measured:
        names = tuple(f"x{number + 1}" for number in range(found[fitting[0]].shape[1]))
    logger.info("articulators: %s", origin)
    found = {
        utterance: found.get(utterance, torch.full((store.length(utterance), len(names)), torch.nan))
        for store, utterances in parts.items()
        for utterance in utterances
    }
    joined = torch.cat([found[utterance] for utterance in fitting])
    mean, spread = joined.nanmean(0), centred(joined).square().nanmean(0).sqrt().clamp_min(1e-6)
    return names, {utterance: (values - mean) / spread for utterance, values in found.items()}, is_measured
