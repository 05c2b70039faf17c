"""Aligning one speaker's transcript, which may be long, imperfect, and hold words that the lexicon lacks.

Whatever its length, a recording is aligned passage by passage. A rough search cuts what is too long for one.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import torch

from artasr.decoding.alignment import check_room
from artasr.decoding.anchors import STEP_SECONDS, find_anchors, silent_costs, step_costs
from artasr.decoding.hypothesis import Hypothesis, runs_of
from artasr.decoding.phone_scores import phone_scores
from artasr.decoding.sentences import group_words
from artasr.errors import InputError
from artasr.features.pauses import LONGEST_WHOLE_SECONDS, MARGIN_SECONDS, runs
from artasr.formats.labels import Interval
from artasr.graphs import Lexicon
from artasr.graphs.guessing import guess_pronunciations
from artasr.graphs.lexicon import SILENCE, Pronunciation
from artasr.graphs.tokens import Reading, Token, Word, phones_in, usual_words
from artasr.progress import progress
from artasr.recogniser.doubts import MISFIT_OF_WRONG_WORDS, wrong_passages
from artasr.recogniser.first_pass import FirstPass
from artasr.recogniser.joining import join_hypotheses
from artasr.recogniser.passages import Passage, Stretch, Surroundings
from artasr.recogniser.recording import Recording
from artasr.threads import map_in_threads

UNKNOWN_SPEECH = "SPN"  # Kaldi's and the Montreal Forced Aligner's "spoken noise"
_STAND_INS = 12
_UNEXPLAINED_SECONDS = 0.3
_LEAST_WIDENING_SECONDS = 0.12
_LACKING_SECONDS = 0.01  # for each word that the recording lacks, so that the transcript stays whole

Placed = tuple[range, range, bool]  # a sentence's tokens and frames, and whether they were spoken


class Span(NamedTuple):
    """Tokens whose times are known."""

    tokens: range
    frames: range  # where they may lie
    around: range  # the same with some of the pauses beside them
    delay: float = 0.0  # of those frames, so that an interval is heard just as if it were a file of its own


class Aligner:
    """Force-aligns one speaker's tokens with one recording.

    Args:
        lexicon: takes the place of the recogniser's.
        is_other: whether another speaker has a turn at each frame.
        trusting: whether a long transcript is taken to be right, which suits a model that is still poor.
    """

    def __init__(
        self,
        recogniser: FirstPass,
        recording: Recording,
        tokens: Sequence[Token],
        lexicon: Lexicon | None = None,
        is_other: np.ndarray | None = None,
        trusting: bool = False,
    ) -> None:
        self._recording, self._trusting, frames = recording, trusting, len(recording.frames)
        self._times = recording.times.copy()  # with each span's delay
        if len(tokens) > frames:  # seen before any time goes into guessing their sounds
            raise InputError(
                f"the audio is too short for its transcript: {recording.times[-1]:.2f} s for {len(tokens)} words; "
                "check that the two belong together"
            )
        self._lexicon = recogniser.lexicon if lexicon is None else lexicon
        self._tokens, self._unspelled = with_guesses(self._lexicon, tokens)
        self._recogniser = recogniser.knowing(phones_in(self._tokens, self._lexicon))
        self._topology = self._recogniser.model.topology
        self._is_other = np.zeros(frames, bool) if is_other is None else is_other
        self._untyped, is_pause = np.zeros(frames, bool), np.ones(frames, bool)
        for piece in recording.pieces:
            is_pause[piece.start : piece.stop] = False
        self._surroundings = Surroundings(is_pause, self._is_other)
        # The last rough alignment's cost a step: 0 at best, and 1 for phones drawn at random.
        self.misfit = 0.0

    def align(self, timed: Sequence[Span] = ()) -> Hypothesis:
        return self.joined(self.stretches(timed))

    def stretches(self, timed: Sequence[Span] = ()) -> list[Stretch]:
        """Align the tokens into stretches, which hold them all. Without `timed`, they may lie anywhere."""
        recording = self._recording
        check_room(
            self._tokens, len(recording.frames), recording.frame_seconds, self._lexicon, self._topology
        )
        spans = timed or [Span(range(len(self._tokens)), recording.frames, recording.frames)]
        stretches = [
            stretch for span in progress(spans, "aligning") for stretch in self._span(span, bool(timed))
        ]
        scores = [score for stretch in stretches for score in stretch.found.word_scores]
        if 2 * scores.count(0) > len(scores):
            raise InputError(
                "most of its transcript cannot be found in it; check that the two belong together"
                + ", and the transcript's times" * bool(timed)
            )
        return stretches

    def joined(self, stretches: Sequence[Stretch]) -> Hypothesis:
        """Join the stretches into the whole recording's alignment, with the untyped speech between them."""
        times, parts = self._times, [(stretch.frames, self._marked(stretch.found)) for stretch in stretches]
        marks = self._untyped & ~self._is_other
        for part, hypothesis in parts:
            marks[part.start : part.stop] &= not len(hypothesis.states)
        for run in runs(marks):
            if 2 * len(run) * self._recording.frame_seconds > _UNEXPLAINED_SECONDS:
                sound = (Interval(float(times[run.start]), float(times[run.stop]), UNKNOWN_SPEECH),)
                parts.append((run, replace(_unscored(()), phones=sound, untyped=sound)))
        result = join_hypotheses(sorted(parts, key=lambda placed: placed[0].start), times, self._topology)
        streams = self._recogniser.model.stream_states(result.states)
        return replace(result, streams=tuple(runs_of(labels, times) for labels in streams))

    def find_sentences(self, tokens: range, part: range, trusting: bool = False) -> list[Placed]:
        """Find roughly where the tokens' sentences lie in a part of the recording."""
        return self._rough_search(tokens, part, trusting)[0]

    def _span(self, span: Span, is_timed: bool) -> list[Stretch]:
        self._recording = self._recording.delayed(span.delay)
        self._times[span.frames.start : span.frames.stop + 1] = self._recording.times_of(span.frames)
        if len(span.frames) * self._recording.frame_seconds > LONGEST_WHOLE_SECONDS:
            return self._sentences(span, *self._rough_search(span.tokens, span.frames, self._trusting))
        try:
            stretches, is_untyped = self._passage(span)
        except InputError:
            if not is_timed:
                raise
            return [self._lacking(span.tokens, span.frames)]
        # Such a passage may never have been said, and only the rough search can skip it.
        if wrong_passages([misfit for stretch in stretches for misfit in stretch.found.word_misfits]):
            sentences, unexplained = self._rough_search(span.tokens, span.frames)
            skipped = sum(
                len(sentence_tokens) for sentence_tokens, _, is_spoken in sentences if not is_spoken
            )
            again = (
                self._sentences(span, sentences, unexplained) if 0 < 2 * skipped <= len(span.tokens) else []
            )
            if not _holds_wrong_words(again):
                return again
        self._untyped[span.frames.start : span.frames.stop] = is_untyped
        return stretches

    def _passage(self, span: Span) -> tuple[list[Stretch], np.ndarray]:
        """Align a span. Models expect a pause at either end, so if it has none, retry with the pauses beside it."""
        recording, part, around = self._recording, span.frames, span.around
        passage = partial(
            Passage,
            self._recogniser,
            recording,
            self._tokens[span.tokens.start : span.tokens.stop],
            self._lexicon,
        )
        stretches, is_untyped = passage(part, self._surroundings).align()
        if not (words := [word for stretch in stretches for word in stretch.found.words]):
            return stretches, is_untyped
        wanted = recording.frames_between(words[0].start - MARGIN_SECONDS, words[-1].end + MARGIN_SECONDS)
        first, stop = (
            max(min(wanted.start, part.start), around.start),
            min(max(wanted.stop, part.stop), around.stop),
        )
        if max(part.start - first, stop - part.stop) * recording.frame_seconds < _LEAST_WIDENING_SECONDS:
            return stretches, is_untyped
        wider, marks = passage(range(first, stop), self._surroundings).align()
        inside = list(filter(None, (stretch.within(part, recording) for stretch in wider)))
        if len(inside) < len(wider):
            return stretches, is_untyped
        return inside, marks[part.start - first : part.stop - first]

    def _rough_search(
        self, tokens: range, part: range, trusting: bool = False
    ) -> tuple[list[Placed], np.ndarray]:
        """Return the placed sentences, and whether each frame of `part` holds speech that no word took."""
        size = max(round(STEP_SECONDS / self._recording.frame_seconds), 1)
        silence, phones = self._topology.phones.index(SILENCE), int(self._topology.column_phones.max()) + 1
        costs = silent_costs(-(-len(part) // size), phones, silence)
        is_heard = np.zeros(len(costs), bool)

        def listen(piece: range) -> None:
            first, stop = (
                min(max(edge - part.start + size // 2, 0) // size, len(costs))
                for edge in (piece.start, piece.stop)
            )
            stop = len(costs) if piece.stop >= part.stop > piece.start else stop
            if first < stop:
                evidence = self._recogniser.model.frame_evidence(
                    self._recording.features(part[first * size : stop * size])
                )
                costs[first:stop] = step_costs(phone_scores(evidence, self._topology), size)
                is_heard[first:stop] = True

        pieces = [
            piece for piece in self._recording.pieces if piece.start < part.stop and piece.stop > part.start
        ]
        list(progress(map_in_threads(listen, pieces), "listening", len(pieces)))
        spelled = [
            [self._phone_numbers(self._tokens[at][choice], choice) for choice in (0, -1)] for at in tokens
        ]
        anchors = find_anchors(costs, spelled, silence, trusting)
        self.misfit = anchors.cost / max(is_heard.sum(), 1)
        width = round(_UNEXPLAINED_SECONDS / self._recording.frame_seconds) | 1
        marks = np.pad(anchors.unexplained.repeat(size)[: len(part)], width // 2)
        return [
            (
                tokens[token_range.start : token_range.stop],
                part[steps.start * size : steps.stop * size],
                is_spoken,
            )
            for token_range, steps, is_spoken in group_words(
                anchors, is_heard, size * self._recording.frame_seconds
            )
        ], np.convolve(marks, np.ones(width), "valid") > width / 2

    def _phone_numbers(self, reading: Reading, choice: int) -> list[int]:
        phones = [phone for word in reading for phone in (word[1] or self._lexicon[word.label])[choice]]
        return self._topology.phone_numbers(phones).tolist()

    def _sentences(self, span: Span, sentences: Sequence[Placed], unexplained: np.ndarray) -> list[Stretch]:
        self._untyped[span.frames.start : span.frames.stop] = unexplained
        found = map_in_threads(lambda sentence: self._sentence(*sentence), sentences)
        return [stretch for stretches in progress(found, "aligning", len(sentences)) for stretch in stretches]

    def _sentence(self, tokens: range, part: range, is_spoken: bool) -> list[Stretch]:
        """Align a sentence, even one that the rough search skipped, since that knows only two readings of a token."""
        if part and (is_spoken or len(part) * self._recording.frame_seconds <= LONGEST_WHOLE_SECONDS):
            with suppress(InputError):
                stretches, is_untyped = self._passage(Span(tokens, part, part))
                if is_spoken or not _holds_wrong_words(stretches):
                    self._untyped[part.start : part.stop] = is_untyped
                    return stretches
        return [self._lacking(tokens, part)]

    def _lacking(self, tokens: range, part: range) -> Stretch:
        """Give words that cannot be aligned short intervals at their place, and a score of 0."""
        lacking, times = self._tokens[tokens.start : tokens.stop], self._recording.times_of(part)
        words = usual_words(lacking)
        edges = np.linspace(
            times[0], min(times[-1], times[0] + _LACKING_SECONDS * len(words)), len(words) + 1
        )
        intervals = tuple(
            Interval(*edge, word.label) for edge, word in zip(pairwise(edges.tolist()), words, strict=True)
        )
        return Stretch(part, _unscored(intervals), tuple(len(token[0]) for token in lacking))

    def _marked(self, found: Hypothesis) -> Hypothesis:
        """Label as spoken noise (SPN) the phones that only held the place of an OOV word."""
        if not len(found.states):
            return found
        unknown = [
            word._replace(label=UNKNOWN_SPEECH) for word in found.words if word.label in self._unspelled
        ]
        phones = [
            phone
            for phone in found.phones
            if not any(word.start <= phone.start < word.end for word in unknown)
        ]
        return replace(found, phones=tuple(sorted(phones + unknown)))


def _unscored(words: tuple[Interval, ...]) -> Hypothesis:
    return Hypothesis(
        words, (), torch.zeros(0), 0, 0, 0, word_scores=(0.0,) * len(words), word_misfits=(1.0,) * len(words)
    )


def _holds_wrong_words(stretches: Sequence[Stretch]) -> bool:
    """Return whether a quarter of the placed words fit badly, or none was placed."""
    misfits = [
        misfit for stretch in stretches if len(stretch.found.states) for misfit in stretch.found.word_misfits
    ]
    return 4 * sum(misfit > MISFIT_OF_WRONG_WORDS for misfit in misfits) >= len(misfits)


def with_guesses(lexicon: Lexicon, tokens: Sequence[Token]) -> tuple[Sequence[Token], set[str]]:
    """Return the tokens with G2P pronunciations for their OOV words, and the words for which G2P has none."""
    words = (word for token in tokens for reading in token for word in reading)
    unknown = dict.fromkeys(
        word.label for word in words if not word.pronunciations and word.label not in lexicon
    )
    if lexicon.is_phonetic or not unknown:
        return tokens, set()
    guesses = {} if lexicon.is_ipa else guess_pronunciations(lexicon, unknown)
    unspelled = unknown.keys() - guesses.keys()
    stand_ins = tuple(_stand_ins(lexicon)) if unspelled else ()
    filled = {
        Word(label): Word(label, (guesses[label],) if label in guesses else stand_ins) for label in unknown
    }
    return [
        tuple(tuple(filled.get(word, word) for word in reading) for reading in token) for token in tokens
    ], unspelled


def _stand_ins(lexicon: Lexicon) -> list[Pronunciation]:
    """Return assorted pronunciations from the lexicon. The best holds the place of a word on which G2P fails."""
    assorted = [
        phones for _, phones in islice(lexicon.entries(), 0, None, max(len(lexicon) // _STAND_INS, 1))
    ]
    if lexicon.is_graphemic or lexicon.is_ipa:  # its entries are single letters
        assorted = [sum((assorted * 3)[at : at + 3], ()) for at in range(len(assorted))]
    return sorted(dict.fromkeys(assorted), key=lambda phones: abs(len(phones) - 4))
