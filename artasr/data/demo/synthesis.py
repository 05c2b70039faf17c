"""One utterance, from words to sound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from artasr.data.demo.articulation import articulate
from artasr.data.demo.sources import HOP, SAMPLE_RATE, excite
from artasr.data.demo.speakers import Speaker
from artasr.data.demo.timing import plan_utterance
from artasr.data.demo.tract import cross_sections
from artasr.data.demo.tube import transfer_functions
from artasr.formats.labels import Interval

_BLOCK = 512  # samples: an output window, and before it enough of the source for the formants to die away
_HERTZ = fft.rfftfreq(_BLOCK, 1 / SAMPLE_RATE)
_WINDOW = np.hanning(2 * HOP + 1)[:-1].astype(np.float32)
_FRICATION_GAIN = 0.25
# Radiation raises high frequencies by 6 dB an octave; above 2 kHz, the fall of turbulence cancels that.
_FRICATION_SHAPE = (1j * _HERTZ / (2000 + 1j * _HERTZ)).astype(np.complex64)


class Utterance(NamedTuple):
    waveform: np.ndarray  # at SAMPLE_RATE
    tracks: np.ndarray  # (frames, ARTICULATORS) in millimetres; frame k is at k / FRAME_RATE seconds
    words: list[Interval]
    phones: list[Interval]  # with the silences, so they cover the whole waveform


def synthesise(words: Sequence[str], speaker: Speaker, rng: np.random.Generator) -> Utterance:
    """Say some words of the demo's lexicon."""
    plan = plan_utterance(words, speaker.rate, rng)
    tracks = articulate(plan, speaker, rng)
    speech = _filter(*excite(plan, speaker, rng), tracks, speaker.length_mm)
    return Utterance(_record(speech, speaker, rng), tracks, plan.words, plan.phones)


def _filter(glottal: np.ndarray, frication: np.ndarray, tracks: np.ndarray, length_mm: float) -> np.ndarray:
    """Pass the sources through each frame's tube, and cross-fade outputs centred on the frames' times."""
    blocks = [
        sliding_window_view(np.pad(s, (_BLOCK - HOP, HOP)), _BLOCK)[::HOP] for s in (glottal, frication)
    ]
    sounding = blocks[0].any(1) | blocks[1].any(1)
    from_glottis, from_constriction = transfer_functions(
        *cross_sections(tracks[sounding], length_mm), length_mm, _HERTZ
    )
    from_constriction *= _FRICATION_SHAPE
    # The tract shapes frication, but its level is the gesture's: there is no model of the air's speed.
    from_constriction *= _FRICATION_GAIN / np.sqrt(np.mean(np.abs(from_constriction) ** 2, 1, keepdims=True))
    spectra = from_glottis * fft.rfft(blocks[0][sounding]) + from_constriction * fft.rfft(blocks[1][sounding])
    pieces = np.zeros((len(tracks), 2 * HOP), np.float32)
    pieces[sounding] = fft.irfft(spectra)[:, -2 * HOP :] * _WINDOW
    return (pieces[:-1, HOP:] + pieces[1:, :HOP]).ravel()


def _record(speech: np.ndarray, speaker: Speaker, rng: np.random.Generator) -> np.ndarray:
    """Add the room's noise, and the channel's tilt and gain. Neither filter delays the sound."""
    size = fft.next_fast_len(len(speech), real=True)
    hertz = fft.rfftfreq(size, 1 / SAMPLE_RATE).astype(np.float32)
    pink = 1 / np.sqrt(hertz + 200)
    pink *= speech.std() * 10 ** (-speaker.signal_to_noise_db / 20) / np.sqrt(np.mean(pink**2))
    spectrum = fft.rfft(speech, size) + pink * fft.rfft(rng.standard_normal(size, np.float32))
    channel = (hertz + 200) ** (speaker.channel_tilt_db / 6) * hertz**2 / (hertz**2 + 50**2)
    waveform = fft.irfft(spectrum * channel, size)[: len(speech)]
    return waveform * (rng.uniform(0.4, 0.8) / np.abs(waveform).max())
