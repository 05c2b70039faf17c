"""An utterance's measured articulators, at the times of its acoustic frames."""

import logging
import math
from pathlib import Path

import numpy as np

from artasr.data.corpus import Corpus, TrackSettings, Utterance
from artasr.errors import InputError
from artasr.formats.tracks import TRACK_SUFFIXES, Tracks, read_tracks

logger = logging.getLogger(__name__)

_LONGEST_BRIDGE = 0.05  # seconds
_SLACK = 1e-5  # seconds; some files hold their times in single precision
_USUAL_MISMATCH, _USUAL_MISMATCH_SHARE = 0.5, 0.1  # recorders stop apart: MOCHA's by 0.3 s
# A Kaiser-windowed sinc that passes up to 0.3 of the frame rate, and is 60 dB down from about 0.5.
_CUTOFF, _HALF_WIDTH, _KAISER_BETA = 0.4, 9, 5.65
_MOST_STEPS = 256  # a frame


def tracks_at_frames(corpus: Corpus, utterance: Utterance, frames: int, frame_seconds: float) -> Tracks:
    """The tracks at the centres of `frames` frames. Long gaps, and frames beyond the track, are missing."""
    if utterance.tracks is None:
        raise InputError(
            f"{utterance.audio}: has no articulator tracks; "
            f"put a file of the same name beside it ({', '.join(TRACK_SUFFIXES)})"
        )
    settings = corpus.tracks
    tracks = _read(utterance.tracks, settings)
    duration, end = frames * frame_seconds, tracks.times[-1]
    if utterance.end is None and abs(end - duration) > max(_USUAL_MISMATCH, _USUAL_MISMATCH_SHARE * duration):
        logger.warning(
            "%s: ends at %.2f s but its audio at %.2f s; check that they belong together, and data.tracks.rate_hz",
            *(utterance.tracks, end, duration),
        )
    centres = utterance.start + (np.arange(frames) + 0.5) * frame_seconds
    step = float(np.median(np.diff(tracks.times))) if len(tracks.times) > 1 else frame_seconds
    values = np.zeros((frames, len(tracks.names)))
    missing = np.ones(values.shape, dtype=bool)
    for channel, present in enumerate(~tracks.missing.T):
        if frames and present.any():
            times = tracks.times[present]
            values[:, channel] = _resampled(
                times, tracks.values[present, channel], step, centres, frame_seconds
            )
            missing[:, channel] = ~_covered(times, step, centres)
    return Tracks(tracks.names, centres, np.where(missing, 0.0, values * settings.millimetres), missing)


def _read(path: Path, settings: TrackSettings) -> Tracks:
    """A usual channel that a file lacks is missing throughout, since not every speaker wore every sensor."""
    if settings.columns is not None or not settings.usual:
        return read_tracks(path, settings.rate_hz, settings.columns, settings.names)
    tracks = read_tracks(path, settings.rate_hz)
    is_unnamed = tracks.names == tuple(f"track_{at}" for at in range(len(settings.file_order)))
    places = {name.lower(): at for at, name in enumerate(settings.file_order if is_unnamed else tracks.names)}
    chosen = np.array([places.get(name.lower(), -1) for name in settings.usual])
    if (chosen < 0).all():
        raise InputError(f"{path}: has none of {', '.join(settings.usual)}; set data.tracks.columns")
    if len(names := settings.names or settings.usual) != len(chosen):
        raise InputError(f"{path}: gives {len(chosen)} channels; list a name for each in data.tracks.names")
    missing = tracks.missing[:, chosen] | (chosen < 0)
    return Tracks(names, tracks.times, np.where(missing, 0.0, tracks.values[:, chosen]), missing)


def _resampled(
    times: np.ndarray, values: np.ndarray, step: float, centres: np.ndarray, frame_seconds: float
) -> np.ndarray:
    if step > 0.99 * frame_seconds:
        return np.interp(centres, times, values)
    # A fine grid through the centres lets one filter serve any rate, and uneven times too.
    steps = math.ceil(min(2 * frame_seconds / step, _MOST_STEPS))
    reach = _HALF_WIDTH * steps
    grid = centres[0] + np.arange(-reach, (len(centres) - 1) * steps + reach + 1) * frame_seconds / steps
    taps = np.sinc(2 * _CUTOFF * np.arange(-reach, reach + 1) / steps) * np.kaiser(
        2 * reach + 1, _KAISER_BETA
    )
    windows = np.lib.stride_tricks.sliding_window_view(np.interp(grid, times, values), len(taps))
    return windows[::steps] @ (taps / taps.sum())


def _covered(times: np.ndarray, step: float, centres: np.ndarray) -> np.ndarray:
    """Whether each centre lies in a gap short enough to bridge, or within half a step of a measurement."""
    bounded = np.concatenate([[-np.inf], times, [np.inf]])
    following = np.searchsorted(bounded, centres)
    before, after = centres - bounded[following - 1], bounded[following] - centres
    is_bridged = before + after - step <= _LONGEST_BRIDGE + _SLACK
    return is_bridged | (np.minimum(before, after) <= min(step, _LONGEST_BRIDGE) / 2 + _SLACK)
