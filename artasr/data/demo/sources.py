"""What excites the tube: the voice and aspiration at the glottis, and frication at the constriction."""

import numpy as np

from artasr.data.demo.speakers import Speaker
from artasr.data.demo.timing import FRAME_RATE, Plan

SAMPLE_RATE = 16_000
HOP = SAMPLE_RATE // FRAME_RATE
_BURST_SECONDS = 0.012
_OVERSAMPLING = 4  # the glottis shuts abruptly, which would alias


def excite(plan: Plan, speaker: Speaker, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The glottal source and the frication source, from the first frame's time to the last's."""
    levels = np.array([(g.voicing, g.aspiration, g.frication) for g in plan.gestures])
    levels *= rng.lognormal(0, 0.15, levels.shape)
    voicing, aspiration, frication = levels.repeat(plan.frames, 0).T
    age = np.concatenate([np.arange(n) * g.released for g, n in zip(plan.gestures, plan.frames, strict=True)])
    frication *= np.exp(-age / (_BURST_SECONDS * FRAME_RATE))
    voicing = np.convolve(voicing, [0.25, 0.5, 0.25], "same")
    aspiration += speaker.breathiness * voicing

    voice = _glottal_pulses(_intonation(len(voicing), speaker, rng), speaker.open_quotient)
    breath, turbulence = rng.standard_normal((2, len(voice)), np.float32)
    glottal = _upsample(voicing, HOP) * voice + 0.02 * _upsample(aspiration, HOP) * breath
    return glottal, _upsample(frication, HOP) * turbulence


def _intonation(frames: int, speaker: Speaker, rng: np.random.Generator) -> np.ndarray:
    """Pitch in hertz at each frame: a slow fall, a few accents, and jitter."""
    time = np.arange(frames) / FRAME_RATE
    accents = 0.07 * np.sin(2 * np.pi * (rng.uniform(1.5, 3) * time + rng.random()))
    fall = np.linspace(0.12, -0.12, frames)
    return speaker.pitch_hz * np.exp(
        rng.normal(0, 0.04) + fall + accents + rng.normal(0, speaker.jitter, frames)
    )


def _glottal_pulses(pitch_hz: np.ndarray, open_quotient: float) -> np.ndarray:
    """The slope of the flow x² - x³ (Rosenberg's pulse), since radiation from the lips differentiates."""
    phase = _upsample(np.cumsum(pitch_hz) / FRAME_RATE, HOP * _OVERSAMPLING)
    x = (phase - np.floor(phase)) / np.float32(open_quotient)
    pulses = (x * (2 - 3 * x) * (x < 1)).reshape(-1, _OVERSAMPLING)
    return sum(pulses.T[1:], pulses.T[0]) / _OVERSAMPLING


def _upsample(values: np.ndarray, factor: int) -> np.ndarray:
    values = values.astype(np.float32)[:, None]
    return (values[:-1] + np.diff(values, axis=0) * np.arange(factor, dtype=np.float32) / factor).ravel()
