"""Added noise, for experiments on robustness."""

import math
import zlib
from dataclasses import dataclass

import torch
from torch import Tensor

from artasr.errors import InputError

_BABBLE_VOICES = 3


@dataclass(frozen=True)
class Noise:
    """Noise from `low_hz` to `high_hz`, `snr_db` below the whole recording's power.

    Attributes:
        kind: "gaussian" is flat and steady, and "bursts" is the same switched on and off. "siren" is a tone that
            sweeps the band. "babble" is the recording itself, played backwards in several voices.
        band_share: if given, each recording's noise lies in a band of its own, which takes this share of the range on
            the mel scale.
    """

    snr_db: float
    low_hz: float = 0
    high_hz: float | None = None
    kind: str = "gaussian"
    band_share: float | None = None

    def added_to(self, waveform: Tensor, sample_rate: int) -> Tensor:
        """A recording always gets the same noise, so that systems are compared on the same audio."""
        generator = torch.Generator().manual_seed(zlib.crc32(waveform.numpy().tobytes()))
        low_hz, high_hz = self._band(sample_rate, generator)
        frequencies = torch.fft.rfftfreq(len(waveform), 1 / sample_rate)
        inside = (frequencies > low_hz) & (frequencies <= high_hz)
        if not inside.any():
            raise InputError(f"at {sample_rate} Hz it has no room for the noise's band; lower noise.low_hz")
        times = torch.arange(len(waveform), dtype=torch.float64) / sample_rate
        if self.kind == "siren":
            swing = _cycles(times, 1, 3, generator)
            source = (
                2 * math.pi * (low_hz + (high_hz - low_hz) * (1 + swing) / 2).cumsum(0) / sample_rate
            ).sin()
        elif self.kind == "babble":
            shifts = torch.randint(len(waveform), [_BABBLE_VOICES], generator=generator).tolist()
            source = torch.stack([waveform.flip(0).roll(shift) for shift in shifts]).sum(0)
        else:
            source = torch.randn(len(waveform), generator=generator)
            if self.kind == "bursts":
                source = source * (_cycles(times, 2, 6, generator) > 0)
        noise = torch.fft.irfft(torch.fft.rfft(source.to(waveform)) * inside, len(waveform))
        return waveform + noise * (
            waveform.norm() / noise.norm().clamp_min(1e-20) * 10 ** (-self.snr_db / 20)
        )

    def _band(self, sample_rate: int, generator: torch.Generator) -> tuple[float, float]:
        high_hz = min(self.high_hz or math.inf, sample_rate / 2)
        if self.band_share is None:
            return self.low_hz, high_hz
        # Mel is proportional to log(700 + hertz).
        low, high = math.log(700 + self.low_hz), math.log(700 + high_hz)
        start = low + (1 - self.band_share) * (high - low) * float(torch.rand((), generator=generator))
        return math.exp(start) - 700, math.exp(start + self.band_share * (high - low)) - 700


def _cycles(times: Tensor, lowest_hz: float, highest_hz: float, generator: torch.Generator) -> Tensor:
    """Make a sine wave of a random phase, and a random frequency in the range."""
    place, phase = torch.rand(2, generator=generator).tolist()
    return (2 * math.pi * ((lowest_hz + place * (highest_hz - lowest_hz)) * times + phase)).sin()
