"""Where one user puts boundaries, as a correction to where a model does.

A boundary's move is a sum of weights for what is known of it: the classes of the sounds on either side, their pair,
and the phones themselves. Ridge regression lets a rare phone fall back on its class. It minimises absolute errors,
since a few boundaries are far off for other reasons, such as a wrong pronunciation.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from artasr.formats.sound_classes import features_of, sound_class

_ROUNDS = 20  # of reweighted least squares
_USUAL_ERROR_SECONDS = 0.005  # below which an error counts by its square
_USUAL_SPREAD_SECONDS = 0.01
_RIDGE_BOUNDARIES = 8


class Correction(NamedTuple):
    """A boundary as a model placed it, between two phones, and the seconds by which the user's lies later."""

    before: str
    after: str
    spread: float
    move: float


class Conventions(NamedTuple):
    weights: Mapping[str, float]  # seconds, for a boundary of the usual uncertainty

    @classmethod
    def fitted(cls, corrections: Sequence[Correction]) -> Self:
        from scipy.sparse import csr_array, diags_array, eye_array  # only adaptation waits for these
        from scipy.sparse.linalg import spsolve

        columns: dict[str, int] = {}
        cells = [
            (_freedom(spread), row, columns.setdefault(trait, len(columns)))
            for row, (before, after, spread, _) in enumerate(corrections)
            for trait in _traits(before, after)
        ]
        values, *places = zip(*cells, strict=True)
        design, moves = csr_array((values, tuple(places))), np.array([one.move for one in corrections])
        weights = np.zeros(len(columns))
        for _ in range(_ROUNDS):
            trust = _USUAL_ERROR_SECONDS / np.abs(moves - design @ weights).clip(_USUAL_ERROR_SECONDS)
            weighted = design.T @ diags_array(trust)
            normal = weighted @ design + _RIDGE_BOUNDARIES * eye_array(len(columns))
            weights = spsolve(normal.tocsc(), weighted @ moves)
        return cls(dict(zip(columns, weights.tolist(), strict=True)))

    def moves(self, labels: Sequence[str], spreads: np.ndarray) -> np.ndarray:
        """Give the seconds to add to each boundary between these phones."""
        sums = [sum(self.weights.get(trait, 0.0) for trait in _traits(*pair)) for pair in pairwise(labels)]
        return np.array(sums) * _freedom(spreads)


def _freedom(spreads: Any) -> Any:
    """A boundary that the model is unsure of moves further."""
    return np.sqrt(spreads / _USUAL_SPREAD_SECONDS)


def _traits(before: str, after: str) -> Iterator[str]:
    left, right = sound_class(before), sound_class(after)
    voicings = ((features_of(phone) or {}).get("voicing") for phone in (before, after))
    yield from ("any", f"from {left}", f"to {right}", f"{left} to {right}")
    yield f"{next(voicings)} {left} to {next(voicings)} {right}"
    yield from (f"from /{before}/", f"to /{after}/", f"/{before}/ to {right}", f"{left} to /{after}/")
