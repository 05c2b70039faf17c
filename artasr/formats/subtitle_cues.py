"""Grouping timed words into subtitle cues that can be read while they are shown."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from artasr.formats.labels import Interval

LINE_CHARACTERS = 42
LONGEST_SECONDS, SHORTEST_SECONDS = 7.0, 1.0
PAUSE_SECONDS = 0.5  # a pause this long always ends a cue
_BALANCE_SECONDS = 0.2  # a cut in the middle is worth as much as a pause this long at one end


class Cue(NamedTuple):
    start: float
    end: float
    lines: Sequence[str]


def cues_of(words: Sequence[Interval], duration: float) -> list[Cue]:
    """Group one speaker's words, which are in order of time, into cues of one or two lines.

    A short cue stays up into the silence after it, but not past the recording's `duration`.
    """
    words = [word._replace(label=" ".join(word.label.split())) for word in words if word.label.strip()]
    if not words:
        return []
    pauses = [place for place in range(1, len(words)) if _pause_before(words, place) >= PAUSE_SECONDS]
    cues = [cue for first, stop in pairwise([0, *pauses, len(words)]) for cue in _fitted(words[first:stop])]
    limits = [*(cue.start for cue in cues[1:]), duration]
    return [
        cue._replace(end=max(cue.end, min(cue.start + SHORTEST_SECONDS, limit)))
        for cue, limit in zip(cues, limits, strict=True)
    ]


def _fitted(phrase: Sequence[Interval]) -> Iterator[Cue]:
    """Cut a phrase in two until each part fits a cue. A word is never cut."""
    pending = [phrase]
    while pending:
        words = pending.pop()
        start, end = words[0].start, words[-1].end
        if len(words) == 1:
            yield Cue(start, end, [words[0].label])
        elif end - start <= LONGEST_SECONDS and (lines := _lines([word.label for word in words])):
            yield Cue(start, end, lines)
        else:
            cut = _best_cut(words)
            pending += [words[cut:], words[:cut]]


def _best_cut(words: Sequence[Interval]) -> int:
    """Prefer a long pause, and among pauses that are much alike, the one nearest the middle."""

    def merit(place: int) -> float:
        return _pause_before(words, place) - _BALANCE_SECONDS * abs(2 * place / len(words) - 1)

    return max(range(1, len(words)), key=merit)


def _pause_before(words: Sequence[Interval], place: int) -> float:
    return round(words[place].start - words[place - 1].end, 6)


def _lines(labels: Sequence[str]) -> list[str] | None:
    """Set the words in one line, or in the two that are most alike in length. Give None if they do not fit."""
    if len(text := " ".join(labels)) <= LINE_CHARACTERS:
        return [text]
    if len(text) > 2 * LINE_CHARACTERS + 1:
        return None
    choices = ([" ".join(labels[:place]), " ".join(labels[place:])] for place in range(1, len(labels)))
    lines = min(choices, key=lambda pair: max(map(len, pair)))
    return lines if max(map(len, lines)) <= LINE_CHARACTERS else None
