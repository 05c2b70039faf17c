"""Aligning a user's transcript, which may be long, imperfect, and hold words that the lexicon lacks."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import TYPE_CHECKING

import numpy as np
import torch

from artasr.data.corpus import transcript_words
from artasr.decoding.alignment import check_alignable
from artasr.decoding.anchors import STEP_SECONDS, find_anchors, silent_costs, step_costs
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.phone_scores import phone_scores, word_scores
from artasr.decoding.sentences import group_words
from artasr.errors import InputError
from artasr.features.pauses import LONGEST_WHOLE_SECONDS, runs
from artasr.formats.labels import Interval
from artasr.formats.transcripts import Transcript
from artasr.formats.words import check_length
from artasr.graphs import Lexicon
from artasr.graphs.guessing import guess_pronunciations
from artasr.graphs.lexicon import SILENCE, Pronunciation
from artasr.progress import progress
from artasr.recogniser.joining import join_hypotheses
from artasr.recogniser.recording import Recording

if TYPE_CHECKING:
    from artasr.recogniser.recogniser import Recogniser

UNKNOWN_SPEECH = "SPN"  # Kaldi's and the Montreal Forced Aligner's "spoken noise"
_STAND_INS = 12
_UNEXPLAINED_SECONDS = 0.3
_LACKING_SECONDS = 0.01  # for each word that the recording lacks, so that the transcript stays whole

Placed = tuple[range, range, bool]  # a sentence's words and frames, and whether they were spoken


class Aligner:
    """For one recording and its words."""

    def __init__(self, recogniser: Recogniser, recording: Recording, words: Sequence[str]) -> None:
        self._recogniser, self._recording, self._words = recogniser, recording, words
        self._topology = recogniser.model.topology
        if len(words) > len(recording.frames):  # seen before any time goes into guessing their sounds
            raise InputError(
                f"the audio is too short for its transcript: {recording.times[-1]:.2f} s for {len(words)} words; "
                "check that the two belong together"
            )
        self._lexicon, self._unspelled = _with_fallbacks(recogniser.lexicon, words)
        self._unexplained = np.zeros(len(recording.frames), bool)
        # The last rough alignment's cost a step: 0 at best, and 1 for phones drawn at random.
        self.misfit = 0.0

    def align(self, timed: Sequence[tuple[range, range]] = ()) -> Hypothesis:
        """`timed` gives the words and the frames of sentences whose times are known."""
        recording, everything = self._recording, range(len(self._words))
        if recording.is_whole and not timed:
            return self._exactly(everything, recording.frames)
        frames = len(recording.frames)
        check_alignable(self._words, frames, recording.frame_seconds, self._lexicon, self._topology)
        sentences = []
        for words, part in timed or [(everything, recording.frames)]:
            is_short = timed and len(part) * recording.frame_seconds <= LONGEST_WHOLE_SECONDS
            sentences += [(words, part, True)] if is_short else self.find_sentences(words, part)
        parts = [
            (part, self._sentence(words, part, spoken))
            for words, part, spoken in progress(sentences, "aligning")
        ]
        result = join_hypotheses(
            sorted([*parts, *self._other_speech(parts)], key=lambda one: one[0].start),
            recording.times,
            self._topology,
        )
        if 2 * result.word_scores.count(0) > len(self._words):
            if recording.times[-1] <= LONGEST_WHOLE_SECONDS:
                return self._exactly(everything, recording.frames)
            raise InputError(
                "most of its transcript cannot be found in it; check that the two belong together"
            )
        return result

    def find_sentences(self, words: range, part: range, trusting: bool = False) -> list[Placed]:
        """Where the words lie in a part of the recording, roughly."""
        size = max(round(STEP_SECONDS / self._recording.frame_seconds), 1)
        silence, phones = self._topology.phones.index(SILENCE), int(self._topology.column_phones.max()) + 1
        costs = silent_costs(-(-len(part) // size), phones, silence)
        is_heard = np.zeros(len(costs), bool)
        for piece in progress(self._recording.pieces, "listening"):
            first, stop = (
                min(max(edge - part.start + size // 2, 0) // size, len(costs))
                for edge in (piece.start, piece.stop)
            )
            stop = len(costs) if piece.stop >= part.stop > piece.start else stop
            if first < stop:
                evidence = self._recogniser._evidence(self._recording, part[first * size : stop * size])
                costs[first:stop] = step_costs(phone_scores(evidence, self._topology), size)
                is_heard[first:stop] = True
        spelled = [
            [self._topology._numbers(phones).tolist() for phones in self._lexicon[self._words[at]]]
            for at in words
        ]
        anchors = find_anchors(costs, spelled, silence, trusting)
        self.misfit = anchors.cost / max(is_heard.sum(), 1)
        self._unexplained[part.start : part.stop] = anchors.unexplained.repeat(size)[: len(part)]
        return [
            (words[own.start : own.stop], part[steps.start * size : steps.stop * size], is_spoken)
            for own, steps, is_spoken in group_words(anchors, is_heard, size * self._recording.frame_seconds)
        ]

    def _sentence(self, words: range, part: range, is_spoken: bool) -> Hypothesis:
        """Words that cannot be aligned get short intervals at their place, and a score of 0."""
        if is_spoken and part:
            with suppress(InputError):
                return self._exactly(words, part)
        times = self._recording.times_of(part)
        edges = np.linspace(
            times[0], min(times[-1], times[0] + _LACKING_SECONDS * len(words)), len(words) + 1
        )
        intervals = tuple(
            Interval(*own, self._words[at]) for own, at in zip(pairwise(edges.tolist()), words, strict=True)
        )
        return _unscored(intervals, ())

    def _exactly(self, words: range, part: range) -> Hypothesis:
        recogniser, times = self._recogniser, self._recording.times_of(part)
        evidence = recogniser._evidence(self._recording, part)
        found = recogniser._align(evidence, self._words[words.start : words.stop], times, self._lexicon)
        scores = phone_scores(evidence, self._topology)
        fits = word_scores(found, scores, self._topology, times, recogniser.model.language_weight)
        unknown = [
            word._replace(label=UNKNOWN_SPEECH) for word in found.words if word.label in self._unspelled
        ]
        phones = [
            one for one in found.phones if not any(word.start <= one.start < word.end for word in unknown)
        ]
        return replace(
            found, phones=tuple(sorted(phones + unknown)), word_scores=tuple(max(fit, 1e-6) for fit in fits)
        )

    def _other_speech(self, parts: Sequence[tuple[range, Hypothesis]]) -> list[tuple[range, Hypothesis]]:
        """What was said between the sentences."""
        width = round(_UNEXPLAINED_SECONDS / self._recording.frame_seconds) | 1
        marks = np.convolve(np.pad(self._unexplained, width // 2), np.ones(width), "valid") > width / 2
        for part, one in parts:
            marks[part.start : part.stop] &= not len(one.states)
        times = self._recording.times.tolist()
        return [
            (run, _unscored((), (Interval(times[run.start], times[run.stop], UNKNOWN_SPEECH),)))
            for run in runs(marks)
            if len(run) > width // 2
        ]


def _unscored(words: tuple[Interval, ...], phones: tuple[Interval, ...]) -> Hypothesis:
    return Hypothesis(words, phones, torch.zeros(0), 0, 0, 0, word_scores=(0.0,) * len(words))


def read_text_argument(
    text: str | Sequence[str] | Sequence[Interval], lexicon: Lexicon, recording: Recording
) -> tuple[list[str], list[tuple[range, range]]]:
    """All the words, and the words and frames of each timed sentence."""
    words: list[str] = []
    timed: list[tuple[range, range]] = []
    for item in [] if isinstance(text, str) else text:
        if isinstance(item, str):
            words.append(item)
        elif own := transcript_words(Transcript(item[2]), lexicon):
            part = recording.frames_between(*item[:2])
            part = part[max(timed[-1][1].stop - part.start, 0) :] if timed else part
            if not part:
                raise InputError(
                    f"its sentence at {item[0]:.2f} s lies beyond the end, or inside another; correct the times"
                )
            timed.append((range(len(words), len(words) + len(own)), part))
            words += own
    check_length(len(words))
    return list(transcript_words(Transcript(text), lexicon)) if isinstance(text, str) else words, timed


def _with_fallbacks(lexicon: Lexicon, words: Sequence[str]) -> tuple[Lexicon, set[str]]:
    """A lexicon of just these words, and those of them whose sounds cannot even be guessed."""
    if lexicon.is_phonetic:
        return lexicon, set()
    distinct = dict.fromkeys(words)
    guesses = guess_pronunciations(lexicon, (word for word in distinct if word not in lexicon))
    unspelled = {word for word in distinct if word not in lexicon and word not in guesses}
    stand_ins = _stand_ins(lexicon) if unspelled else []
    choices = {
        word: lexicon[word] if word in lexicon else [guesses[word]] if word in guesses else stand_ins
        for word in distinct
    }
    return Lexicon(choices), unspelled


def _stand_ins(lexicon: Lexicon) -> list[Pronunciation]:
    """An assortment of the lexicon's words, the best of which holds the place of one that cannot be spelled."""
    assorted = [
        phones for _, phones in islice(lexicon.entries(), 0, None, max(len(lexicon) // _STAND_INS, 1))
    ]
    if lexicon.is_graphemic:  # its entries are single letters
        assorted = [sum((assorted * 3)[at : at + 3], ()) for at in range(len(assorted))]
    return sorted(assorted, key=lambda phones: abs(len(phones) - 4))
