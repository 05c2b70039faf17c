"""Putting decoded blocks where their time stamps say, so that times are those that a player shows."""

from collections import deque

import numpy as np

from artasr.formats.media.spool import Spool

_TOLERANCE = 0.01  # seconds; stamps are rounded, often to milliseconds
_LOOKAHEAD = 8  # blocks; a phone's stamps jitter, so only a shift that lasts is followed
_LONGEST_OVERLAP = 0.5  # seconds; a longer step back is a clock that was reset
_WORTH_TELLING = 0.1  # seconds


class Timeline:
    """Fills gaps with silence and drops what overlaps.

    The first `delay` frames are dropped. A step forward of over `longest_gap` seconds is a clock that was reset,
    and the sound runs on across it.
    """

    def __init__(self, spool: Spool, delay: int, longest_gap: float) -> None:
        self._spool, self._longest_gap = spool, longest_gap
        self._waiting: deque[tuple[float | None, np.ndarray]] = deque()  # each with its stamp minus its place
        self._added = 0  # frames
        self._shift = 0.0  # what the spool has followed so far of the stamps' lead over the count, in seconds
        self._excess = 0  # frames that are still to be dropped
        self._gaps: list[tuple[float, float]] = []  # where, and how long
        self._overlaps: list[tuple[float, float]] = []
        self._resets: list[float] = []
        self._is_begun = False
        self._move(-delay / spool.sample_rate)

    @property
    def seconds(self) -> float:
        """The length so far."""
        return (self._spool.frames + sum(len(block) for _, block in self._waiting)) / self._spool.sample_rate

    def add(self, block: np.ndarray, seconds: float | None) -> None:
        """A block with no time follows the one before it."""
        lead = None if seconds is None else seconds - self._added / self._spool.sample_rate
        self._waiting.append((lead, block))
        self._added += len(block)
        if len(self._waiting) > _LOOKAHEAD:
            self._place()

    def finish(self) -> None:
        while self._waiting:
            self._place()
        for stretches, kind, effect in (
            (self._gaps, "gap(s)", "filled with silence"),
            (self._overlaps, "overlap(s)", "left out"),
        ):
            if (total := sum(length for _, length in stretches)) > _WORTH_TELLING:
                self._spool.problems.append(
                    f"its sound has {len(stretches)} {kind} of {total:.2f} s in all (the first is at "
                    f"{stretches[0][0]:.2f} s), {effect} to keep a player's times; listen there for lost speech"
                )
        if self._resets:
            self._spool.problems.append(
                f"its clock jumps {len(self._resets)} time(s) (the first is at {self._resets[0]:.2f} s), as where "
                "recordings were joined, and its times run on across them; check later times against your player's"
            )

    def _place(self) -> None:
        own_lead, block = self._waiting.popleft()
        if own_lead is not None and (not self._is_begun or abs(own_lead - self._shift) > _TOLERANCE):
            later = (lead for lead, _ in self._waiting if lead is not None)
            steps = [lead - self._shift for lead in (own_lead, *later)]
            if not self._is_begun:
                self._begin(own_lead)
            elif min(steps) > _TOLERANCE or max(steps) < -_TOLERANCE:
                self._follow(min(steps, key=abs))
        self._is_begun = True
        dropped = min(self._excess, len(block))
        self._excess -= dropped
        self._spool.append(block[dropped:])

    def _begin(self, seconds: float) -> None:
        self._shift = seconds
        self._move(seconds)
        if seconds > _WORTH_TELLING:
            self._spool.problems.append(
                f"its sound starts {seconds:.2f} s into the recording, and times count from the recording's start, "
                "as in a player; times from a WAV that was extracted from it may be earlier by as much"
            )

    def _follow(self, step: float) -> None:
        self._shift += step
        now = self._spool.frames / self._spool.sample_rate
        if -_LONGEST_OVERLAP <= step <= self._longest_gap:
            (self._gaps if step > 0 else self._overlaps).append((now, abs(step)))
            self._move(step)
        else:
            self._resets.append(now)

    def _move(self, seconds: float) -> None:
        frames = round(seconds * self._spool.sample_rate) - self._excess
        self._excess = max(-frames, 0)
        self._spool.resize(self._spool.frames + max(frames, 0))
