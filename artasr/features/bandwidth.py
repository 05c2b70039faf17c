"""How high a recording's spectrum reaches, whatever its sample rate."""

from functools import cache

import numpy as np
from torch import Tensor

_WINDOWS, _WINDOW_SECONDS = 48, 0.016
_SPEECH_HZ = (300, 3000)
_EMPTY_DB = 40  # a frequency this far below the usual level in the speech band is empty
_NARROWER = 0.65  # a share of the bandwidth that telephone speech is below, and lossy coding is above


def bandwidth(waveform: Tensor, sample_rate: int) -> float:
    """Estimate the frequency, in Hz, above which the recording has next to no energy."""
    width = round(_WINDOW_SECONDS * sample_rate)
    if len(waveform) < width or sample_rate < 2 * _SPEECH_HZ[1]:
        return sample_rate / 2
    windows = waveform.unfold(0, width, max((len(waveform) - width) // _WINDOWS, 1))
    spectra = np.fft.rfft(windows.float().numpy(force=True) * _taper(width))
    powers, hertz = np.square(np.abs(spectra)).mean(0), np.fft.rfftfreq(width, 1 / sample_rate)
    speech = np.sort(powers[(hertz >= _SPEECH_HZ[0]) & (hertz <= _SPEECH_HZ[1])])
    usual = np.interp((len(speech) - 1) / 4, np.arange(len(speech)), speech)  # the lower quartile
    return float(hertz[powers >= usual * 10 ** (-_EMPTY_DB / 10)].max())


@cache
def _taper(width: int) -> np.ndarray:
    return np.blackman(width + 1)[:-1].astype(np.float32)


def narrow_band_problem(own_hz: float, model_hz: float) -> str | None:
    """Word a warning if a recording's bandwidth is well below that of the model's training data."""
    if own_hz >= _NARROWER * model_hz:
        return None
    return (
        f"its band is narrower than the model's, up to {own_hz / 1000:.1f} kHz against {model_hz / 1000:.1f}, "
        "so expect more errors; use the original recording, or train with features.sample_rate=8000"
    )
