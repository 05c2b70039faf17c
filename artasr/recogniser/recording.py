"""A recording as a recogniser hears it: whole if it is short, and otherwise piece by piece."""

import copy
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from torch import Tensor

from artasr.features import FrontEnd
from artasr.features.normaliser import Voice
from artasr.features.pauses import find_pieces, frame_powers

Waveform = tuple[Tensor, int]
Speaker = tuple[Voice, ...]  # as the first pass hears them, and then each scorer

_VOICE_SECONDS = 30  # of speech that are taken for one speaker's, where none is given
_DECIMALS = 9  # of times in seconds


class Recording:
    """Its parts are ranges of the front end's frames.

    With no `speaker`, `pool` gives one for each half minute of a long recording, whose speakers may change.
    """

    def __init__(
        self,
        waveform: Waveform,
        front_end: FrontEnd,
        pool: Callable[[list[Waveform]], Speaker],
        speaker: Speaker | None = None,
    ) -> None:
        self.waveform, self.frame_seconds = waveform, front_end.frame_seconds
        self._pool, self._speaker, self._speakers = pool, speaker, dict[int, Speaker]()
        self._delay = 0.0
        samples, rate = len(waveform[0]), waveform[1]
        self.frames = range(front_end.count_frames(-(-samples * front_end.sample_rate // rate)))
        self.times = np.arange(len(self.frames) + 1) * front_end.shift / front_end.sample_rate
        self.times[-1] = samples / rate

    @cached_property
    def pieces(self) -> list[range]:
        samples, rate = self.waveform
        return find_pieces(
            frame_powers(samples, len(self.frames), self.frame_seconds * rate), self.frame_seconds
        )

    @property
    def is_whole(self) -> bool:
        return self.pieces == [self.frames]

    def spoken_by(self, speaker: Speaker | None) -> "Recording":
        """The same recording, as heard with this speaker's statistics."""
        own = copy.copy(self)
        own.pieces, own._speaker = self.pieces, speaker
        return own

    def delayed(self, seconds: float) -> "Recording":
        """The same recording with every frame later by this part of one."""
        own = self.spoken_by(self._speaker)
        own._delay = seconds
        return own

    def audio_of(self, part: range) -> Waveform:
        (samples, rate), times = self.waveform, self.times_of(part)
        return samples[round(times[0] * rate) : round(times[-1] * rate)], rate

    def times_of(self, part: range) -> np.ndarray:
        times = self.times[part.start : part.stop + 1]
        return (times + self._delay).round(_DECIMALS).clip(max=self.times[-1]) if self._delay else times

    def frames_between(self, start: float, end: float) -> range:
        return self.frames[
            max(round(start / self.frame_seconds), 0) : max(round(end / self.frame_seconds), 0)
        ]

    def frames_from(self, start: float, end: float) -> tuple[range, float]:
        """The frames up to `end`, with the delay at which the first of them begins exactly at `start`."""
        first = int(np.searchsorted(self.times, max(start, 0) + 10**-_DECIMALS)) - 1
        delay = round(max(start, 0) - float(self.times[first]), _DECIMALS - 1)
        last = min(end, self.times[-1]) - delay + 10**-_DECIMALS
        return self.frames[first : max(int(np.searchsorted(self.times, last)) - 1, 0)], delay

    def speaker_of(self, part: range) -> Speaker | None:
        if self._speaker is not None or self.is_whole:
            return self._speaker
        turn = max(bisect_right(self._turns, part[len(part) // 2], key=lambda own: own[0].start) - 1, 0)
        if turn not in self._speakers:
            self._speakers[turn] = self._pool([self.audio_of(piece) for piece in self._turns[turn]])
        return self._speakers[turn]

    @cached_property
    def _turns(self) -> Sequence[list[range]]:
        ends = np.cumsum([len(piece) for piece in self.pieces])
        count = max(round(ends[-1] * self.frame_seconds / _VOICE_SECONDS), 1)
        turns: dict[int, list[range]] = {}
        for piece, end in zip(self.pieces, ends, strict=True):
            turns.setdefault((end - len(piece) // 2 - 1) * count // ends[-1], []).append(piece)
        return list(turns.values())
