"""Data augmentation for a network: speed perturbation and SpecAugment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import interpolate
from torch.nn.utils.rnn import pad_sequence

from artasr.data.batching import padded
from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.features.signals import mask_along_axis_iid
from artasr.graphs.segmentation import stretched
from artasr.models.criteria import NO_TARGET
from artasr.training.batches import Batch, Batches
from artasr.values import Amount, Count, Share

_SHORT_SECONDS = (0.6, 2.5)
_FASTEST = 0.85  # of an utterance's duration, when it is stretched
_NARROWEST_SPOILED, _WIDEST_SPOILED = 0.15, 0.45  # of all bands
_LEAST_SPREAD = 0.5  # a stretch with less is a pause, and no recording of speech


@dataclass(frozen=True)
class SpecAugment:
    """After Park and others, "SpecAugment: a simple data augmentation method for automatic speech recognition"."""

    band_masks: Count
    band_share: Share  # of all bands, in the widest mask
    time_masks_per_second: Amount
    time_seconds: Amount  # the longest mask
    band_warp: Share = 0.0  # of all bands, that the middle one may move, as for another vocal tract length
    short_share: Share = (
        0.0  # of the utterances are normalised again by a short stretch, as a short file would be
    )
    pause_share: Share = 0.0  # and of these as if they had far more pause, as a word alone has
    band_dropout: Share = 0.0  # of the utterances lose a wide band throughout
    band_swap: Share = 0.0  # and in these it holds other speech, so that it disagrees with the rest

    def for_waveforms(self) -> "WaveformAugment":
        """Keep what suits frames of samples."""
        kept = {"band_dropout": self.band_dropout, "band_swap": self.band_swap}
        return WaveformAugment(0, 0, self.time_masks_per_second, self.time_seconds, **kept)

    def __call__(self, features: Tensor, frame_seconds: float) -> Tensor:
        batch, frames, bands = features.shape
        if self.short_share:
            features = self._by_short_stretches(features, frame_seconds)
        if self.pause_share:
            features = self._with_more_pause(features)
        if self.band_dropout or self.band_swap:
            features = self._with_spoiled_bands(features, frame_seconds)
        # The masks are drawn on one frame and on one band, so that the features are copied only once.
        kept_bands, kept_frames = (
            features.new_ones(batch, 1, 1, bands),
            features.new_ones(batch, 1, frames, 1),
        )
        for _ in range(self.band_masks):
            kept_bands = mask_along_axis_iid(kept_bands, round(self.band_share * bands), 0.0, 3)
        longest = min(round(self.time_seconds / frame_seconds), frames)
        for _ in range(int(self.time_masks_per_second * frames * frame_seconds + torch.rand(()))):
            kept_frames = mask_along_axis_iid(kept_frames, longest, 0.0, 2)
        return ((self._warped(features) if self.band_warp else features) * kept_frames[:, 0]).mul_(
            kept_bands[:, 0]
        )

    def _by_short_stretches(self, features: Tensor, frame_seconds: float) -> Tensor:
        features = features.clone()
        for utterance in features:
            heard = utterance[: int(utterance.any(1).sum())]  # the padding is zeros
            size = round(float(torch.empty(()).uniform_(*_SHORT_SECONDS)) / frame_seconds)
            if torch.rand(()) < self.short_share and size < len(heard):
                stretch = heard[int(torch.randint(len(heard) - size, ())) :][:size]
                spread, mean = torch.std_mean(stretch, 0)
                heard.sub_(mean).div_(spread.clamp_min(_LEAST_SPREAD))
        return features

    def _with_more_pause(self, features: Tensor) -> Tensor:
        """Normalise again, with the quietest frames standing for up to two thirds of the recording."""
        features = features.clone()
        for utterance in features:
            heard = utterance[: int(utterance.any(1).sum())]
            if torch.rand(()) < self.pause_share and len(heard) > 10:
                quiet, share = heard[heard.mean(1).argsort()[: len(heard) // 7]], 2 / 3 * torch.rand(())
                mean = heard.mean(0).lerp(quiet.mean(0), share)
                variance = (heard - mean).square().mean(0).lerp((quiet - mean).square().mean(0), share)
                heard.sub_(mean).div_(variance.sqrt().clamp_min(_LEAST_SPREAD))
        return features

    def _with_spoiled_bands(self, features: Tensor, frame_seconds: float) -> Tensor:
        """The other speech is the utterance itself, backwards. A band may lie anywhere, and partly off either end."""
        features = features.clone()
        for utterance, (draw, size, middle, turn) in zip(
            features, torch.rand(len(features), 4).tolist(), strict=True
        ):
            if draw < self.band_dropout + self.band_swap:
                heard = utterance[: int(utterance.any(1).sum())]
                other = heard.flip(0).roll(int(turn * len(heard)), 0) * (draw >= self.band_dropout)
                reach = (_NARROWEST_SPOILED + size * (_WIDEST_SPOILED - _NARROWEST_SPOILED)) / 2
                heard.copy_(self.with_band_of(heard, other, middle - reach, middle + reach, frame_seconds))
        return features

    def with_band_of(
        self, heard: Tensor, other: Tensor, low: float, high: float, frame_seconds: float
    ) -> Tensor:
        """Take from `other` the band between two shares of the whole range. Both are (frames, bands)."""
        places = (torch.arange(heard.shape[1]) + 0.5) / heard.shape[1]
        return torch.where((low < places) & (places < high), other, heard)

    def _warped(self, features: Tensor) -> Tensor:
        """Move each utterance's bands along a smooth curve, which keeps the lowest and the highest in place."""
        batch, _, bands = features.shape
        places, sizes = torch.linspace(0, 1, bands), self.band_warp * (2 * torch.rand(2, batch, 1) - 1)
        moved = places + sizes[0] * (torch.pi * places).sin() + sizes[1] / 2 * (2 * torch.pi * places).sin()
        distances = (bands - 1) * (moved[:, None] - places[:, None]).abs()
        return features @ (1 - distances).clamp_min(0).to(features)


