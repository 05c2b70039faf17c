"""How far an alignment can be trusted. The limits were chosen on speakers held out of AN4 and of the prompts."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.sentences import MOST_DOUBTED_WORDS
from artasr.decoding.untyped import LONGEST_PHONE_SECONDS
from artasr.formats.labels import Interval
from artasr.formats.text import excerpt

LEAST_FIT = 0.77
MISFIT_OF_WRONG_WORDS = 0.45
_HASTY_PHONE_SECONDS, _FEWEST_HASTY_PHONES = 0.035, 4  # short words often are that quick
_IMPOSSIBLE_PHONE_SECONDS = 1.2
_FEW_UNTYPED = 0.1


class Assessment(NamedTuple):
    """Says how far one speaker's forced alignment can be trusted.

    Attributes:
        fit: from 0 to 1; one minus the words' mean misfit, times the share of the speech that is typed.
        untyped_share: the untyped sound's share of the time that it and the words take together.
        improbable: the words that are far too short or too long for their phones.
        doubts: what is probably wrong, each as a clause. With none, the alignment gives no cause for doubt.
    """

    fit: float
    untyped_share: float
    improbable: tuple[Interval, ...]
    doubts: tuple[str, ...]


def assess(found: Hypothesis) -> Assessment:
    """Judge the result of `align`."""
    typed, untyped = (
        sum(end - start for start, end, _ in intervals) for intervals in (found.words, found.untyped)
    )
    share = untyped / (typed + untyped) if untyped else 0.0
    if not found.words:
        return Assessment(1 - share, share, (), ())
    fit = max(1 - float(np.mean(found.word_misfits)), 0) * (1 - share)
    durations = _phone_durations(found)
    improbable = tuple(
        word
        for word, phone_seconds in zip(found.words, durations, strict=True)
        if _is_improbable(phone_seconds)
    )

    doubts = []
    if fit < LEAST_FIT:
        doubts.append(f"fits its transcript badly (fit {fit:.2f})")
        if share > _FEW_UNTYPED:
            first = found.untyped[0].start
            doubts[0] += (
                f", since {share:.0%} of its speech or other sound is untyped, the first at {first:.2f} s"
            )
    if lacking := [word for word, score in zip(found.words, found.word_scores, strict=True) if score == 0]:
        doubts.append(
            f"{len(lacking)} word(s) were not found in it, the first {_place(lacking[0])}, so they score 0"
        )
    elif not doubts and (wrong := wrong_passages(found.word_misfits)):
        doubts.append(f"{len(wrong)} passage(s) fit badly, the first from {_place(found.words[wrong[0]])}")
    held = [
        word
        for word, phone_seconds in zip(found.words, durations, strict=True)
        if max(phone_seconds, default=0) > _IMPOSSIBLE_PHONE_SECONDS
    ]
    if held:
        doubts.append(f"{len(held)} word(s) hold a sound for over a second, the first {_place(held[0])}")
    return Assessment(fit, share, improbable, tuple(doubts))


def wrong_passages(misfits: tuple[float, ...] | list[float]) -> list[int]:
    """Return the first word of each passage in which more words fit badly than could be squeezed in without harm."""
    (wrong,) = np.nonzero(np.array(misfits) > MISFIT_OF_WRONG_WORDS)
    firsts = wrong[:-MOST_DOUBTED_WORDS]
    firsts = firsts[wrong[MOST_DOUBTED_WORDS:] - firsts < 2 * MOST_DOUBTED_WORDS]
    return firsts[np.diff(firsts, prepend=-np.inf) > 2 * MOST_DOUBTED_WORDS].tolist()


def _phone_durations(found: Hypothesis) -> list[list[float]]:
    """Return the durations of each word's phones. A word that was not found has none."""
    starts = [phone.start for phone in found.phones]
    return [
        [
            phone.end - phone.start
            for phone in found.phones[bisect_left(starts, word.start) : bisect_left(starts, word.end)]
            if score > 0
        ]
        for word, score in zip(found.words, found.word_scores, strict=True)
    ]


def _is_improbable(durations: list[float]) -> bool:
    is_hasty = len(durations) >= _FEWEST_HASTY_PHONES and sum(durations) < _HASTY_PHONE_SECONDS * len(
        durations
    )
    return not durations or is_hasty or max(durations) > LONGEST_PHONE_SECONDS


def _place(word: Interval) -> str:
    return f"{excerpt(word.label)} at {word.start:.2f} s"
