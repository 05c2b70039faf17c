"""Giving a forced alignment times finer than a frame, and an uncertainty for each."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from artasr.decoding.boundaries import Boundaries, at_changes, moved, posterior_boundaries
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.untyped import FrameScores
from artasr.features.fine_spectra import fine_spectra
from artasr.formats.labels import Interval
from artasr.kernels.cpu.threads import as_array
from artasr.models.conventions import places_of
from artasr.recogniser.first_pass import FirstPass

_DECIMALS = 4  # of the seconds
_LOWEST_SCORE = -1e4  # so that a path of states stays possible where some model gives it no probability


def with_fine_times(
    recogniser: FirstPass,
    found: Hypothesis,
    view: FrameScores,
    times: np.ndarray,
    waveform: tuple[Tensor, int],
) -> Hypothesis:
    """Move the boundaries of one utterance's Viterbi alignment. `times` are its frames', and `waveform` its audio."""
    if len(found.phones) < 2 or not recogniser.fine_times:
        return found
    model, edges = recogniser.model, [phone.start for phone in found.phones[1:]]
    scores, pdfs = as_array(view.scores), found.states.numpy()
    if view.topology is not model.topology:  # a segmental model has one score for a phone
        scores, pdfs = view.by_phone, model.topology.column_phones[pdfs]
    scaled = np.ascontiguousarray(np.maximum(scores / np.float32(model.language_weight), _LOWEST_SCORE))
    frames, spreads = posterior_boundaries(scaled, pdfs, np.searchsorted(times, edges))

    origin, seconds = float(times[0]), float(times[-1] - times[0])
    rough = (
        np.interp(frames, np.arange(len(times)), times - origin),
        spreads * recogniser.front_end.frame_seconds,
    )
    spectra = fine_spectra(*waveform)
    fine, spreads = at_changes(Boundaries(*rough), *spectra, seconds)
    if recogniser.conventions is not None:
        placed = map(Interval, [0, *fine], [*fine, seconds], (phone.label for phone in found.phones))
        places = places_of(list(placed), spreads.tolist(), *spectra)
        fine = moved(fine, np.array(list(map(recogniser.conventions.move, places))), seconds)
    new_times = (origin + fine).round(_DECIMALS).tolist()
    time_of = dict(zip(edges, new_times, strict=True))
    words, phones = (
        tuple(Interval(time_of.get(start, start), time_of.get(end, end), label) for start, end, label in tier)
        for tier in (found.words, found.phones)
    )
    spreads_at = tuple(zip(new_times, spreads.round(_DECIMALS).tolist(), strict=True))
    return replace(found, words=words, phones=phones, boundary_spreads=spreads_at)
