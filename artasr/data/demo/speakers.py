"""What makes one synthetic speaker differ from another."""

from dataclasses import dataclass

import numpy as np

from artasr.data.demo.tract import ARTICULATORS, REFERENCE_LENGTH_MM


@dataclass(frozen=True)
class Speaker:
    length_mm: float = REFERENCE_LENGTH_MM  # from glottis to lips
    pitch_hz: float = 115.0
    rate: float = 1.0
    open_quotient: float = 0.6  # the part of each period for which the glottis is open
    breathiness: float = 0.1  # aspiration during voicing
    jitter: float = 0.01  # relative
    sluggishness_ms: float = 14.0  # the time constant of a firmly held articulator
    habits: tuple[float, ...] = (0.0,) * len(ARTICULATORS)  # lasting bias of targets, in standard deviations
    channel_tilt_db: float = 0.0  # an octave
    signal_to_noise_db: float = 30.0


def draw_speaker(gender: str, rng: np.random.Generator) -> Speaker:
    """A random speaker of gender "f" or "m"."""
    female = gender == "f"
    return Speaker(
        length_mm=rng.uniform(146, 160) if female else rng.uniform(166, 182),
        pitch_hz=rng.uniform(175, 235) if female else rng.uniform(95, 140),
        rate=rng.uniform(0.85, 1.2),
        open_quotient=rng.uniform(0.55, 0.75) if female else rng.uniform(0.45, 0.65),
        breathiness=rng.uniform(0.05, 0.25),
        jitter=rng.uniform(0.005, 0.02),
        sluggishness_ms=rng.uniform(12, 17),
        habits=tuple(rng.normal(0, 0.8, len(ARTICULATORS)).tolist()),
        channel_tilt_db=rng.uniform(-1.5, 1.5),
        signal_to_noise_db=rng.uniform(18, 32),
    )
