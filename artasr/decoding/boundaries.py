"""Boundaries finer than a frame, and how sure each is.

Viterbi puts a boundary at one frame's edge. Here the path's states are kept, and all their timings are summed over,
which gives each boundary a posterior. That is then weighed by how fast the spectrum moves from the one phone's to the
other's, since people put a boundary where the sound changes, and an HMM gives the transition to one side.
"""

from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel

_REACH_FRAMES = 20  # that a state's start may lie from Viterbi's
_LEAST_SPREAD_SECONDS = 0.006  # of the posterior, which knows only whole frames
_WINDOW_SECONDS = 0.08  # on either side, in which the change is looked for
_NEAR_SECONDS, _FAR_SECONDS = 0.01, 0.04  # from the boundary, between which a phone's spectrum is taken
_STEADY = 0.1  # the weight of a moment with no change, where that of the fastest is 1
_MOST_MOVE = 0.45  # of a neighbouring phone's duration, so that the order holds
_LANDMARK_SPREADS = 2.5  # a boundary's standard deviations, within which a landmark is looked for
_REGIONS = {  # of the bands
    "low": slice(0, 2),
    "lower middle": slice(2, 5),
    "middle": slice(5, 9),
    "upper middle": slice(9, 14),
    "high": slice(14, None),
}


class Boundaries(NamedTuple):
    """The (boundaries,) times between an utterance's phones, and their standard deviations."""

    times: np.ndarray
    spreads: np.ndarray


def posterior_boundaries(scores: np.ndarray, pdfs: np.ndarray, starts: np.ndarray) -> Boundaries:
    """Give the mean and standard deviation of each boundary, in frames.

    Args:
        scores: (frames, pdfs) log scores, at the acoustic scale of the posteriors.
        pdfs: (frames,) the Viterbi path.
        starts: (boundaries,) the first frame of each phone but the first.
    """
    edges = np.unique(np.r_[0, starts, np.flatnonzero(np.diff(pdfs)) + 1, len(pdfs)])
    posteriors = _start_posteriors(scores, pdfs[edges[:-1]], edges)[np.searchsorted(edges, starts)]
    moves = np.arange(-_REACH_FRAMES, _REACH_FRAMES + 1)
    means = posteriors @ moves
    return Boundaries(starts + means, np.sqrt((posteriors @ moves**2 - means**2).clip(0)))


@kernel
def _start_posteriors(scores: np.ndarray, pdfs: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Run forward-backward along a chain of states. Row s is the posterior of state s's start, around `edges[s]`."""
    states, frames, reach = len(pdfs), len(scores), _REACH_FRAMES
    before, after = (
        np.full((states + 1, 2 * reach + 1), -np.inf),
        np.full((states + 1, 2 * reach + 1), -np.inf),
    )
    before[0, reach] = after[states, reach] = 0
    for state in range(states):
        first, last, inside = edges[state] - reach, edges[state + 1] - reach, -np.inf
        for frame in range(max(first, 0), min(last + 2 * reach, frames)):
            if frame - first <= 2 * reach:
                inside = np.logaddexp(inside, before[state, frame - first])
            inside += scores[frame, pdfs[state]]
            if frame + 1 >= last:
                before[state + 1, frame + 1 - last] = inside
    for state in range(states - 1, -1, -1):
        first, last, inside = edges[state] - reach, edges[state + 1] - reach, -np.inf
        for frame in range(min(last + 2 * reach, frames) - 1, max(first, 0) - 1, -1):
            if frame + 1 >= last:
                inside = np.logaddexp(inside, after[state + 1, frame + 1 - last])
            inside += scores[frame, pdfs[state]]
            if frame - first <= 2 * reach:
                after[state, frame - first] = inside
    return np.exp(before + after - after[0, reach])


def at_changes(rough: Boundaries, spectra: np.ndarray, step_seconds: float, seconds: float) -> Boundaries:
    """Draw each boundary towards the change from its first phone's spectrum to its second's.

    Args:
        rough: the posteriors' means and standard deviations, in seconds.
        spectra: (steps, bands) log spectra from short windows.
        step_seconds: the time from one of those to the next.
        seconds: the utterance's duration.
    """
    times, durations = rough.times, np.diff(rough.times, prepend=0, append=seconds)
    sums = np.cumsum(np.pad(spectra, ((1, 0), (0, 0))), 0, np.float64)

    def mean_spectra(sign: int, durations: np.ndarray) -> np.ndarray:
        distances = np.minimum([[_NEAR_SECONDS], [_FAR_SECONDS]], [durations / 3, 2 * durations / 3])
        first, last = (
            np.sort((times + sign * distances) // step_seconds, 0).astype(int).clip(0, len(spectra) - 1)
        )
        return (sums[last + 1] - sums[first]) / (last + 1 - first)[:, None]

    directions = (mean_spectra(1, durations[1:]) - mean_spectra(-1, durations[:-1])).astype(np.float32)
    moves, slopes = _slopes_around(times, spectra, step_seconds)
    changes = np.einsum("bsd,bd->bs", slopes, directions).clip(0)

    spreads = np.hypot(rough.spreads, _LEAST_SPREAD_SECONDS)
    priors = np.exp(-0.5 * (moves / spreads[:, None]) ** 2)
    fastest = (changes * (np.abs(moves) < 3 * spreads[:, None])).max(1, keepdims=True)
    weights = priors * (np.minimum(changes / (fastest + 1e-6), 1) + _STEADY) ** 2 + 1e-30
    weights /= weights.sum(1, keepdims=True)
    means = (weights * moves).sum(1)
    sharpened = np.sqrt(((weights * moves**2).sum(1) - means**2).clip(0))
    return Boundaries(moved(times, means, seconds), np.sqrt((spreads**2 + sharpened**2) / 2))


def landmarks(found: Boundaries, spectra: np.ndarray, step_seconds: float) -> dict[str, np.ndarray]:
    """Give the seconds from each boundary to what a person sees in a spectrogram: where a region's energy moves.

    A landmark that is absent lies at the boundary.
    """
    moves, slopes = _slopes_around(found.times, spectra, step_seconds)
    nearness = np.exp(-0.5 * (moves / (_LANDMARK_SPREADS * found.spreads[:, None])) ** 2) + 1e-30
    strengths = {"any change": np.square(slopes).mean(2)}
    for region, bands in _REGIONS.items():
        rise = slopes[..., bands].mean(2)
        strengths |= {f"{region} rise": rise.clip(0) ** 2, f"{region} fall": rise.clip(None, 0) ** 2}
    return {name: np.average(moves, 1, nearness * (1 + strength)) for name, strength in strengths.items()}


def _slopes_around(
    times: np.ndarray, spectra: np.ndarray, step_seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the (boundaries, steps) seconds from each boundary to the steps near it, and the bands' slopes there."""
    reach, padded = round(_WINDOW_SECONDS / step_seconds), np.pad(spectra, ((2, 2), (0, 0)), "edge")
    slopes = 2 * (padded[3:-1] - padded[1:-3]) + padded[4:] - padded[:-4]
    steps = (times // step_seconds).astype(int)[:, None] + np.arange(-reach, reach + 1)
    steps = steps.clip(0, len(spectra) - 1)
    return (steps + 0.5) * step_seconds - times[:, None], slopes[steps]


def moved(times: np.ndarray, moves: np.ndarray, seconds: float) -> np.ndarray:
    """Move the boundaries, but none past the middle of a phone."""
    durations = np.diff(times, prepend=0, append=seconds)
    return times + moves.clip(-_MOST_MOVE * durations[:-1], _MOST_MOVE * durations[1:])
