"""Where one user puts boundaries, as a correction to where a model does.

A boundary's move is a sum of weights for what is known of it: the classes of the sounds on either side, their pair,
the phones themselves, which of them is the longer, and where the spectrogram has landmarks nearby. Ridge regression
lets a rare phone fall back on its class. It minimises absolute errors, since a few boundaries are far off for other
reasons, such as a wrong pronunciation.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from artasr.decoding.boundaries import Boundaries, landmarks
from artasr.formats.labels import Interval
from artasr.formats.sound_classes import PAUSE, features_of, sound_class

_ROUNDS = 20  # of reweighted least squares
_RIDGE_BOUNDARIES = 32
_USUAL_ERROR_SECONDS = 0.005  # below which an error counts by its square
_USUAL_SPREAD_SECONDS, _USUAL_PHONE_SECONDS, _LONG_PHONE_SECONDS = 0.01, 0.06, 0.2
_USUAL_LANDMARK_SECONDS = 0.007


class Place(NamedTuple):
    """A boundary as a model placed it: between two phones, and with a standard deviation."""

    before: Interval
    after: Interval
    spread: float
    landmarks: Mapping[str, float] = {}  # the seconds from it to each


def places_of(
    phones: Sequence[Interval], spreads: Sequence[float], spectra: np.ndarray, step_seconds: float
) -> list[Place]:
    """Describe the boundaries between an utterance's phones, whose times count from the start of its `spectra`."""
    found = Boundaries(np.array([phone.start for phone in phones[1:]]), np.array(spreads))
    marks = landmarks(found, spectra, step_seconds)
    rows = (dict(zip(marks, row, strict=True)) for row in np.transpose(list(marks.values())).tolist())
    return list(map(Place, phones, phones[1:], spreads, rows))


class Conventions(NamedTuple):
    weights: Mapping[str, float]  # seconds, for a boundary of the usual uncertainty

    @classmethod
    def fitted(cls, places: Sequence[Place], moves: Sequence[float]) -> Self:
        """`moves` are the seconds by which the user's boundaries lie later."""
        from scipy.sparse import csr_array, diags_array, eye_array  # only adaptation waits for these
        from scipy.sparse.linalg import spsolve

        columns: dict[str, int] = {}
        cells = [
            (value, row, columns.setdefault(trait, len(columns)))
            for row, place in enumerate(places)
            for trait, value in _traits(place).items()
        ]
        values, *indices = zip(*cells, strict=True)
        design, targets, weights = (
            csr_array((values, tuple(indices))),
            np.array(moves),
            np.zeros(len(columns)),
        )
        for _ in range(_ROUNDS):
            trust = _USUAL_ERROR_SECONDS / np.abs(targets - design @ weights).clip(_USUAL_ERROR_SECONDS)
            weighted = design.T @ diags_array(trust)
            normal = weighted @ design + _RIDGE_BOUNDARIES * eye_array(len(columns))
            weights = spsolve(normal.tocsc(), weighted @ targets)
        return cls(dict(zip(columns, weights.tolist(), strict=True)))

    def move(self, place: Place) -> float:
        """Give the seconds to add to a boundary."""
        return sum(self.weights.get(trait, 0.0) * value for trait, value in _traits(place).items())


def _traits(place: Place) -> dict[str, float]:
    """A boundary that the model is unsure of moves further, and people put such a one by the phones' durations."""
    before, after, freedom = place.before.label, place.after.label, place.spread / _USUAL_SPREAD_SECONDS
    left, right = sound_class(before), sound_class(after)
    left_voicing, right_voicing = ((features_of(phone) or {}).get("voicing") for phone in (before, after))
    classes = "any", f"from {left}", f"to {right}", f"{left} to {right}"
    names = (
        *classes,
        f"{left_voicing} {left} to {right_voicing} {right}",
        *(f"from /{before}/", f"to /{after}/", f"/{before}/ to {right}", f"{left} to /{after}/"),
    )
    traits = dict.fromkeys(names, math.sqrt(freedom))
    for landmark, seconds in place.landmarks.items():
        traits |= {f"{name}, {landmark}": seconds / _USUAL_LANDMARK_SECONDS for name in classes}
    if PAUSE not in (left, right):
        first, second = (min(end - start, _LONG_PHONE_SECONDS) for start, end, _ in place[:2])
        lean = freedom * (second - first) / _USUAL_PHONE_SECONDS
        traits |= {"to the longer": lean, f"{left} to a longer {right}": lean}
    return traits
