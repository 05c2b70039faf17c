"""A recording as a recogniser takes it: whole if it is short, and otherwise piece by piece."""

import copy
import logging
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.features import FrontEnd, Normaliser
from artasr.features.bandwidth import bandwidth, narrow_band_problem
from artasr.features.normaliser import Voice
from artasr.features.pauses import find_pieces, frame_powers
from artasr.recogniser.waveforms import Audio, as_waveform, name_of, naming

logger = logging.getLogger(__name__)

Waveform = tuple[Tensor, int]
Speaker = tuple[Voice, ...]  # a speaker's statistics for each feature source

_VOICE_SECONDS = 30  # of speech that are taken for one speaker's, where none is given
_DECIMALS = 9  # of times in seconds


class FeatureSource(Protocol):
    """A first pass, or a scorer of the second."""

    front_end: FrontEnd
    normaliser: Normaliser


class Recording:
    """Its parts are ranges of the first source's frames.

    With no `speaker`, statistics are pooled over each half minute of a long recording, whose speakers may change.
    """

    def __init__(
        self,
        waveform: Waveform,
        sources: Sequence[FeatureSource],
        speaker: Speaker | None = None,
        name: str | None = None,
    ) -> None:
        front_end = sources[0].front_end
        self.waveform, self.frame_seconds, self._name = waveform, front_end.frame_seconds, name
        self.sources, self._speaker, self._speakers = sources, speaker, dict[int, Speaker]()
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

    def features(self, part: range) -> Tensor:
        """Give a part's (frames, dimensions) normalised features, for the first source."""
        return features_of([Piece(self, part)], 0)[0]

    def too_short(self, for_what: str) -> InputError:
        problem = f"at {self.times[-1]:.2f} s it is too short to hold {for_what}; check the recording"
        return InputError(problem if self._name is None else f"{self._name}: {problem}")

    def speaker_of(self, part: range) -> Speaker | None:
        if self._speaker is not None or self.is_whole:
            return self._speaker
        turn = max(bisect_right(self._turns, part[len(part) // 2], key=lambda own: own[0].start) - 1, 0)
        if turn not in self._speakers:
            self._speakers[turn] = _pool(self.sources, lambda: map(self.audio_of, self._turns[turn]))
        return self._speakers[turn]

    @cached_property
    def _turns(self) -> Sequence[list[range]]:
        ends = np.cumsum([len(piece) for piece in self.pieces])
        count = max(round(ends[-1] * self.frame_seconds / _VOICE_SECONDS), 1)
        turns: dict[int, list[range]] = {}
        for piece, end in zip(self.pieces, ends, strict=True):
            turns.setdefault((end - len(piece) // 2 - 1) * count // ends[-1], []).append(piece)
        return list(turns.values())


class Piece(NamedTuple):
    recording: Recording
    frames: range


def features_of(pieces: Sequence[Piece], source: int) -> list[Tensor]:
    """Give each piece's normalised features, for one of the sources that their recordings share."""
    parts = pieces[0].recording.sources[source]
    features = parts.front_end.extract_all([recording.audio_of(frames) for recording, frames in pieces])
    if source == 0:
        features = [
            with_length(rows, len(piece.frames)) for rows, piece in zip(features, pieces, strict=True)
        ]
    speakers = (recording.speaker_of(frames) for recording, frames in pieces)
    return parts.normaliser.normalise_all(
        features, [speaker[source] if speaker else None for speaker in speakers]
    )


def open_recording(
    audio: Audio, sources: Sequence[FeatureSource], speaker: Speaker | None, model_bandwidth_hz: float
) -> Recording:
    """Read the audio, and warn if its band is much narrower than that of the model's training recordings."""
    waveform = as_waveform(audio)
    if problem := narrow_band_problem(bandwidth(*waveform), model_bandwidth_hz):
        logger.warning("%s: %s", name_of(audio) or "the waveform", problem)
    with naming(audio):
        for source in sources:
            source.front_end.check_sample_rate(waveform[1])
    return Recording(waveform, sources, speaker, name_of(audio))


def with_length(features: Tensor, frames: int) -> Tensor:
    """Drop or repeat the last frame, since resampling a part may round its length another way than the whole's."""
    if len(features) == frames:
        return features
    return features[torch.arange(frames, device=features.device).clamp_max(len(features) - 1)]


def pool_speaker(sources: Sequence[FeatureSource], recordings: Sequence[Audio]) -> Speaker:
    """Pool the statistics of one speaker's recordings, leaving out their long pauses."""

    def pieces() -> Iterable[Waveform]:
        for audio in recordings:
            recording = Recording(as_waveform(audio), sources)
            yield from map(recording.audio_of, recording.pieces)

    return _pool(sources, pieces)


def _pool(sources: Sequence[FeatureSource], pieces: Callable[[], Iterable[Waveform]]) -> Speaker:
    return tuple(
        source.normaliser.voice(source.front_end.extract(*piece) for piece in pieces())
        if source.normaliser.pools_speakers
        else Voice(torch.zeros(()))
        for source in sources
    )
