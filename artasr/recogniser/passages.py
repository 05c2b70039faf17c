"""Aligning a passage of up to half a minute, which may hold speech, music or noise that its transcript lacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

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
    may_hold_garbage,
)
from artasr.features.normaliser import Transform
from artasr.features.pauses import runs
from artasr.graphs import Lexicon
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import token_graph
from artasr.graphs.tokens import Token
from artasr.recogniser.recording import Recording

if TYPE_CHECKING:
    from artasr.recogniser.recogniser import Recogniser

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


class Passage:
    """Tokens that lie in the frames `part` of a recording. The lexicon has every word that they need.

    Features are computed and normalised over `around`, which may add some of the pauses beside `part`.
    """

    def __init__(
        self,
        recogniser: Recogniser,
        recording: Recording,
        tokens: Sequence[Token],
        lexicon: Lexicon,
        part: range,
        around: range,
        surroundings: Surroundings,
    ) -> None:
        self._recogniser, self._recording = recogniser, recording
        self._tokens, self._lexicon, self._part, self._around = tokens, lexicon, part, around
        self._inside = slice(part.start - around.start, part.stop - around.start)
        self._surroundings, self._speaker = surroundings, recording.speaker_of(around)
        self._is_own = ~(surroundings.is_pause | surroundings.is_other)[around.start : around.stop]
        self._raw = self._features_of([around])

    def align(self) -> tuple[list[Stretch], np.ndarray]:
        """The stretches that the tokens take, and whether each frame of `part` holds untyped sound."""
        features = self._normalised(self._raw, self._is_own)[self._inside]
        plain, view, misfits = self._exactly(range(len(self._tokens)), self._part, features)
        spoken = [end - start for start, end, label in plain.found.phones if label != SILENCE]
        has_long_phone = max(spoken, default=0) > LONGEST_PHONE_SECONDS
        nothing = np.zeros(len(self._part), bool)
        is_alone = self._is_own[self._inside].all()
        if is_alone and not has_long_phone and not may_hold_garbage(misfits, self._recording.frame_seconds):
            return [plain], nothing

        recogniser, window = self._recogniser, slice(self._part.start, self._part.stop)
        graph = token_graph(
            self._lexicon,
            self._tokens,
            recogniser.silence_probability,
            recogniser.model.language_weight,
            True,
        )
        search = GarbageSearch(
            view.topology.expand(graph),
            self._recording.frame_seconds,
            *(marks[window] for marks in self._surroundings),
        )
        placement = self._settle(search, view, self._is_own, False)
        if placement is not None and search.is_doubtful(placement):
            local = self._view(self._locally_normalised()[self._inside])[1]
            again = self._settle(search, local, None, len(spoken) >= _FEWEST_PHONES_TO_DOUBT_LENGTH)
            placement = min(placement, again or placement, key=search.cost)
        if placement is None or not placement.is_garbage.any():
            return [plain], nothing
        return self._between_garbage(placement), placement.is_untyped

    def _settle(
        self, search: GarbageSearch, view: FrameScores, counted: np.ndarray | None, doubts_length: bool
    ) -> Placement | None:
        """Place the words and normalise by what is typed, in turn. `view` was normalised by the `counted` frames.

        A tone or a hum can fit one state well for seconds. With `doubts_length`, garbage is free in such a phone.
        """
        is_free = np.zeros(len(self._part), bool)
        for _ in range(_ROUNDS):
            known = self._is_own if counted is None else counted
            if (placement := search.place(view, view.spread(known[self._inside]), is_free)) is None:
                break
            is_long = search.in_long_phones(placement) & doubts_length
            typed = self._is_own.copy()
            typed[self._inside] &= ~placement.is_garbage & ~is_long
            changed = np.inf if counted is None else (typed != counted).sum() * self._recording.frame_seconds
            if changed < _SETTLED_SECONDS and not (is_long & ~is_free).any():
                break
            counted, is_free = typed, is_free | is_long
            view = self._view(self._normalised(self._raw, counted)[self._inside])[1]
        return placement

    def _between_garbage(self, placement: Placement) -> list[Stretch]:
        """Align again with the garbage cut out of the sound, so that the features are a clean recording's."""
        if not placement.is_word.any():
            return []
        is_kept = np.ones(len(self._around), bool)
        is_kept[self._inside] = ~placement.is_garbage
        kept = self._features_of([self._around[run.start : run.stop] for run in runs(is_kept)])
        features, rows = self._normalised(kept, self._is_own[is_kept]), np.cumsum(is_kept)[self._inside] - 1

        first_words = np.cumsum([0, *(sum(map(len, token)) for token in self._tokens)])
        stretches, first = [], 0
        for run in runs(~placement.is_garbage):
            if (stop := int(np.searchsorted(first_words, placement.words[run[-1]], "right"))) > first:
                own = features[rows[run.start] : rows[run.start] + len(run)]
                stretches.append(self._exactly(range(first, stop), self._part[run.start : run.stop], own)[0])
                first = stop
        return stretches

    def _exactly(
        self, tokens: range, part: range, features: Tensor
    ) -> tuple[Stretch, FrameScores, np.ndarray]:
        """The best path with no garbage, the scores that it was found in, and each frame's misfit."""
        recogniser, times = self._recogniser, self._recording.times_of(part)
        own, topology = self._tokens[tokens.start : tokens.stop], recogniser.model.topology
        evidence, view = self._view(features)
        found = recogniser._align_tokens(evidence, own, times, self._lexicon)
        is_pause, is_other = (marks[part.start : part.stop] for marks in self._surroundings)
        misfits = view.shortfalls(found.states.numpy(), topology) / view.spread(~is_pause & ~is_other)
        edges = np.searchsorted(times, np.reshape([word[:2] for word in found.words], (-1, 2)))
        scores = word_scores(
            found, torch.from_numpy(view.by_phone), topology, times, recogniser.model.language_weight
        )
        found = replace(
            found,
            word_scores=tuple(max(score, 1e-6) for score in scores),
            word_misfits=tuple(float(misfits[start:stop].mean()) for start, stop in edges),
        )
        return Stretch(part, found, reading_sizes(own, [word.label for word in found.words])), view, misfits

    def _features_of(self, parts: Sequence[range]) -> Tensor:
        """Of the parts' sound, played one after another."""
        recording, frames = self._recording, sum(map(len, parts))
        samples = torch.cat([recording.audio_of(part)[0] for part in parts])
        features = self._recogniser.front_end.extract(samples, recording.waveform[1])
        # Resampling a part may round its length another way than the whole's.
        return features[torch.arange(frames, device=features.device).clamp_max(len(features) - 1)]

    def _normalised(self, features: Tensor, counted: np.ndarray) -> Tensor:
        """By the statistics of the `counted` frames, or of the speaker if those are known."""
        normaliser = self._recogniser.normaliser
        is_enough = counted.sum() * self._recording.frame_seconds >= _LEAST_COUNTED_SECONDS
        own = features[torch.from_numpy(counted)] if is_enough and not counted.all() else features
        voice = self._speaker[0] if self._speaker else normaliser.voice([own])
        return normaliser.apply_to(features, normaliser.transforms([own], voice)[0])

    def _locally_normalised(self) -> Tensor:
        """Each frame by the statistics of the frames near it."""
        normaliser, values = self._recogniser.normaliser, self._raw.double()
        own = torch.stack([torch.ones_like(values), values, values.square()], 1)
        sums = torch.cat([torch.zeros_like(own[:1]), own]).cumsum(0)
        reach, frames = round(_LOCAL_SECONDS / 2 / self._recording.frame_seconds), torch.arange(len(own))
        nearby = sums[(frames + reach + 1).clamp_max(len(own))] - sums[(frames - reach).clamp_min(0)]
        matrix = self._speaker[0].matrix if self._speaker else None
        return normaliser.apply_to(self._raw, Transform(*normaliser.offset_and_scale(nearby), matrix))

    def _view(self, features: Tensor) -> tuple[list[Evidence], FrameScores]:
        model = self._recogniser.model
        evidence = model.evidence(features)
        return evidence, FrameScores.of(evidence, model.topology, self._recogniser.search.transition_weight)


def reading_sizes(tokens: Sequence[Token], labels: Sequence[str]) -> tuple[int, ...]:
    """How many of the `labels` each token gave, when they are one reading of each token in turn."""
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
