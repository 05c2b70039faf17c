"""From gestures to smooth, co-articulated movement."""

import numpy as np
from scipy.linalg import solveh_banded

from artasr.data.demo.speakers import Speaker
from artasr.data.demo.timing import FRAME_RATE, Plan
from artasr.data.demo.tract import ARTICULATORS, REFERENCE_LENGTH_MM

_IS_PLACE = np.array([name.endswith("place") for name in ARTICULATORS])


def articulate(plan: Plan, speaker: Speaker, rng: np.random.Generator) -> np.ndarray:
    """Tracks in millimetres: (frames, articulators)."""
    table = np.array([[gesture.targets[name] for name in ARTICULATORS] for gesture in plan.gestures])
    targets, firmness = table[..., 0], table[..., 1]
    # Errors grow with the target, so that closures still close and narrow gaps stay open.
    spread = np.where(_IS_PLACE, 0.045, 0.14) * targets
    targets = targets + spread * (speaker.habits + rng.normal(size=targets.shape))
    targets, firmness = targets.repeat(plan.frames, 0), firmness.repeat(plan.frames, 0)
    time_constant = speaker.sluggishness_ms * FRAME_RATE / 1000
    tracks = [_smooth(*columns, time_constant) for columns in zip(targets.T, firmness.T, strict=True)]
    # Rounded here, so that the tube is driven by exactly the numbers that are written.
    return np.round(np.stack(tracks, 1) * speaker.length_mm / REFERENCE_LENGTH_MM, 2)


def _smooth(targets: np.ndarray, firmness: np.ndarray, time_constant: float) -> np.ndarray:
    """The x that minimises the sum of firmness (x - target)² + 2 (T x')² + (T² x'')², with T in frames.

    This is a critically damped movement that looks as far ahead as back, so it has no delay.
    """
    bands = np.zeros((3, len(targets)))  # of the normal equations: the diagonal, and two below it
    bands[0] = firmness
    for stencil in (np.sqrt(2) * time_constant * np.array([-1, 1]), time_constant**2 * np.array([1, -2, 1])):
        for band in range(len(stencil)):
            products = stencil[band:] * stencil[: len(stencil) - band]
            bands[band, : len(targets) - band] += np.convolve(
                np.ones(len(targets) - len(stencil) + 1), products
            )
    return solveh_banded(bands, firmness * targets, lower=True)
