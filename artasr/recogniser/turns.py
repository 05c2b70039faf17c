"""Aligning a transcript in turns: each speaker apart, within their own turns and on their own channel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np
import torch

from artasr.decoding.hypothesis import Hypothesis
from artasr.errors import InputError
from artasr.features.channels import are_alike, channel_powers, own_channels
from artasr.features.pauses import MARGIN_SECONDS
from artasr.formats.conversations import UNNAMED, Turn
from artasr.formats.ipa_transcripts import spaced_phones
from artasr.formats.labels import Interval
from artasr.formats.notices import Notices
from artasr.formats.phone_transcripts import read_phones
from artasr.formats.words import check_length, read_tokens
from artasr.graphs import Lexicon
from artasr.graphs.tokens import Token, plain_tokens
from artasr.recogniser.added_words import takes_ipa
from artasr.recogniser.aligner import Aligner, Span
from artasr.recogniser.first_pass import FirstPass
from artasr.recogniser.recording import Recording, Speaker, Waveform, open_recording, pool_speaker
from artasr.recogniser.self_adaptation import ENOUGH_SECONDS, Sample, adapted_to, spoken_tokens
from artasr.recogniser.turn_times import TimedTurn, spans_of, untimed_groups, with_found_times
from artasr.recogniser.waveforms import Audio, as_waveform, channels_of, name_of, naming

_TRIAL_SECONDS = 60  # of a speaker's turns, that are aligned on every channel when loudness cannot choose


class ListedWords(NamedTuple):
    """A turn's words as a caller listed them. They are taken as they are."""

    words: Sequence[str]


def as_turns(text: str | Sequence[str] | Sequence[Interval]) -> list[Turn | ListedWords]:
    """Convert any form of text that `Recogniser.align` takes into turns."""
    if isinstance(text, str):
        return [Turn(UNNAMED, text)]
    turns: list[Turn | ListedWords] = []
    for are_words, items in groupby(text, lambda item: isinstance(item, str)):
        if are_words:
            turns.append(ListedWords(list(map(str, items))))
        else:
            turns += [Turn(UNNAMED, str(item[2]), float(item[0]), float(item[1])) for item in items]
    return turns or [Turn(UNNAMED, "")]


def text_tokens(
    text: str | Sequence[str], lexicon: Lexicon, notices: Notices | None = None
) -> tuple[Token, ...]:
    """Read typed text as the lexicon's words, or as its phones. A list of words is taken as it is."""
    if not isinstance(text, str):
        return plain_tokens(text)
    if lexicon.is_phonetic:
        return plain_tokens(read_phones(text, lexicon.phones))
    return read_tokens(text, lexicon, notices)


