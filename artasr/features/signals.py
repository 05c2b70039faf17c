"""The few signal operations that every model needs, in plain torch. The tests find them equal to torchaudio's.

torchaudio's are not called, because its build on PyPI cannot even be imported beside a CPU-only torch.
"""

import math
import warnings
from importlib import import_module
from types import ModuleType

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv1d, pad

from artasr.errors import InputError

_ZERO_CROSSINGS, _PASS_BAND = 32, 0.98  # of the resampler's sinc, on each side; and of the lower Nyquist rate
# Slaney's mel scale is linear up to a knee, and logarithmic above it.
_KNEE_HZ, _HZ_A_MEL, _LOG_HZ_A_MEL = 1000.0, 200.0 / 3, math.log(6.4) / 27


def torchaudio_module(name: str) -> ModuleType:
    """Import a part of torchaudio, for the options that do need it."""
    try:
        return import_module(f"torchaudio.{name}")
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(
            f"torchaudio does not load beside torch {torch.__version__}; uninstall it, and install it from the "
            "same source as torch, such as --index-url https://download.pytorch.org/whl/cpu"
        ) from error


def sinc_resample(waveform: Tensor, old_rate: int, new_rate: int) -> Tensor:
    """Interpolate (..., samples) by a Hann-windowed sinc, with a filter for each phase of the output."""
    if old_rate == new_rate:
        return waveform
    stride, phases = (int(rate) // math.gcd(int(old_rate), int(new_rate)) for rate in (old_rate, new_rate))
    crossings_a_period = min(stride, phases) * _PASS_BAND
    reach = math.ceil(_ZERO_CROSSINGS * stride / crossings_a_period)
    taps = torch.arange(-reach, reach + stride, dtype=waveform.dtype, device=waveform.device) / stride
    outputs = torch.arange(phases, dtype=waveform.dtype, device=waveform.device) / phases
    distances = (taps - outputs[:, None, None]) * crossings_a_period
    angles = distances.clamp(-_ZERO_CROSSINGS, _ZERO_CROSSINGS) * math.pi
    window = (angles / _ZERO_CROSSINGS / 2).cos().square() * (crossings_a_period / stride)
    filters = (angles.sin() / angles).masked_fill(angles == 0, 1) * window
    samples = waveform.shape[-1]
    by_phase = conv1d(pad(waveform.reshape(-1, 1, samples), (reach, reach + stride)), filters, stride=stride)
    # The count is rounded to float32 first, as it was when the released models were trained.
    count = math.ceil(np.float32(phases * samples / stride))
    return by_phase.mT.flatten(1)[:, :count].reshape(*waveform.shape[:-1], -1)


def mel_filters(fft_size: int, bands: int, sample_rate: int, slaney: bool = False) -> Tensor:
    """Give (fft_size / 2 + 1, bands) triangles up to half the rate: HTK's of height 1, or Slaney's of area 1."""
    if slaney:
        knee = _KNEE_HZ / _HZ_A_MEL
        mels = torch.linspace(0, knee + math.log(sample_rate / 2 / _KNEE_HZ) / _LOG_HZ_A_MEL, bands + 2)
        corners = torch.where(mels < knee, _HZ_A_MEL * mels, _KNEE_HZ * (_LOG_HZ_A_MEL * (mels - knee)).exp())
    else:
        mels = torch.linspace(0, 2595 * math.log10(1 + sample_rate / 2 / 700), bands + 2)
        corners = 700 * (10.0 ** (mels / 2595) - 1)
    hertz = torch.linspace(0, sample_rate // 2, fft_size // 2 + 1)[:, None]
    lows, peaks, highs = corners[:-2], corners[1:-1], corners[2:]
    filters = torch.minimum((hertz - lows) / (peaks - lows), (highs - hertz) / (highs - peaks)).clamp_min(0)
    if not filters.any(0).all():
        warnings.warn(f"some of {bands} mel bands hold no frequency of the spectrum; use fewer", stacklevel=2)
    return filters * (2 / (highs - lows)) if slaney else filters


def cepstral_cosines(cepstra: int, bands: int) -> Tensor:
    """Give the (bands, cepstra) columns of the orthonormal DCT-II that follow the constant one."""
    centres, orders = torch.arange(bands) + 0.5, torch.arange(1.0, cepstra + 1)[:, None]
    return ((math.pi / bands * centres * orders).cos() * math.sqrt(2 / bands)).T


def centred_convolution(waveform: Tensor, filters: Tensor) -> Tensor:
    """Convolve along the last axis by the FFT, and keep the waveform's length."""
    samples, taps = waveform.shape[-1], filters.shape[-1]
    spectra = (torch.fft.rfft(part, samples + taps - 1) for part in (waveform, filters))
    return torch.fft.irfft(torch.mul(*spectra), samples + taps - 1).narrow(-1, (taps - 1) // 2, samples)


def mask_along_axis_iid(values: Tensor, longest: int, filling: float, axis: int) -> Tensor:
    """Fill a random run shorter than `longest` along one of the last two axes, in each matrix, as SpecAugment does."""
    if longest < 1:
        return values
    size = values.shape[axis]
    widths = torch.rand(*values.shape[:-2], 1, 1, dtype=values.dtype, device=values.device) * longest
    starts = (torch.rand_like(widths) * (size - widths)).long()
    places = torch.arange(size, device=values.device).view((-1, 1) if axis == values.dim() - 2 else (1, -1))
    return values.masked_fill((places >= starts) & (places < starts + widths.long()), filling)
