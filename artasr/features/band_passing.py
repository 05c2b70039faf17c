"""Splitting a waveform into frequency bands of equal width on the mel scale."""

import math

import torch
from torch import Tensor

from artasr.features.signals import centred_convolution

_TAPS = 255


def band_passed(waveform: Tensor, sample_rate: int, bands: int) -> Tensor:
    """Map (..., samples) to (bands, ..., samples), lowest first. The bands have no delay, and add up to the whole."""
    edges_hz = 700 * torch.linspace(0, math.log1p(sample_rate / 1400), bands + 1, dtype=torch.float64).expm1()
    shares, times = 2 * edges_hz[:, None] / sample_rate, torch.arange(_TAPS) - _TAPS // 2
    low_passes = shares * (shares * times).sinc() * torch.blackman_window(_TAPS, periodic=False)
    filters = low_passes.diff(dim=0).to(waveform).view(bands, *[1] * (waveform.dim() - 1), _TAPS)
    return centred_convolution(waveform[None], filters)
