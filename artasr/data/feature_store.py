"""A set of utterances' features, read from the cache and normalised as they are asked for."""

import copy
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from operator import call

import torch
from torch import Tensor

from artasr.data.corpus import Corpus, Utterance
from artasr.data.degradation import DegradedCopy
from artasr.data.feature_cache import Entry, FeatureCache
from artasr.features import FrontEnd, Normaliser
from artasr.features.bandwidth import narrow_band_problem
from artasr.features.normaliser import Transform, Voice, moments
from artasr.models.adaptation import AdaptingNormaliser
from artasr.runtime import ranks

logger = logging.getLogger(__name__)

_UTTERANCES_AT_ONCE = 64

Remember = Callable[[Callable[[], list]], list]


class FeatureStore:
    """Features by utterance. Unreadable recordings are reported to the corpus, and left out of `utterances`.

    At another `speed`, the recordings are played so many times as fast. All ranks make a store together.
    """

    def __init__(
        self,
        corpus: Corpus,
        utterances: Sequence[Utterance],
        front_end: FrontEnd,
        speed: float = 1,
        degraded: DegradedCopy | None = None,
    ) -> None:
        self.frame_seconds, self._cache = (
            front_end.frame_seconds,
            FeatureCache(front_end, corpus.noise, speed, degraded),
        )
        self._entries: dict[Utterance, Entry] = {}
        self._transforms: dict[Utterance, Transform] = {}
        entries: list[Entry | str] = []
        clips, omitted = (
            [utterance.clip for utterance in utterances],
            [utterance.omitted for utterance in utterances],
        )
        ranks.gathered(lambda: entries.extend(self._cache.entries(clips, omitted=omitted)))
        for utterance, entry in zip(utterances, entries, strict=True):
            if isinstance(entry, str):
                corpus.skip(entry)
            else:
                self._entries[utterance] = entry
        self.utterances = list(self._entries)

    @property
    def bandwidths(self) -> dict[Utterance, float]:
        return {utterance: entry.bandwidth_hz for utterance, entry in self._entries.items()}

    def warn_of_narrow_bands(self, model_hz: float) -> None:
        problems = [
            f"{utterance.clip}: {problem}"
            for utterance, bandwidth_hz in self.bandwidths.items()
            if (problem := narrow_band_problem(bandwidth_hz, model_hz))
        ]
        if problems:
            others = f" (and {len(problems) - 1} more like it, which `artasr check` lists)"
            logger.warning("%s%s", problems[0], others * (len(problems) > 1))

    def length(self, utterance: Utterance) -> int:
        return self._entries[utterance].frames

    def raw(self, utterance: Utterance) -> Tensor:
        return torch.from_numpy(self._cache.frames(self._entries[utterance]).copy())

    def total_moments(self, utterances: Sequence[Utterance]) -> Tensor:
        return ranks.total(lambda utterance: moments(self.raw(utterance)), utterances, "means")

    def normalise_with(
        self,
        normaliser: Normaliser,
        alone: bool = False,
        adapting: bool = True,
        remember: Remember = call,
    ) -> None:
        """Compute each utterance's CMVN, and any fMLLR transform.

        Args:
            alone: whether each utterance is treated as its speaker's only one.
            adapting: false leaves fMLLR out.
            remember: calls the function that estimates the speakers' voices, or gives its earlier result.
        """
        estimate = normaliser.voice if adapting else partial(Normaliser.voice, normaliser)
        self._normalise(normaliser, lambda group: estimate(map(self.raw, group)), alone, remember)

    def refine_with(self, normaliser: AdaptingNormaliser, remember: Remember = call) -> None:
        """Estimate each speaker's fMLLR transform again, going on from the one that the store has."""

        def estimate(group: Sequence[Utterance]) -> Voice:
            return normaliser.voice(map(self.raw, group), self._transforms[group[0]].matrix)

        self._normalise(normaliser, estimate, False, remember)

    def _normalise(
        self,
        normaliser: Normaliser,
        estimate: Callable[[Sequence[Utterance]], Voice],
        alone: bool,
        remember: Remember,
    ) -> None:
        groups: dict[object, list[Utterance]] = defaultdict(list)
        for place, utterance in enumerate(self.utterances):
            voice = utterance if alone else utterance.speaker
            groups[voice if normaliser.pools_speakers else place // _UTTERANCES_AT_ONCE].append(utterance)
        members = list(groups.values())

        def voice_of(group: Sequence[Utterance]) -> list[Tensor]:
            return [part.cpu() for part in estimate(group) if part is not None]

        def transforms(number: int) -> list[Transform]:
            found = normaliser.transforms(map(self.raw, members[number]), Voice(*voices[number]))
            return [transform.cpu() for transform in found]

        voices = [[torch.zeros(())]] * len(members)
        if normaliser.pools_speakers:
            voices = remember(partial(ranks.each, voice_of, members, "speakers", in_threads=True))
        by_group = ranks.each(transforms, range(len(members)), "normalising")
        self._normaliser = copy.deepcopy(normaliser).cpu()  # a DataLoader's worker cannot use the GPU
        self._transforms = {
            utterance: transform
            for group, group_transforms in zip(members, by_group, strict=True)
            for utterance, transform in zip(group, group_transforms, strict=True)
        }

    def __getitem__(self, utterance: Utterance) -> Tensor:
        """Return the utterance's normalised features (frames, dimensions)."""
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


def self_normalised_store(
    corpus: Corpus, utterances: Sequence[Utterance], front_end: FrontEnd, scope: str
) -> FeatureStore:
    """Make a store whose normaliser is fitted to these very utterances, and serves nothing else."""
    store, normaliser = FeatureStore(corpus, utterances, front_end), Normaliser(front_end.dimensions, scope)
    normaliser.fit(store.total_moments(store.utterances))
    store.normalise_with(normaliser)
    return store
