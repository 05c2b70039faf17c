"""Splicing untyped speech, music and noise out of the training utterances, so that no phone learns from them.

The suspects are the utterances that hold more sound than their words explain. A small HMM, trained on the others,
finds that sound with the aligner's garbage model. Neither would do alone: a slow speaker has an excess too, and a
poor model takes hard words for garbage.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import torch

from artasr.data.corpus import Corpus, Utterance
from artasr.data.excess_sound import STEP_SECONDS, Spoken, excess_sound, loud_steps
from artasr.data.splicing import Omitted
from artasr.data.stored import Stored
from artasr.errors import InputError
from artasr.formats.audio import read_audio
from artasr.graphs import Lexicon
from artasr.recipes.bootstrap import QuickAligners
from artasr.recogniser import Recogniser
from artasr.recogniser.aligner import UNKNOWN_SPEECH, Aligner
from artasr.recogniser.recording import Recording
from artasr.runtime import ranks
from artasr.runtime.rounds import in_rounds

logger = logging.getLogger(__name__)

_LEAST_SECONDS = 40  # of speech; with less, no model can tell what is typed from what is not
_SHORTEST_CUT_SECONDS = 0.4  # breaths and clicks stay, for the silence model to learn
_KEPT_SECONDS = 0.15  # of the pause on either side of a cut, where there is any
_TRUSTED_DEVIATIONS, _SUSPECT_DEVIATIONS = 1.5, 2.0
_LEAST_EXCESS = 0.15  # of a suspect's loud time
_MUCH, _EFFORT_FOR_MUCH = 0.03, 4  # with such a share of excess, the cuts are worth a better model
_UTTERANCES_AT_ONCE = 16

Result = TypeVar("Result")


def cut_untyped(corpus: Corpus, aligners: QuickAligners) -> list[Utterance]:
    """Give the corpus's training utterances with their untyped sound spliced out.

    They are not split, so each is normalised as a clean recording of its words would be.
    """
    if not any(map(_may_hide_any, corpus.train)):
        return corpus.train
    heard = _each(partial(_as_spoken, aligners.lexicon), corpus.train, "loudness")
    spoken = Stored(
        (utterance, speech) for utterance, speech in zip(corpus.train, heard, strict=True) if speech
    )
    if (loud_seconds := sum(speech.loud_seconds for speech in spoken.values())) < _LEAST_SECONDS:
        return corpus.train
    trusted, suspects = [], {}
    for (utterance, speech), seconds, deviations in zip(
        spoken.items(), *excess_sound(spoken.values()), strict=True
    ):
        least = max(_SHORTEST_CUT_SECONDS, _LEAST_EXCESS * speech.loud_seconds)
        if deviations < _TRUSTED_DEVIATIONS:
            trusted.append(utterance)
        elif deviations > _SUSPECT_DEVIATIONS and seconds > least and _may_hide_any(utterance):
            suspects[utterance] = float(seconds)
    if not suspects:
        return corpus.train
    effort = _EFFORT_FOR_MUCH if sum(suspects.values()) > _MUCH * loud_seconds else 1
    with torch.random.fork_rng([]):  # a corpus with nothing to cut trains as if nobody had looked
        try:
            model = aligners.given or aligners.train("untyped", corpus, trusted, effort)
        except InputError:  # the real training will say why
            return corpus.train
    cuts = aligners.trainer.journal.remember(
        "untyped",
        lambda: list(
            _each(
                lambda utterance: _untyped(model, utterance, suspects[utterance]),
                list(suspects),
                "untyped sound",
            )
        ),
    )
    if omissions := {
        utterance: omitted for utterance, omitted in zip(suspects, cuts, strict=True) if omitted
    }:
        seconds = sum(end - start for omitted in omissions.values() for start, end in omitted)
        logger.warning(
            "%d utterance(s) hold speech or other sound that their transcripts lack, so %.0f s are not trained on "
            "(the first is %s); to keep them, set cut_untyped=false",
            *(len(omissions), seconds, next(iter(omissions)).clip),
        )
    return [
        utterance.without(omissions[utterance]) if utterance in omissions else utterance
        for utterance in corpus.train
    ]


def _may_hide_any(utterance: Utterance) -> bool:
    """Return whether splicing is allowed. Timed phones account for all the sound, and tracks must keep in step."""
    labels = {phone.label.upper() for phone in utterance.phones or ()}
    return (
        utterance.text is not None and utterance.tracks is None and (not labels or UNKNOWN_SPEECH in labels)
    )


def _each(
    function: Callable[[Utterance], Result], utterances: Sequence[Utterance], doing: str
) -> Iterator[Result]:
    runs = ranks.in_runs(utterances, _UTTERANCES_AT_ONCE)
    results = in_rounds(lambda run: list(map(function, run)), runs, doing, in_threads=True)
    return (result for run in results for result in run)


def _as_spoken(lexicon: Lexicon, utterance: Utterance) -> Spoken | None:
    """Return the utterance's words and loud time, or None if it cannot be trained on."""
    try:
        words = utterance.words(lexicon)
        if not words or not all(word in lexicon for word in words):
            return None
        seconds = loud_steps(*read_audio(*utterance.clip)).sum() * STEP_SECONDS
    except InputError:
        return None
    return Spoken(utterance.speaker, words, sum(len(lexicon[word][0]) for word in words), float(seconds))


@torch.no_grad()
def _untyped(model: Recogniser, utterance: Utterance, excess_seconds: float) -> Omitted:
    """Return the stretches of untyped sound that the garbage model finds, if the utterance's excess bears them out."""
    try:
        recording = Recording(read_audio(*utterance.clip), [model])
        alignment = Aligner(model, recording, utterance.tokens(model.lexicon)).align()
    except InputError:
        return ()
    is_loud, cuts, loud_seconds = loud_steps(*recording.waveform), [], 0.0
    for start, end, _ in alignment.untyped:
        first = round(start / STEP_SECONDS)
        loud = (first + np.flatnonzero(is_loud[first : round(end / STEP_SECONDS)])) * STEP_SECONDS
        if len(loud) and loud[-1] - loud[0] >= _SHORTEST_CUT_SECONDS:
            cuts.append(
                (
                    min(start + _KEPT_SECONDS, float(loud[0])),
                    max(end - _KEPT_SECONDS, float(loud[-1]) + STEP_SECONDS),
                )
            )
            loud_seconds += len(loud) * STEP_SECONDS
    # A cut of over twice the excess would leave the words further from their expected length than they were.
    return () if 0 in alignment.word_scores or loud_seconds > 2 * excess_seconds else tuple(cuts)