class TurnAligner:
    """Force-aligns a recording's turns. Making it finds the times that the turns lack, and the speakers' channels.

    Args:
        channels: the channels that the transcript names. They serve where loudness does not tell.
        phones: whether the turns hold the model's phones in place of words.

    Attributes:
        turns: the turns that hold any words.
        channels: the channel of each speaker who has one, counted from 1.
    """

    @torch.no_grad()
    def __init__(
        self,
        recogniser: FirstPass,
        audio: Audio,
        turns: Sequence[Turn | ListedWords],
        channels: Mapping[str, int] | None = None,
        phones: bool = False,
    ) -> None:
        recogniser.require_words()
        self._recogniser, self._audio, self._sources = recogniser, audio, channels_of(audio)
        self.lexicon = recogniser.lexicon
        if phones and not self.lexicon.is_phonetic:
            known = set(recogniser.model.topology.plain_names.values())
            if takes_ipa(recogniser):
                known |= spaced_phones(
                    turn.text if isinstance(turn, Turn) else " ".join(turn.words) for turn in turns
                )
            self.lexicon = Lexicon.of_phones(known)
        with naming(audio), Notices(name_of(audio) or "the transcript") as notices:
            read = [self._read(turn, notices) for turn in turns]
            check_length(sum(len(turn.tokens) for turn in read))
        self.speakers = tuple(dict.fromkeys(turn.speaker for turn in read))
        self.turns = [turn for turn in read if turn.tokens]
        if any(turn.times is None for turn in self.turns):
            self._find_times()
        self.channels = self._choose_channels(channels or {})

    @torch.no_grad()
    def align(
        self, voices: Mapping[str, Speaker], adapted: Mapping[str, FirstPass] | None = None
    ) -> dict[str, Hypothesis]:
        """Return each speaker's alignment.

        Args:
            voices: the statistics of speakers who were heard elsewhere too.
            adapted: for a model that adapts itself, the result for those speakers. It adapts to the others here.
        """
        alignments = {}
        for channel in dict.fromkeys(map(self.channels.get, self.speakers)):
            with self._opened(self._source(channel)) as recording:
                for name in (name for name in self.speakers if self.channels.get(name) == channel):
                    heard = recording.spoken_by(voices.get(name) or self._voice(name, recording))
                    try:
                        alignments[name] = self._align_speaker(name, heard, (adapted or {}).get(name))
                    except InputError as error:
                        raise InputError(f'speaker "{name}": {error}' if name else str(error)) from None
        return {name: alignments[name] for name in self.speakers}

    @torch.no_grad()
    def samples(self, speaker: str, voice: Speaker | None) -> list[Sample]:
        """Give the speaker's sentences, for a model to adapt to. What cannot be aligned is reported by `align`."""
        with suppress(InputError):
            waveform = as_waveform(self.audio_of(speaker))
            recording = Recording(waveform, [self._recogniser], voice)
            return self._samples(speaker, recording.spoken_by(voice or self._voice(speaker, recording)))
        return []

    def _samples(self, speaker: str, recording: Recording) -> list[Sample]:
        turns = [turn for turn in self.turns if turn.speaker == speaker]
        ends = accumulate(_seconds([turn.times or (0, 0)]) for turn in turns)
        turns = turns[: 1 + sum(end < ENOUGH_SECONDS for end in ends)]
        aligner, spans = self._aligner(
            self._recogniser, recording, turns, self._others_marks(speaker, recording), is_trial=True
        )
        return [
            Sample(recording.features(frames), tuple(spoken_tokens(found)))
            for frames, found, _ in (aligner.stretches(spans) if turns else ())
            if len(found.states) and found.words
        ]

    def _align_speaker(self, speaker: str, recording: Recording, adapted: FirstPass | None) -> Hypothesis:
        if adapted is None and self._recogniser.model.adapts_itself:
            adapted = adapted_to(self._recogniser, self._samples(speaker, recording))
        turns = [turn for turn in self.turns if turn.speaker == speaker]
        return self._align(recording, turns, self._others_marks(speaker, recording), adapted)

    def audio_of(self, speaker: str) -> Audio:
        """Return the recording, or the channel of it on which the speaker is heard."""
        return self._source(self.channels.get(speaker))

    def unknown_words(self, speaker: str, found: Hypothesis) -> list[str]:
        """Return the OOV words in the speaker's alignment, whose pronunciations had to be guessed."""
        tokens = (token for turn in self.turns if turn.speaker == speaker for token in turn.tokens)
        listed = {
            word.label for token in tokens for reading in token for word in reading if not word.pronunciations
        }
        return [label for _, _, label in found.words if label in listed and label not in self.lexicon]

    def solo_times(self, speaker: str) -> list[tuple[float, float]]:
        """Return the speaker's turns less any overlap on the same channel, or whole if that would leave little."""
        turn_times = [turn.times for turn in self.turns if turn.speaker == speaker and turn.times]
        others = sorted(self._others_times(speaker, self.channels.get(speaker)))
        solos = []
        for start, end in turn_times:
            for first, last in (other for other in others if other[0] < end and other[1] > start):
                solos.append((start, first))
                start = max(start, last)
            solos.append((start, end))
        solos = [(start, end) for start, end in solos if end - start > MARGIN_SECONDS]
        return solos if 2 * _seconds(solos) > _seconds(turn_times) else turn_times

    def _read(self, turn: Turn | ListedWords, notices: Notices) -> TimedTurn:
        if isinstance(turn, ListedWords):
            return TimedTurn(UNNAMED, " ".join(turn.words), plain_tokens(turn.words), None, None)
        tokens = text_tokens(turn.text, self.lexicon, notices)
        times = None if turn.start is None or turn.end is None else (turn.start, turn.end)
        return TimedTurn(turn.speaker, turn.text, tokens, times, times)

    @contextmanager
    def _opened(self, audio: Audio) -> Iterator[Recording]:
        """Open the recording, and put its name before any error that arises inside."""
        recording = open_recording(audio, [self._recogniser], None, self._recogniser.bandwidth_hz)
        with naming(audio):
            yield recording

    def _source(self, channel: int | None) -> Audio:
        return self._audio if channel is None else self._sources[channel - 1]

    def _find_times(self) -> None:
        """Time each run of untimed turns by aligning it together with the timed turn on either side of it."""
        if not any(turn.times for turn in self.turns) and len({turn.speaker for turn in self.turns}) == 1:
            tokens = tuple(token for turn in self.turns for token in turn.tokens)
            self.turns = [
                self.turns[0]._replace(text=" ".join(turn.text for turn in self.turns), tokens=tokens)
            ]
            return
        with self._opened(self._audio) as recording:
            for group in untimed_groups(self.turns):
                turns = self.turns[group.start : group.stop]
                start, end = (
                    (turns[0].times or (0.0, 0.0))[0],
                    max((turn.times[1] for turn in turns if turn.times), default=0.0),
                )
                window = start, end if turns[-1].times else float(recording.times[-1])
                tokens = tuple(token for turn in turns for token in turn.tokens)
                aligner = Aligner(self._recogniser, recording, tokens, self.lexicon)
                frames, delay = recording.frames_from(*window)
                stretches = aligner.stretches([Span(range(len(tokens)), frames, frames, delay)])
                alignment = aligner.joined(stretches)
                words_before = [0, *accumulate(size for stretch in stretches for size in stretch.token_sizes)]
                edges = [
                    words_before[at] for at in accumulate((len(turn.tokens) for turn in turns), initial=0)
                ]
                said = [
                    (alignment.words[first].start, alignment.words[stop - 1].end)
                    for first, stop in pairwise(edges)
                ]
                self.turns[group.start : group.stop] = with_found_times(
                    turns, said, alignment.untyped, window
                )

    def _choose_channels(self, named: Mapping[str, int]) -> dict[str, int]:
        times = {
            name: [turn.times for turn in self.turns if turn.speaker == name and turn.times]
            for name in self.speakers
        }
        if len(self._sources) == 1 or not (any(times.values()) or named):
            return {}
        powers = channel_powers(map(as_waveform, self._sources))
        channels = {name: channel for name, channel in named.items() if channel <= len(self._sources)}
        channels |= own_channels(powers, times)
        if len(self.speakers) > 1 and not are_alike(powers):
            undecided = [name for name in self.speakers if name not in channels and times[name]]
            channels |= {name: channel for name in undecided if (channel := self._best_fitting_channel(name))}
        return channels

    def _best_fitting_channel(self, speaker: str) -> int | None:
        """Choose a channel by alignment, for a speaker who seems never to talk alone. None is the channels' mean."""
        turns = [turn for turn in self.turns if turn.speaker == speaker and turn.times]
        ends = accumulate(_seconds([turn.times or (0, 0)]) for turn in turns)
        trial = turns[: 1 + sum(end < _TRIAL_SECONDS for end in ends)]
        misfits: dict[int | None, float] = {None: np.inf}
        for channel in (None, *range(1, len(self._sources) + 1)):
            with suppress(InputError):
                recording = Recording(as_waveform(self._source(channel)), [self._recogniser])
                misfits[channel] = float(np.mean(self._align(recording, trial, None).word_misfits))
        return min(misfits, key=misfits.__getitem__)

    def _others_times(self, speaker: str, channel: int | None) -> Iterator[tuple[float, float]]:
        for turn in self.turns:
            theirs = self.channels.get(turn.speaker)
            if turn.speaker != speaker and turn.times and (None in (channel, theirs) or channel == theirs):
                yield turn.times

    def _others_marks(self, speaker: str, recording: Recording) -> np.ndarray:
        marks = np.zeros(len(recording.frames), bool)
        for times in self._others_times(speaker, self.channels.get(speaker)):
            frames = recording.frames_between(*times)
            marks[frames.start : frames.stop] = True
        return marks

    def _voice(self, speaker: str, recording: Recording) -> Speaker | None:
        """Pool a named speaker's statistics. A transcript that names nobody may hide several, so it gets none."""
        if speaker == UNNAMED or not self._recogniser.normaliser.pools_speakers:
            return None
        parts = filter(None, (recording.frames_between(*times) for times in self.solo_times(speaker)))
        waveforms: list[Waveform] = [recording.audio_of(part) for part in parts]
        return pool_speaker([self._recogniser], waveforms) if waveforms else None

    def _align(
        self,
        recording: Recording,
        turns: Sequence[TimedTurn],
        is_other: np.ndarray | None,
        adapted: FirstPass | None = None,
    ) -> Hypothesis:
        aligner, spans = self._aligner(adapted or self._recogniser, recording, turns, is_other)
        return aligner.joined([]) if not turns and len(self.speakers) > 1 else aligner.align(spans)

    def _aligner(
        self,
        recogniser: FirstPass,
        recording: Recording,
        turns: Sequence[TimedTurn],
        is_other: np.ndarray | None,
        is_trial: bool = False,
    ) -> tuple[Aligner, Sequence[Span]]:
        """A trial finds speech to adapt to. It trusts the transcript, lest it leave out the least familiar sounds."""
        turns = sorted(turns, key=lambda turn: turn.reach or (0, 0))
        tokens = [token for turn in turns for token in turn.tokens]
        aligner = Aligner(recogniser, recording, tokens, self.lexicon, is_other, trusting=is_trial)
        notices = Notices(name_of(self._audio) or "the transcript")
        with nullcontext() if is_trial else notices:
            return aligner, spans_of([turn for turn in turns if turn.reach], recording, notices)


def _seconds(times: Sequence[tuple[float, float]]) -> float:
    return sum(end - start for start, end in times)
