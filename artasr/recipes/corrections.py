"""Learning from boundaries that a user has placed or corrected."""

import logging
from collections.abc import Mapping

import numpy as np

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.splicing import spliced
from artasr.evaluation.aligning import Alignment, align_corpus, following
from artasr.evaluation.boundaries import boundary_errors
from artasr.features.fine_spectra import fine_spectra
from artasr.formats.audio import read_audio
from artasr.formats.labels import Interval
from artasr.formats.timed_labels import TimedLabels
from artasr.models.conventions import Conventions, places_of
from artasr.recogniser import Recogniser

logger = logging.getLogger(__name__)

_FEWEST_BOUNDARIES = 20
_FARTHEST_SECONDS = 0.25  # a pair of boundaries that lie further apart is a wrong pair


def user_times(reference: TimedLabels, found: Alignment) -> dict[float, float]:
    """Map the alignment's boundaries to the user's, whose labels may be in another notation or differ here and there.

    Where the user has a phone that the alignment lacks, a boundary has two counterparts, and goes between them.
    """
    errors = boundary_errors(reference.phones, found.phones) or boundary_errors(reference.words, found.words)
    counterparts: dict[float, list[float]] = {}
    for error in errors:
        if abs(error.seconds) < _FARTHEST_SECONDS and 0 < error.found < found.phones[-1].end:
            counterparts.setdefault(error.found, []).append(error.reference)
    return {time: sum(own) / len(own) for time, own in sorted(counterparts.items())}


def corrected(found: Alignment, reference: TimedLabels, frame_seconds: float) -> Alignment:
    """Stretch an alignment so that its boundaries are the user's. Those that have no counterpart move along."""
    times, end = user_times(reference, found), found.phones[-1].end
    old, new = [0, *times, end], np.maximum.accumulate([0, *times.values(), end]).clip(0, end)
    phones, words = (
        tuple(Interval._make([*np.interp(one[:2], old, new).tolist(), one.label]) for one in tier)
        for tier in (found.phones, found.words)
    )
    frames = np.arange(len(found.states) + 1) * frame_seconds
    return Alignment(phones, following(found.states, found.phones, phones, frames), words)


def learn_conventions(
    recogniser: Recogniser, store: FeatureStore, references: Mapping[Utterance, TimedLabels]
) -> Conventions | None:
    """Fit the moves that take the recogniser's boundaries to the user's. With too few of those, its own are kept."""
    plain = recogniser.with_model(recogniser.model)
    plain.conventions = None
    places, moves = [], []
    for utterance, found in align_corpus(plain, store, list(references), fine_times=True).items():
        times = user_times(references[utterance], found)
        if not times or not found.spreads:
            continue
        waveform, rate = read_audio(*utterance.clip)
        spectra = fine_spectra(spliced(waveform, rate, utterance.omitted), rate)
        for place in places_of(found.phones, found.spreads, *spectra):
            if (time := place.after.start) in times:
                places.append(place)
                moves.append(times[time] - time)
    if len(places) < _FEWEST_BOUNDARIES:
        return recogniser.conventions
    logger.info("learned the conventions of %d boundaries in %d utterances", len(places), len(references))
    return Conventions.fitted(places, moves)
