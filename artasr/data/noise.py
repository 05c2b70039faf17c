"""Added noise, for experiments on robustness."""

import math
import zlib
from dataclasses import dataclass

import torch
from torch import Tensor

from artasr.errors import InputError


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, flat from `low_hz` to `high_hz`, `snr_db` below the whole recording's power."""

    snr_db: float
    low_hz: float = 0
    high_hz: float | None = None

    def added_to(self, waveform: Tensor, sample_rate: int) -> Tensor:
        """A recording always gets the same noise, so that systems are compared on the same audio."""
        generator = torch.Generator().manual_seed(zlib.crc32(waveform.numpy().tobytes()))
        frequencies = torch.fft.rfftfreq(len(waveform), 1 / sample_rate)
        inside = (frequencies > self.low_hz) & (frequencies <= (self.high_hz or math.inf))
        if not inside.any():
            raise InputError(f"at {sample_rate} Hz it has no room for the noise's band; lower noise.low_hz")
        noise = torch.fft.irfft(
            torch.fft.rfft(torch.randn(len(waveform), generator=generator)) * inside, len(waveform)
        )
        return waveform + noise * (waveform.norm() / noise.norm() * 10 ** (-self.snr_db / 20))