class WaveformAugment(SpecAugment):
    """For frames of samples, whose bands are those of their spectrum on the mel scale."""

    def with_band_of(
        self, heard: Tensor, other: Tensor, low: float, high: float, frame_seconds: float
    ) -> Tensor:
        mels = (torch.fft.rfftfreq(heard.numel(), frame_seconds / heard.shape[1]) / 700).log1p()
        change = torch.fft.rfft((other - heard).flatten()) * (
            (low * mels[-1] < mels) & (mels < high * mels[-1])
        )
        return heard + torch.fft.irfft(change, heard.numel()).view_as(heard)


class AugmentedBatches(Batches):
    """Each batch comes from a store drawn by its odds, and is masked. Its graphs are paired with frame targets.

    With a `stretch` above 1, it is also slowed by up to that factor, with its spectra unchanged. With a `teacher`, the
    labels also hold that store's padded features and their lengths.
    """

    def __init__(
        self,
        batches: Batches,
        stores: Mapping[FeatureStore, float],
        masking: SpecAugment | None,
        targets: Mapping[Utterance, Tensor],
        stretch: float = 1,
        teacher: FeatureStore | None = None,
    ) -> None:
        super().__init__(batches.store, batches.groups, batches.graphs)
        self._masking, self._targets, self._stretch, self._teacher = masking, targets, stretch, teacher
        self._stores, self._odds = list(stores), torch.tensor(list(stores.values()), dtype=torch.float64)

    def __getitem__(self, index: int) -> Batch:
        group = self.groups[index]
        store = self.store if self._masking is None else self._stores[int(self._odds.multinomial(1))]
        utterances = list(map(store.__getitem__, group))
        if self._stretch > 1:
            factor = float(torch.empty(()).uniform_(_FASTEST, self._stretch))
            utterances = [_slowed(utterance, factor) for utterance in utterances]
        features, lengths = padded(utterances)
        if self._masking is not None:
            features = self._masking(features, store.frame_seconds)
        targets = [
            stretched(self._targets.get(utterance, torch.tensor([NO_TARGET])), length)
            for utterance, length in zip(group, lengths.tolist(), strict=True)
        ]
        taught = () if self._teacher is None else padded(map(self._teacher.__getitem__, group))
        labels = self.graphs[group], pad_sequence(targets, True, NO_TARGET), *taught
        return Batch(features, labels, lengths, group, index=index)

    def for_validation(self, utterances: Iterable[Utterance], batch_frames: int) -> Batches:
        plain = super().for_validation(utterances, batch_frames)
        return AugmentedBatches(plain, {}, None, self._targets, teacher=self._teacher)


def _slowed(features: Tensor, factor: float) -> Tensor:
    return interpolate(features.T[None], max(round(factor * len(features)), 1), mode="linear")[0].T
