"""Boundaries that people placed, in TIMIT and VoxAngeles, and an alignment's distance from them."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import kaldialign
import numpy as np

from artasr.formats.labels import Interval
from artasr.formats.textgrids import read_textgrid

_TIMIT_RATE = 16_000
_SILENCES = {"", "h#", "pau", "epi", "sil", "spn"}
_CLOSURES = {"bcl": "b", "dcl": "d jh", "gcl": "g", "pcl": "p", "tcl": "t ch", "kcl": "k"}
_TO_CMUDICT = {
    **{"ax": "ah", "ax-h": "ah", "axr": "er", "ix": "ih", "ux": "uw", "hv": "hh", "dx": "d"},
    **{"el": "l", "em": "m", "en": "n", "eng": "ng", "nx": "n"},
}


def copy_without_times(corpus: Path, folder: Path) -> None:
    """The audio and the words alone, so that neither training nor alignment can see a reference time."""
    for path in corpus.rglob("*.flac"):
        (target := folder / path.relative_to(corpus)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
        target.with_suffix(".txt").write_text(" ".join(word.label for word in reference(path)["words"]))


def reference(recording: Path) -> dict[str, Sequence[Interval]]:
    if recording.with_suffix(".wrd").exists():
        words, phones = (_timit_labels(recording.with_suffix(suffix)) for suffix in (".wrd", ".phn"))
        return {"words": words, "phones": _folded(phones)}
    return dict(
        zip(("words", "phones"), read_textgrid(recording.with_suffix(".TextGrid")).values(), strict=True)
    )


def boundary_errors(expected: Sequence[Interval], found: Sequence[Interval]) -> np.ndarray:
    """Seconds between the starts, and between the ends, of the intervals that edit distance pairs."""
    sides = [[one for one in side if one.label.lower() not in _SILENCES] for side in (expected, found)]
    labels = [[one.label.lower().rstrip("012") for one in side] for side in sides]
    errors, (references, results) = [], map(iter, sides)
    for left, right in kaldialign.align(*labels, ""):
        first, second = left and next(references), right and next(results)
        if first and second:
            errors += [first.start - second.start, first.end - second.end]
    return np.abs(errors)


def _timit_labels(path: Path) -> list[Interval]:
    rows = map(str.split, path.read_text().splitlines())
    return [Interval(int(start) / _TIMIT_RATE, int(end) / _TIMIT_RATE, label) for start, end, label in rows]


def _folded(phones: Sequence[Interval]) -> list[Interval]:
    """Each closure joins its release, and each glottal stop the phone after it. The names become CMUdict's."""
    joined: list[Interval] = []
    for phone in phones:
        last = joined[-1].label if joined else ""
        if (last == "q" and phone.label not in _SILENCES) or phone.label in _CLOSURES.get(last, "").split():
            phone = phone._replace(start=joined.pop().start)
        joined.append(phone)
    names = _TO_CMUDICT | {closure: releases[0] for closure, releases in _CLOSURES.items()}
    return [one._replace(label=names.get(one.label, one.label)) for one in joined if one.label != "q"]
