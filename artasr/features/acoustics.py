"""Pitch, intensity and formants of intervals, by Praat's own code in parselmouth."""

from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from artasr.formats.labels import Interval

PLACES = (20, 50, 80)  # percent of the way through a phone, at which its formants are taken
COLUMNS = ("pitch", "intensity", *(f"f{number}_{place}" for place in PLACES for number in (1, 2, 3)))
_CEILINGS_HZ = (5000.0, 5500.0)  # Praat's advice for men and for women
_HIGH_VOICE_HZ = 165
_CHUNK_SECONDS, _MARGIN_SECONDS = 60, 0.2
_SHORTEST_SECONDS = 0.1  # that Praat's windows fit in


def has_praat() -> bool:
    return find_spec("parselmouth") is not None


def measure_acoustics(
    samples: np.ndarray, rate: int, intervals: Sequence[Interval], ceiling_hz: float | None = None
) -> np.ndarray:
    """Give the (intervals, COLUMNS) values of one speaker's intervals, with NaN where Praat finds none.

    The pitch is the median in Hz over the voiced frames, and the intensity the mean in dB. Without a `ceiling_hz`
    for the five formants, it follows the speaker's median pitch.
    """
    from parselmouth.praat import call

    values, chunks = np.full((len(intervals), len(COLUMNS)), np.nan), list(_chunks(samples, rate, intervals))
    for sound, rows in chunks:
        pitch, intensity = sound.to_pitch(), sound.to_intensity()
        for row in rows:
            start, end, _ = intervals[row]
            if end > start:  # Praat takes an empty range for the whole sound
                values[row, 0] = call(pitch, "Get quantile", start, end, 0.5, "Hertz")
                values[row, 1] = call(intensity, "Get mean", start, end, "energy")
    if ceiling_hz is None:
        voiced = values[np.isfinite(values[:, 0]), 0]
        ceiling_hz = _CEILINGS_HZ[not len(voiced) or bool(np.median(voiced) > _HIGH_VOICE_HZ)]
    # A recording with a narrower band has room for fewer formants.
    band_hz = min(ceiling_hz, rate / 2)
    count = max(round(10 * band_hz / ceiling_hz) / 2, 1)
    for sound, rows in chunks:
        formants = sound.to_formant_burg(max_number_of_formants=count, maximum_formant=band_hz)
        for row in rows:
            start, end, _ = intervals[row]
            times = (start + (end - start) * place / 100 for place in PLACES)
            values[row, 2:] = [
                formants.get_value_at_time(number, time) for time in times for number in (1, 2, 3)
            ]
    return values


def _chunks(samples: np.ndarray, rate: int, intervals: Sequence[Interval]) -> Iterator[tuple[Any, range]]:
    """Cut out the sound of each run of intervals, so that Praat never analyses hours at once."""
    import parselmouth

    first = 0
    while first < len(intervals):
        stop = first + 1
        while stop < len(intervals) and intervals[stop].end < intervals[first].start + _CHUNK_SECONDS:
            stop += 1
        begin = max(round((intervals[first].start - _MARGIN_SECONDS) * rate), 0)
        part = samples[begin : round((intervals[stop - 1].end + _MARGIN_SECONDS) * rate)]
        if len(part) >= _SHORTEST_SECONDS * rate:
            yield parselmouth.Sound(part.astype(np.float64), rate, begin / rate), range(first, stop)
        first = stop
