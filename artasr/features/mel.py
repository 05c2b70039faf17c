"""Log mel filter-bank features, and the MFCCs that are taken from them."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.features.front_end import POWER_FLOOR, FrontEnd, normalised_log_energy, with_differences
from artasr.features.signals import cepstral_cosines, mel_filters, torchaudio_module
from artasr.values import Amount, Count, Number, Positive, Size

_NOTCH_Q = 30  # the notch filter's centre frequency divided by its width


class LogMel(FrontEnd):
    """Log mel filter-bank features: log powers in triangular bands at equal steps of mel = 2595 log10(1 + f / 700).

    Args:
        sample_rate: the rate, in Hz, that audio is resampled to.
        window_seconds: the length of each frame's Hamming window.
        shift_seconds: the time from one frame to the next.
        preemphasis: the coefficient k of the filter 1 - k z^-1. 0 turns it off.
        bands: the number of mel filters, which reach from 0 Hz to half the sample rate.
        differences: the orders of deltas to append: 1 for deltas, and 2 for delta-deltas too.
        notch_hz: if given, a narrow notch filter first removes this frequency.
    """

    kind = "log_mel"
    filters: Tensor

    def __init__(
        self,
        sample_rate: Size = 16_000,
        window_seconds: Positive = 0.025,
        shift_seconds: Positive = 0.01,
        preemphasis: Number = 0.97,
        bands: Size = 24,
        differences: Count = 0,
        notch_hz: Positive | None = None,
    ) -> None:
        super().__init__(
            sample_rate,
            window_seconds,
            shift_seconds,
            preemphasis=preemphasis,
            bands=bands,
            differences=differences,
            notch_hz=notch_hz,
        )
        if notch_hz is not None and not 0 < notch_hz < sample_rate / 2:
            raise InputError(f"features.notch_hz must be below {sample_rate / 2:g}, half the sample rate")
        self.notch_hz = notch_hz
        self.preemphasis, self.differences = preemphasis, differences
        self.dimensions = bands * (1 + differences)
        self.fft_size = 2 ** math.ceil(math.log2(len(self.window)))
        filters = mel_filters(self.fft_size, bands, sample_rate)
        self.register_buffer("filters", filters, persistent=False)

    def frames(self, waveform: Tensor) -> Tensor:
        if self.notch_hz is not None:
            # torchaudio's filter clips at 1, which a recording in floats may exceed.
            peak = 2 * waveform.detach().abs().amax(-1, keepdim=True).clamp_min(1)
            waveform = peak * torchaudio_module("functional").bandreject_biquad(
                waveform / peak, self.sample_rate, self.notch_hz, _NOTCH_Q
            )
        return super().frames(waveform)

    def log_bands(self, frames: Tensor) -> Tensor:
        return (
            self.power_spectra(frames, self.preemphasis, self.fft_size) @ self.filters + POWER_FLOOR
        ).log()

    def forward(self, waveform: Tensor) -> Tensor:
        """Map a (..., samples) waveform at `sample_rate` to (..., frames, dimensions) features."""
        return with_differences(self.static_features(waveform), self.differences)

    def static_features(self, waveform: Tensor) -> Tensor:
        """Compute the features without their deltas."""
        return self.log_bands(self.frames(waveform))

    def extract_all(self, waveforms: Sequence[tuple[Tensor, int]]) -> list[Tensor]:
        """The spectra are computed one recording at a time, to stay in the cache, and the deltas all at once."""
        if type(self).forward is not LogMel.forward:  # a subclass has features of its own
            return super().extract_all(waveforms)
        static = [self.static_features(self.at_own_rate(*waveform)) for waveform in waveforms]
        lengths = list(map(len, static))
        return list(with_differences(torch.cat(static), self.differences, lengths).split(lengths))


class MelCepstra(LogMel):
    """MFCCs: by default 12 liftered cepstra and normalised log energy, with deltas and delta-deltas (39 values).

    This is the HTK-style front end of Kanokphara and Carson-Berndsen, "Backing-off context- and gender-dependent
    models for better articulatory feature extraction".

    Args:
        sample_rate: the rate, in Hz, that audio is resampled to.
        window_seconds: the length of each frame's Hamming window.
        shift_seconds: the time from one frame to the next.
        preemphasis: the coefficient k of the filter 1 - k z^-1. 0 turns it off.
        bands: the number of mel filters.
        differences: the orders of deltas to append: 1 for deltas, and 2 for delta-deltas too.
        cepstra: the number of cepstral coefficients, not counting c0, which the log energy replaces.
        lifter: the L of the lifter 1 + L / 2 sin(pi n / L) on coefficient n. 0 turns it off.
        energy_floor_db: how far below the loudest frame the energy is floored.
        notch_hz: if given, a narrow notch filter first removes this frequency.
    """

    kind = "cepstra"
    transform: Tensor

    def __init__(
        self,
        sample_rate: Size = 16_000,
        window_seconds: Positive = 0.025,
        shift_seconds: Positive = 0.01,
        preemphasis: Number = 0.97,
        bands: Size = 24,
        differences: Count = 2,
        cepstra: Size = 12,
        lifter: Amount = 22,
        energy_floor_db: Positive = 50,
        notch_hz: Positive | None = None,
    ) -> None:
        super().__init__(
            sample_rate, window_seconds, shift_seconds, preemphasis, bands, differences, notch_hz
        )
        if not 0 < cepstra < bands:
            raise InputError(
                f"features.cepstra must be between 1 and {bands - 1}, one less than features.bands"
            )
        self.arguments.update(cepstra=cepstra, lifter=lifter, energy_floor_db=energy_floor_db)
        self.energy_floor_db = energy_floor_db
        self.dimensions = (cepstra + 1) * (1 + differences)
        gains = 1 + lifter / 2 * torch.sin(math.pi * torch.arange(1, cepstra + 1) / lifter) if lifter else 1
        transform = cepstral_cosines(cepstra, bands) * gains
        self.register_buffer("transform", transform, persistent=False)

    def static_features(self, waveform: Tensor) -> Tensor:
        frames = self.frames(waveform)
        energy = normalised_log_energy(frames.square().sum(-1, keepdim=True), self.energy_floor_db)
        return torch.cat([self.log_bands(frames) @ self.transform, energy], -1)
