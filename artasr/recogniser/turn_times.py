"""The times of turns: finding those that a transcript lacks, and putting one speaker's in order."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from artasr.errors import InputError
from artasr.features.pauses import MARGIN_SECONDS
from artasr.formats.labels import Interval
from artasr.formats.notices import Notices
from artasr.graphs.tokens import Token
from artasr.recogniser.aligner import Span
from artasr.recogniser.recording import Recording

_OVERLAP_SECONDS = 1.0  # that an untimed turn may reach into its neighbour, where no clear pause parts them
_CLEAR_PAUSE_SECONDS = 0.3
_SLACK_SECONDS = 0.6  # by which a turn may outlast the recording with no notice


class TimedTurn(NamedTuple):
    """A turn whose times are given, or have been found. They are None for a lone speaker's untimed text."""

    speaker: str
    text: str
    tokens: tuple[Token, ...]
    times: tuple[float, float] | None
    reach: tuple[float, float] | None  # where its words may lie


def untimed_groups(turns: Sequence[TimedTurn]) -> list[range]:
    """Return the runs of untimed turns with their neighbours. Runs that share a neighbour are merged."""
    groups: list[range] = []
    for at in (at for at, turn in enumerate(turns) if turn.times is None):
        first = groups.pop().start if groups and groups[-1].stop >= at else max(at - 1, 0)
        groups.append(range(first, min(at + 2, len(turns))))
    return groups


def with_found_times(
    turns: Sequence[TimedTurn],
    said: Sequence[tuple[float, float]],
    untyped: Sequence[Interval],
    window: tuple[float, float],
) -> list[TimedTurn]:
    """Time the turns from when their words were `said`, one after another. Where two meet, they may have overlapped."""
    starts, ends = np.array(said).T
    pauses = np.r_[2 * (starts[0] - window[0]), starts[1:] - ends[:-1], 2 * (window[1] - ends[-1])]
    margins = np.minimum(pauses / 2, MARGIN_SECONDS)
    sounds = np.array([sound.start for sound in untyped])
    is_filled = np.searchsorted(sounds, starts[1:]) > np.searchsorted(sounds, ends[:-1])
    changes = np.array([turn.speaker != following.speaker for turn, following in pairwise(turns)], bool)
    meets = np.r_[False, changes & (is_filled | (pauses[1:-1] < _CLEAR_PAUSE_SECONDS)), False]
    reaches = np.where(meets, _OVERLAP_SECONDS, margins)
    earliest, latest = (starts - reaches[:-1]).clip(window[0]), (ends + reaches[1:]).clip(max=window[1])
    last_of: dict[str, int] = {}
    for at, turn in enumerate(turns):  # a speaker's own turns must stay apart
        if (before := last_of.get(turn.speaker)) is not None and latest[before] > earliest[at]:
            middle = (ends[before] + starts[at]) / 2
            latest[before], earliest[at] = min(latest[before], middle), max(earliest[at], middle)
        last_of[turn.speaker] = at
    times = zip((starts - margins[:-1]).tolist(), (ends + margins[1:]).tolist(), strict=True)
    reach = zip(earliest.tolist(), latest.tolist(), strict=True)
    return [
        turn._replace(times=turn_times, reach=wide)
        for turn, turn_times, wide in zip(turns, times, reach, strict=True)
    ]


def spans_of(turns: Sequence[TimedTurn], recording: Recording, notices: Notices) -> list[Span]:
    """Return one speaker's timed turns as ordered, disjoint spans, each with a margin of the pauses beside it."""
    placed: list[tuple[range, float, float]] = []
    duration, shortest = float(recording.times[-1]), 2 * recording.frame_seconds
    for turn in turns:
        assert turn.reach is not None
        (start, end), first = turn.reach, placed[-1][0].stop if placed else 0
        if not start <= min(end, duration - shortest):
            raise InputError(
                f"its sentence at {start:.2f} s lies beyond the end, or ends before that; correct the times"
            )
        if end > duration + _SLACK_SECONDS:
            notices.add("sentence(s) run past its end, so they are cut there; check the times", turn.text)
        tokens, end = range(first, first + len(turn.tokens)), min(max(end, start + shortest), duration)
        if placed and (start + end) / 2 < placed[-1][2] + shortest / 2 and start < placed[-1][2]:
            notices.add(
                "sentence(s) lie mostly inside the speaker's last, so the two are taken as one; check the times",
                turn.text,
            )
            before, start, last = placed.pop()
            tokens, end = range(before.start, tokens.stop), max(end, last)
        elif placed and start < placed[-1][2]:
            if placed[-1][2] - start > shortest:
                notices.add(
                    "sentence(s) begin before the speaker's last ends, so they begin there; check the times",
                    turn.text,
                )
            start = placed[-1][2]
        placed.append((tokens, start, end))

    heard = [recording.frames_from(start, end) for _, start, end in placed]
    margin = round(MARGIN_SECONDS / recording.frame_seconds)
    stops = [0, *(frames.stop for frames, _ in heard)]
    starts = [*(frames.start for frames, _ in heard[1:]), len(recording.frames) - 1]
    return [
        Span(
            tokens,
            frames,
            range(max(frames.start - margin, before), max(min(frames.stop + margin, after), frames.stop)),
            delay,
        )
        for (tokens, _, _), (frames, delay), before, after in zip(placed, heard, stops, starts, strict=False)
    ]
