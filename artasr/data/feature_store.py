"""A set of utterances' features, read from the cache and normalised as they are asked for."""

import copy
import logging
from collections import defaultdict
from collections.abc import Sequence

import torch
from torch import Tensor

from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_cache import Entry, FeatureCache
from artasr.features import FrontEnd, Normaliser
from artasr.features.bandwidth import narrow_band_problem
from artasr.features.normaliser import Transform, Voice, moments
from artasr.runtime import ranks

logger = logging.getLogger(__name__)

_UTTERANCES_AT_ONCE = 64


class FeatureStore:
    """Features by utterance. Unreadable recordings are reported to the corpus, and left out of `utterances`.

    At another `speed`, the recordings are played so many times as fast. All ranks make a store together.
    """

    def __init__(
        self, corpus: Corpus, utterances: Sequence[Utterance], front_end: FrontEnd, speed: float = 1
    ) -> None:
        self.frame_seconds, self._cache = (
            front_end.frame_seconds,
            FeatureCache(front_end, corpus.noise, speed),
        )
        self._entries: dict[Utterance, Entry] = {}
        entries: list[Entry | str] = []
        clips, omitted = [one.clip for one in utterances], [one.omitted for one in utterances]
        ranks.gathered(lambda: entries.extend(self._cache.entries(clips, omitted=omitted)))
        for utterance, entry in zip(utterances, entries, strict=True):
            if isinstance(entry, str):
                corpus.skip(entry)
            else:
                self._entries[utterance] = entry
        self.utterances = list(self._entries)

    @property
    def bandwidths(self) -> dict[Utterance, float]:
        return {one: entry.bandwidth_hz for one, entry in self._entries.items()}

    def warn_of_narrow_bands(self, model_hz: float) -> None:
        problems = [
            f"{one.clip}: {problem}"
            for one, own_hz in self.bandwidths.items()
            if (problem := narrow_band_problem(own_hz, model_hz))
        ]
        if problems:
            others = f" (and {len(problems) - 1} more like it, which `artasr check` lists)"
            logger.warning("%s%s", problems[0], others * (len(problems) > 1))

    def length(self, utterance: Utterance) -> int:
        return self._entries[utterance].frames

    def raw(self, utterance: Utterance) -> Tensor:
        return torch.from_numpy(self._cache.frames(self._entries[utterance]).copy())

    def total_moments(self, utterances: Sequence[Utterance]) -> Tensor:
        return ranks.total(lambda one: moments(self.raw(one)), utterances, "means")

    def normalise_with(self, normaliser: Normaliser, alone: bool = False) -> None:
        """Settle what indexing will do to each utterance. If `alone`, each is taken for all that its speaker said."""
        groups: dict[object, list[Utterance]] = defaultdict(list)
        for place, one in enumerate(self.utterances):
            voice = one if alone else one.speaker
            groups[voice if normaliser.pools_speakers else place // _UTTERANCES_AT_ONCE].append(one)

        def transforms(group: Sequence[Utterance]) -> list[Transform]:
            voice = (
                normaliser.voice(map(self.raw, group))
                if normaliser.pools_speakers
                else Voice(torch.zeros(()))
            )
            return [own.cpu() for own in normaliser.transforms(map(self.raw, group), voice)]

        found = ranks.each(transforms, list(groups.values()), "normalising")
        self._normaliser = copy.deepcopy(normaliser).cpu()  # a DataLoader's worker cannot use the GPU
        self._transforms = {
            one: transform
            for group, own in zip(groups.values(), found, strict=True)
            for one, transform in zip(group, own, strict=True)
        }

    def __getitem__(self, utterance: Utterance) -> Tensor:
        """(frames, dimensions) normalised features."""
        return self._normaliser.apply_to(self.raw(utterance), self._transforms[utterance])


def normalised_store(
    corpus: Corpus,
    utterances: Sequence[Utterance],
    front_end: FrontEnd,
    normaliser: Normaliser,
    speed: float = 1,
) -> FeatureStore:
    """Make a store for a normaliser that has been fitted."""
    store = FeatureStore(corpus, utterances, front_end, speed)
    store.normalise_with(normaliser)
    return store
