"""Spectra from short windows, which show when a sound changes more exactly than a model's features do."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from artasr.features.front_end import resample
from artasr.features.mel import LogMel

_HIGHEST_RATE = 16_000
_DEPTH = 7.0  # natural logs below a band's mean power, at which changes cease to count


def fine_spectra(waveform: Tensor, sample_rate: int) -> tuple[np.ndarray, float]:
    """Give (steps, bands) log mel spectra, and the seconds from one to the next."""
    front_end = _front_end(min(sample_rate, _HIGHEST_RATE))
    spectra = front_end(resample(waveform.detach().float().cpu(), sample_rate, front_end.sample_rate))
    floors = spectra.logsumexp(0) - np.log(len(spectra)) - _DEPTH
    return torch.logaddexp(spectra, floors).numpy(), front_end.frame_seconds


@cache
def _front_end(sample_rate: int) -> LogMel:
    with torch.inference_mode(False):
        return LogMel(sample_rate, window_seconds=0.01, shift_seconds=0.005, bands=20)
