"""What the production model learns from: alignments, spectra, and articulators from one of three sources."""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.models import ContinuityMap, ProductionModel
from artasr.models.continuity.articulators import centred
from artasr.models.production.units import TimedUnits
from artasr.training.aligning import Alignment
from artasr.training.path_evaluation import find_paths, read_all_tracks
from artasr.training.recipes.alignments import in_frames
from artasr.training.recipes.continuity import start_map
from artasr.training.settings import plain
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)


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


def find_articulators(
    bench: Workbench,
    stores: Mapping[Utterance, FeatureStore],
    aligned: Mapping[Utterance, Alignment],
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
