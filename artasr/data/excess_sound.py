"""Finding the utterances that hold more sound than their words explain, with no acoustic model.

The time for which an utterance is loud is regressed on its phones and its common words, times its speaker's rate.
Untyped sound can only add to that time, so the fit leaves out the longest residuals, and takes its scale from
those below the median.
"""

from array import array
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import lsqr
from torch import Tensor

from artasr.features.front_end import POWER_FLOOR
from artasr.features.pauses import frame_powers, is_sounding

STEP_SECONDS = 0.01
_LOUD = 0.3  # of the way from a recording's quiet level to its loud one, in decibels
_FEWEST_UTTERANCES = 8  # of a word or a speaker, for a term of its own
_RATES = 0.6, 1.6  # beyond these, a speaker is not merely quick or slow
_ROUNDS = 6
_FIRST_LIMIT, _LIMIT = 0.5, 2.0  # the deviations above which an utterance is left out of the next fit
_MEDIAN_TO_DEVIATION = 1.48


class Spoken(NamedTuple):
    """What the regression knows of an utterance."""

    speaker: str
    words: Sequence[str]
    phones: int
    loud_seconds: float


class Excess(NamedTuple):
    """Each utterance's loud time beyond what is expected."""

    seconds: np.ndarray
    deviations: np.ndarray  # the same in standard deviations of the fit


def loud_steps(waveform: Tensor, rate: int) -> np.ndarray:
    """Whether each step of a recording is well above its background."""
    steps = max(int(len(waveform) / rate / STEP_SECONDS), 1)
    powers = frame_powers(waveform, steps, rate * STEP_SECONDS)
    levels, sounding = np.log(powers + POWER_FLOOR), is_sounding(powers)
    quiet, loud = np.percentile(levels[sounding] if sounding.any() else levels, [5, 95])
    return levels > quiet + _LOUD * (loud - quiet)


def excess_sound(utterances: Collection[Spoken]) -> Excess:
    terms, seconds = _terms(utterances), np.array([one.loud_seconds for one in utterances])
    speakers = np.unique([one.speaker for one in utterances], return_inverse=True)[1]
    weights, rates = np.ones(len(seconds)), np.ones(len(seconds))
    for limit in [_FIRST_LIMIT] + [_LIMIT] * (_ROUNDS - 1):
        usual = (terms @ lsqr(sparse.diags(weights) @ terms, weights * seconds / rates, damp=1)[0]).clip(0.1)
        rates = _speaking_rates(seconds / usual, speakers)
        expected = rates * usual
        scales = np.sqrt(expected)  # the variance of a sum of durations grows with its length
        residuals = (seconds - expected) / scales
        residuals -= np.median(residuals[weights > 0])
        deviation = -_MEDIAN_TO_DEVIATION * np.median(residuals[residuals <= 0]) + STEP_SECONDS
        weights = (residuals < limit * deviation) / scales
    return Excess(residuals * scales, residuals / deviation)


def _speaking_rates(ratios: np.ndarray, speakers: np.ndarray) -> np.ndarray:
    """For each utterance, its speaker's median ratio of loud time to usual time, against the corpus's median."""
    medians = ndimage.median(ratios, speakers, np.arange(speakers.max() + 1)) / np.median(ratios)
    return np.where(np.bincount(speakers) >= _FEWEST_UTTERANCES, medians.clip(*_RATES), 1)[speakers]


def _terms(utterances: Collection[Spoken]) -> sparse.csr_matrix:
    """A row for each utterance. The ridge penalty bears less on a term with large values."""
    uses = Counter(word for one in utterances for word in set(one.words))
    columns: dict[Hashable, int] = {}
    data, rows, places = array("d"), array("i"), array("i")
    for row, one in enumerate(utterances):
        values: dict[Hashable, float] = {"constant": 3, "words": 3 * len(one.words), "phones": 3 * one.phones}
        values |= Counter(("word", word) for word in one.words if uses[word] >= _FEWEST_UTTERANCES)
        data.extend(values.values())
        rows.extend([row] * len(values))
        places.extend(columns.setdefault(key, len(columns)) for key in values)
    return sparse.csr_matrix((np.asarray(data), (np.asarray(rows), np.asarray(places))))
