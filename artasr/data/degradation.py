"""Making clean speech sound as real recordings do, for training: a room, noise, a microphone, a line and a codec.

Nothing here moves the speech in time, so a clean recording's alignment holds for its degraded copies.
"""

import io
import zlib
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its `fft` only when that is used
import soundfile
import torch
from torch import Tensor

from artasr.features.front_end import resample
from artasr.values import Count, Share

TELEPHONE_RATE = 8000
_PEAK = 0.7  # leaves a codec room to overshoot
_LINE_CODECS = ("PCM_16", "ULAW", "ULAW", "GSM610", "IMA_ADPCM")
_FILE_CODECS = (("MP3", "MPEG_LAYER_III"), ("OGG", "VORBIS"), ("OGG", "OPUS"))
_FILE_CODEC_RATES = (8000, 16_000, 24_000, 48_000)  # that all of these take


@dataclass(frozen=True)
class Degradation:
    """How often each kind of harm is done to a recording. Its strength is drawn anew each time.

    Attributes:
        copies: the degraded copies of the training set. 0 turns degradation off.
        share: of the batches that come from those copies.
        reverberation: the probability of a room, whose reverberation time is from 0.15 to 0.9 s.
        noise: the probability of hiss, hum or babble, from 5 to 30 dB below the speech.
        telephone: the probability of a telephone line.
        codec: the probability of MP3, Vorbis or Opus, for a recording that gets no telephone line.
    """

    copies: Count = 0
    share: Share = 0.6
    reverberation: Share = 0.4
    noise: Share = 0.55
    telephone: Share = 0.3
    codec: Share = 0.2

    def copy(self, number: int) -> "DegradedCopy":
        return DegradedCopy(self.reverberation, self.noise, self.telephone, self.codec, number)


@dataclass(frozen=True)
class DegradedCopy:
    """One of a corpus's degraded copies. The same recording always gets the same harm in it."""

    reverberation: float
    noise: float
    telephone: float
    codec: float
    number: int

    def added_to(self, waveform: Tensor, sample_rate: int) -> Tensor:
        samples = waveform.numpy()
        if not samples.any():
            return waveform
        random = np.random.default_rng([zlib.crc32(samples.tobytes()), self.number])
        if random.random() < self.reverberation:
            samples = in_room(samples, sample_rate, random)
        if random.random() < self.noise:
            samples = with_noise(samples, sample_rate, random)
        samples = _filtered(samples, sample_rate, random_gains(random, 4))
        samples *= _PEAK / np.abs(samples).max() * 10 ** -random.uniform(0, 1)
        if random.random() < self.telephone:
            low_hz, high_hz = random.choice([1, random.uniform(150, 350)]), random.uniform(3300, 4300)
            samples = over_telephone(samples, sample_rate, low_hz, high_hz, str(random.choice(_LINE_CODECS)))
        elif random.random() < self.codec and sample_rate in _FILE_CODEC_RATES:
            container, codec = _FILE_CODECS[random.integers(len(_FILE_CODECS))]
            samples = _coded(samples, sample_rate, container, codec, random.uniform(0.7, 0.97))
        return torch.from_numpy(samples.astype(np.float32))


Gains = tuple[np.ndarray, np.ndarray]  # frequencies in Hz, and the gain at each in dB


def random_gains(random: np.random.Generator, spread_db: float, tilt_db: float = 0) -> Gains:
    """Draw a smooth frequency response, which rises by `tilt_db` an octave."""
    octaves = np.arange(-4, 4.5, 0.5)
    return 1000 * 2**octaves, tilt_db * octaves + spread_db * random.standard_normal(len(octaves))


def in_room(samples: np.ndarray, rate: int, random: np.random.Generator) -> np.ndarray:
    """Convolve with the direct sound and a tail of decaying noise, which is Polack's statistical model of a room."""
    seconds, direct_db = random.uniform(0.15, 0.9), random.uniform(0, 18)
    times = np.arange(round(seconds * rate)) / rate
    tail = _filtered(random.standard_normal(len(times)), rate, random_gains(random, 2, -1))
    response = tail * 10 ** (-3 * times / seconds) * (times > random.uniform(0.002, 0.015))
    response *= 10 ** (-direct_db / 20) / np.linalg.norm(response)
    response[0] = 1
    size = scipy.fft.next_fast_len(len(samples) + len(response), True)
    return scipy.fft.irfft(
        scipy.fft.rfft(samples, size) * scipy.fft.rfft(response.astype(np.float32), size), size
    )[: len(samples)]


def with_noise(samples: np.ndarray, rate: int, random: np.random.Generator) -> np.ndarray:
    """Add coloured noise, whose level may wander, with mains hum or babble at times."""
    count, kind = len(samples), random.random()
    if kind < 0.25:  # played backwards and many times over, the speech holds no words
        voices = [np.roll(samples[::-1], shift) for shift in random.integers(count, size=6)]
        noise = _filtered(np.sum(voices, 0), rate, random_gains(random, 5))
    else:
        gains = random_gains(random, 5, random.uniform(-6, 0))
        noise = _filtered(random.standard_normal(count, np.float32), rate, gains)
    if kind > 0.85:
        phases = 2 * np.pi * random.choice([50, 60]) * np.arange(count) / rate
        noise += noise.std() * sum(random.random() * np.sin(order * phases) for order in (1, 2, 3, 5))
    if random.random() < 0.4:
        levels = random.standard_normal(2 + round(count / rate * random.uniform(0.5, 8)))
        noise *= np.exp(0.6 * np.interp(np.linspace(0, len(levels) - 1, count), range(len(levels)), levels))
    level = np.linalg.norm(samples) * 10 ** (-random.uniform(5, 30) / 20)
    return samples + noise * (level / max(float(np.linalg.norm(noise)), 1e-12))


def over_telephone(
    samples: np.ndarray, rate: int, low_hz: float = 300, high_hz: float = 3400, codec: str = "ULAW"
) -> np.ndarray:
    """Filter to the telephone band, code at 8 kHz, and return to `rate`. The defaults are those of G.711."""
    edges = np.array([low_hz / 3, low_hz, high_hz, 1.15 * high_hz])
    narrow = _resampled(_filtered(samples, rate, (edges, np.array([-50, 0, 0, -60]))), rate, TELEPHONE_RATE)
    return _with_length(
        _resampled(_coded(narrow, TELEPHONE_RATE, "WAV", codec), TELEPHONE_RATE, rate), len(samples)
    )


def _filtered(samples: np.ndarray, rate: int, gains: Gains) -> np.ndarray:
    """Filter with zero phase."""
    size = scipy.fft.next_fast_len(len(samples) + rate // 20, True)
    decibels = np.interp(np.fft.rfftfreq(size, 1 / rate), *gains).astype(np.float32)
    return scipy.fft.irfft(scipy.fft.rfft(samples, size) * 10 ** (decibels / 20), size)[: len(samples)]


def _coded(
    samples: np.ndarray, rate: int, container: str, codec: str, compression: float | None = None
) -> np.ndarray:
    with io.BytesIO() as file:
        soundfile.write(
            file, samples.clip(-1, 1), rate, codec, format=container, compression_level=compression
        )
        file.seek(0)
        return _with_length(soundfile.read(file, dtype="float32")[0], len(samples))


def _resampled(samples: np.ndarray, old_rate: int, new_rate: int) -> np.ndarray:
    return resample(torch.from_numpy(samples.astype(np.float32)), old_rate, new_rate).numpy()


def _with_length(samples: np.ndarray, count: int) -> np.ndarray:
    return np.pad(samples[:count], (0, max(count - len(samples), 0)))
