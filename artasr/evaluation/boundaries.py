"""How far an alignment's boundaries lie from a reference's.

Intervals are paired by edit distance, with silences left out. Each pair gives two errors: between the starts, and
between the ends.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import kaldialign
import numpy as np

from artasr.formats.labels import Interval
from artasr.formats.phone_notation import ARPABET_TO_IPA, as_ipa
from artasr.formats.phone_transcripts import STRESSED_VOWEL
from artasr.formats.sound_classes import PAUSE, sound_class
from artasr.formats.timed_labels import TimedLabels, folded_timit, is_spoken, is_timit

_NEAR_SECONDS = 0.02 + 1e-9
_FEWEST_IN_CLASS = 20


class BoundaryError(NamedTuple):
    """One edge of a pair of intervals: its time in the reference and in the alignment, and the sounds around it."""

    reference: float
    found: float
    before: str = ""  # the alignment's classes of sound
    after: str = ""

    @property
    def seconds(self) -> float:
        """It is positive if the alignment is late."""
        return self.found - self.reference


def boundary_errors(reference: Sequence[Interval], found: Sequence[Interval]) -> list[BoundaryError]:
    """Compare two tiers of words or of phones.

    Case and stress do not count. TIMIT's phones are folded to CMUdict's, and ARPAbet is compared with IPA as IPA.
    """
    sides = [
        [one for one in (folded_timit(side) if is_timit(side) else side) if is_spoken(one.label)]
        for side in (reference, found)
    ]
    labels = [[_plain(one.label) for one in side] for side in sides]
    if sum(map(_is_arpabet, labels)) == 1:
        labels = [[as_ipa(label.upper()) for label in side] if _is_arpabet(side) else side for side in labels]
    ending, starting = ({one[edge]: sound_class(one.label) for one in sides[1]} for edge in (1, 0))
    errors, (references, results) = [], map(iter, sides)
    for left, right in kaldialign.align(*labels, ""):
        first, second = left and next(references), right and next(results)
        if first and second:
            errors += [
                BoundaryError(expected, time, ending.get(time, PAUSE), starting.get(time, PAUSE))
                for expected, time in zip(first[:2], second[:2], strict=True)
            ]
    return errors


def _plain(label: str) -> str:
    return STRESSED_VOWEL.sub(r"\1", unicodedata.normalize("NFC", label)).lower()


def _is_arpabet(labels: Sequence[str]) -> bool:
    return all(label.upper() in ARPABET_TO_IPA for label in labels) and any(
        len(label) > 1 for label in labels
    )


def boundary_metrics(pairs: Iterable[tuple[TimedLabels, TimedLabels]]) -> dict[str, Any]:
    """Give the figures of references and their alignments, for each tier that both have.

    "classes" has them for each frequent class of phone boundary, with its median signed error as the bias.
    """
    errors: dict[str, list[BoundaryError]] = {"phones": [], "words": []}
    for reference, found in pairs:
        errors["phones"] += boundary_errors(reference.phones, found.phones)
        errors["words"] += boundary_errors(reference.words, found.words)
    metrics: dict[str, Any] = {tier: _figures(own) for tier, own in errors.items() if own}
    classes = defaultdict(list)
    for error in errors["phones"]:
        classes[f"{error.before} to {error.after}"].append(error)
    frequent = sorted(
        (name for name in classes if len(classes[name]) >= _FEWEST_IN_CLASS),
        key=lambda name: -len(classes[name]),
    )
    return metrics | ({"classes": {name: _figures(classes[name]) for name in frequent}} if frequent else {})


def _figures(errors: Sequence[BoundaryError]) -> dict[str, float]:
    seconds = np.array([error.seconds for error in errors])
    return {
        "mean_ms": float(1000 * np.abs(seconds).mean()),
        "within_20_ms": float(100 * np.mean(np.abs(seconds) <= _NEAR_SECONDS)),
        "bias_ms": float(1000 * np.median(seconds)),
        "boundaries": len(seconds),
    }
