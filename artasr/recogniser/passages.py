"""Aligning a passage of up to half a minute, which may hold speech, music or noise that its transcript lacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.evidence import Evidence
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.phone_scores import word_scores
from artasr.decoding.untyped import (
    LONGEST_PHONE_SECONDS,
    FrameScores,
    GarbageSearch,
    Placement,
    in_overlap,
    may_hold_garbage,
)
from artasr.features.normaliser import Transform
from artasr.features.pauses import runs
from artasr.formats.labels import Interval
from artasr.graphs import Lexicon
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import token_graph
from artasr.graphs.tokens import Token
from artasr.recogniser.fine_times import with_fine_times
from artasr.recogniser.first_pass import FirstPass
from artasr.recogniser.recording import Recording, with_length

_ROUNDS = 4  # of placing the words, and normalising again by their frames alone
_SETTLED_SECONDS = 0.1
_LEAST_COUNTED_SECONDS = 0.5  # for a mean and a variance
_LOCAL_SECONDS = 0.8  # around each frame, for a start that loud music elsewhere cannot upset
_FEWEST_PHONES_TO_DOUBT_LENGTH = 3  # fewer may be a vowel that is held on purpose


class Surroundings(NamedTuple):
    """What is known of each frame of a recording before a passage is aligned."""

    is_pause: np.ndarray  # a long pause or digital silence, which no model has heard
    is_other: np.ndarray  # another speaker's turn


class Stretch(NamedTuple):
    """Some tokens with their alignment. No untyped speech interrupts it."""

    frames: range
    found: Hypothesis
    token_sizes: tuple[int, ...]  # the words in the chosen reading of each token

    def within(self, part: range, recording: Recording) -> Stretch | None:
        """Cut the stretch to these frames of the recording, or return None if that would lose a phone of a word."""
        frames = range(max(self.frames.start, part.start), min(self.frames.stop, part.stop))
        if not frames:
            return None
        start, end = recording.times_of(frames)[[0, -1]].tolist()
        if any(
            phone.label != SILENCE and (phone.end <= start or phone.start >= end)
            for phone in self.found.phones
        ):
            return None
        words, phones = (
            tuple(
                Interval(max(first, start), min(last, end), label)
                for first, last, label in intervals
                if first < end and last > start
            )
            for intervals in (self.found.words, self.found.phones)
        )
        states = self.found.states[frames.start - self.frames.start : frames.stop - self.frames.start]
        return Stretch(
            frames, replace(self.found, words=words, phones=phones, states=states), self.token_sizes
        )


class Passage:
    """Tokens that lie in the frames `part` of a recording. The lexicon has every word that they need."""

    def __init__(
        self,
        recogniser: FirstPass,
        recording: Recording,
        tokens: Sequence[Token],
        lexicon: Lexicon,
        part: range,
        surroundings: Surroundings,
    ) -> None:
        self._recogniser, self._recording = recogniser, recording
        self._tokens, self._lexicon, self._part = tokens, lexicon, part
        self._is_pause, self._is_other = (marks[part.start : part.stop] for marks in surroundings)
        self._is_own, self._speaker = ~(self._is_pause | self._is_other), recording.speaker_of(part)
        self._raw, self._all = self._features_of([part]), range(len(part))

    def align(self) -> tuple[list[Stretch], np.ndarray]:
        """Return the tokens' aligned stretches, and whether each frame holds untyped sound."""
        features = self._normalised(self._raw, self._is_own)
        plain, view, misfits = self._exactly(range(len(self._tokens)), self._all, features)
        spoken = [end - start for start, end, label in plain.found.phones if label != SILENCE]
        has_long_phone = max(spoken, default=0) > LONGEST_PHONE_SECONDS
        nothing, seconds = np.zeros(len(self._part), bool), self._recording.frame_seconds
        if (
            not (self._is_pause | self._is_other).any()
            and not has_long_phone
            and not may_hold_garbage(misfits, seconds)
        ):
            return [plain], nothing

        recogniser = self._recogniser
        graph = token_graph(
            self._lexicon,
            self._tokens,
            recogniser.silence_probability,
            recogniser.model.language_weight,
            True,
        )
        search = GarbageSearch(view.topology.expand(graph), seconds, self._is_pause, self._is_other)
        placement = self._settle(search, view, self._is_own, False)
        if placement is not None and search.is_doubtful(placement):
            local = self._view(self._locally_normalised(), self._all)[1]
            again = self._settle(search, local, None, len(spoken) >= _FEWEST_PHONES_TO_DOUBT_LENGTH)
            placement = min(placement, again or placement, key=search.cost)
        if placement is None or not placement.is_garbage.any():
            return [plain], nothing
        return self._between_garbage(placement), placement.is_untyped

    def _settle(
        self, search: GarbageSearch, view: FrameScores, counted: np.ndarray | None, doubts_length: bool
    ) -> Placement | None:
        """Alternate placing the words with CMVN over the typed frames. `view` was normalised by the `counted` frames.

        A tone or a hum can fit one state well for seconds. With `doubts_length`, garbage is free in such a phone.
        """
        is_free = np.zeros(len(self._part), bool)
        for _ in range(_ROUNDS):
            spread = view.spread(self._is_own if counted is None else counted)
            if (placement := search.place(view, spread, is_free)) is None:
                break
            is_long = search.in_long_phones(placement) & doubts_length
            typed = self._is_own & ~placement.is_garbage & ~is_long
            changed = np.inf if counted is None else (typed != counted).sum() * self._recording.frame_seconds
            if changed < _SETTLED_SECONDS and not (is_long & ~is_free).any():
                break
            counted, is_free = typed, is_free | is_long
            view = self._view(self._normalised(self._raw, counted), self._all)[1]
        return placement

    def _between_garbage(self, placement: Placement) -> list[Stretch]:
        """Align again with the garbage cut out of the sound, so that the features are a clean recording's."""
        if not placement.is_word.any():
            return []
        kept = runs(~placement.is_garbage)
        raw = self._features_of([self._part[run.start : run.stop] for run in kept])
        features = self._normalised(raw, self._is_own[~placement.is_garbage]).split(list(map(len, kept)))
        first_words = np.cumsum([0, *(sum(map(len, token)) for token in self._tokens)])
        stretches, first = [], 0
        for run, run_features in zip(kept, features, strict=True):
            if (stop := int(np.searchsorted(first_words, placement.words[run[-1]], "right"))) > first:
                stretches.append(self._exactly(range(first, stop), run, run_features)[0])
                first = stop
        return stretches

    def _exactly(
        self, tokens: range, run: range, features: Tensor
    ) -> tuple[Stretch, FrameScores, np.ndarray]:
        """Force-align a run of frames with no garbage. Return the stretch, the frame scores and each frame's misfit."""
        recogniser, part = self._recogniser, self._part[run.start : run.stop]
        run_tokens, topology = self._tokens[tokens.start : tokens.stop], recogniser.model.topology
        times, (evidence, view) = self._recording.times_of(part), self._view(features, run)
        alignment = recogniser.force_align(evidence, run_tokens, times, self._lexicon)
        misfits = view.shortfalls(alignment.states.numpy(), topology) / view.spread(
            self._is_own[run.start : run.stop]
        )
        edges = np.searchsorted(times, np.reshape([word[:2] for word in alignment.words], (-1, 2)))
        scores = word_scores(
            alignment, torch.from_numpy(view.by_phone), topology, times, recogniser.model.language_weight
        )
        alignment = replace(
            alignment,
            word_scores=tuple(max(score, 1e-6) for score in scores),
            word_misfits=tuple(float(misfits[start:stop].mean()) for start, stop in edges),
        )
        alignment = with_fine_times(recogniser, alignment, view, times, self._recording.audio_of(part))
        return (
            Stretch(part, alignment, reading_sizes(run_tokens, [word.label for word in alignment.words])),
            view,
            misfits,
        )

    def _features_of(self, parts: Sequence[range]) -> Tensor:
        """Extract features from the parts' concatenated audio."""
        recording, frames = self._recording, sum(map(len, parts))
        samples = torch.cat([recording.audio_of(part)[0] for part in parts])
        return with_length(self._recogniser.front_end.extract(samples, recording.waveform[1]), frames)

    def _normalised(self, features: Tensor, counted: np.ndarray) -> Tensor:
        """Apply CMVN with the statistics of the `counted` frames, or the speaker's if those are known."""
        normaliser = self._recogniser.normaliser
        is_enough = counted.sum() * self._recording.frame_seconds >= _LEAST_COUNTED_SECONDS
        counted_features = (
            features[torch.from_numpy(counted)] if is_enough and not counted.all() else features
        )
        voice = self._speaker[0] if self._speaker else normaliser.voice([counted_features])
        return normaliser.apply_to(features, normaliser.transforms([counted_features], voice)[0])

    def _locally_normalised(self) -> Tensor:
        """Apply sliding-window CMVN, which normalises each frame by the frames near it."""
        normaliser, values = self._recogniser.normaliser, self._raw.double()
        moments = torch.stack([torch.ones_like(values), values, values.square()], 1)
        sums = torch.cat([torch.zeros_like(moments[:1]), moments]).cumsum(0)
        reach, frames = round(_LOCAL_SECONDS / 2 / self._recording.frame_seconds), torch.arange(len(moments))
        nearby = sums[(frames + reach + 1).clamp_max(len(moments))] - sums[(frames - reach).clamp_min(0)]
        matrix = self._speaker[0].matrix if self._speaker else None
        return normaliser.apply_to(self._raw, Transform(*normaliser.offset_and_scale(nearby), matrix))

    def _view(self, features: Tensor, run: range) -> tuple[list[Evidence], FrameScores]:
        model, weight = self._recogniser.model, self._recogniser.search.transition_weight
        evidence, is_other = model.frame_evidence(features), self._is_other[run.start : run.stop]
        view = FrameScores.of(evidence, model.topology, weight)
        if is_other.any():
            evidence = in_overlap(evidence, view, is_other)
            view = FrameScores.of(evidence, model.topology, weight)
        return evidence, view


def reading_sizes(tokens: Sequence[Token], labels: Sequence[str]) -> tuple[int, ...]:
    """Return how many of the `labels` each token gave, when they are one reading of each token in turn."""
    if all(len(token) == 1 for token in tokens):
        return tuple(len(token[0]) for token in tokens)
    ways: dict[int, tuple[int, ...]] = {0: ()}  # by the number of labels used so far
    for token in tokens:
        ways = {
            used + len(reading): (*sizes, len(reading))
            for used, sizes in ways.items()
            for reading in token
            if [word.label for word in reading] == labels[used : used + len(reading)]
        }
    return ways[len(labels)]
