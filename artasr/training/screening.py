"""Cutting untyped speech, music and noise out of the training utterances, so that no phone learns from them.

A small HMM, trained on the corpus as it is, finds them with the aligner's garbage model. If it finds much, it has
itself learned from them, so it is trained again on what is left and looks again.
"""

import logging
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import torch
from omegaconf import DictConfig

from artasr import ranks
from artasr.data.corpus import Corpus, Utterance
from artasr.errors import InputError
from artasr.formats.audio import read_audio
from artasr.recogniser import Recogniser
from artasr.recogniser.aligner import UNKNOWN_SPEECH, Aligner
from artasr.training.bootstrap import given_aligner, has_words, small_model
from artasr.training.fitting import Fitter
from artasr.training.vocabulary import choose_vocabulary

logger = logging.getLogger(__name__)

_LEAST_SECONDS = 60  # of recordings; with less, no model can tell what is typed from what is not
_SHORTEST_CUT_SECONDS = 0.4  # breaths and clicks stay, for the silence model to learn
_MUCH = 0.02  # of the utterances
_ROUNDS = 3
_UTTERANCES_AT_ONCE = 16

Part = tuple[float, float, str]  # its start and end, and its words


def cut_untyped(config: DictConfig, corpus: Corpus, fitter: Fitter) -> None:
    """Put the typed parts of each training utterance in its place, if it has any untyped sound."""
    if not config.cut_untyped or config.transcripts == "ignored" or not any(map(_may_hide_any, corpus.train)):
        return
    lexicon = choose_vocabulary(config, corpus).lexicon
    usable = [one for one in corpus.train if has_words(one, lexicon)]
    if not _lasts(usable, _LEAST_SECONDS):
        return
    suspects, given = list(filter(_may_hide_any, usable)), given_aligner(config, lexicon)
    found: dict[Utterance, list[Part]] = {}
    with torch.random.fork_rng([]):  # a corpus with nothing to cut trains as if nobody had looked
        for number in range(1, _ROUNDS + 1):
            try:
                model = given or small_model(
                    config, corpus, _cut(usable, found), fitter.within(f"untyped-{number}")
                )
            except InputError:  # the real training will say why
                return
            before, parts = found, fitter.journal.remember("untyped", partial(_find_all, model, suspects))
            found = {one: own for one, own in zip(suspects, parts, strict=True) if own}
            if given or len(found.keys() ^ before.keys()) <= _MUCH * len(suspects):
                break
    if found:
        seconds = sum(one.seconds() - sum(end - start for start, end, _ in own) for one, own in found.items())
        logger.warning(
            "%d utterance(s) hold speech or other sound that their transcripts lack, so %.0f s are not trained on "
            "(the first is %s); to keep them, set cut_untyped=false",
            *(len(found), seconds, next(iter(found)).clip),
        )
        corpus.train = _cut(corpus.train, found)


def _may_hide_any(utterance: Utterance) -> bool:
    """Timed phones account for the whole recording."""
    labels = {phone.label.upper() for phone in utterance.phones or ()}
    return utterance.text is not None and (not labels or UNKNOWN_SPEECH in labels)


def _lasts(utterances: Sequence[Utterance], seconds: float) -> bool:
    for one in utterances:
        with suppress(InputError):
            seconds -= one.seconds()
        if seconds <= 0:
            return True
    return False


def _cut(utterances: Sequence[Utterance], found: dict[Utterance, list[Part]]) -> list[Utterance]:
    return [
        part
        for one in utterances
        for part in [one.part(number, *own) for number, own in enumerate(found.get(one, ()), 1)] or [one]
    ]


@torch.no_grad()
def _find_all(model: Recogniser, utterances: Sequence[Utterance]) -> list[list[Part]]:
    runs = ranks.in_runs(utterances, _UTTERANCES_AT_ONCE)
    found = ranks.each(
        lambda run: [_typed_parts(model, one) for one in run], runs, "untyped sound", in_threads=True
    )
    return [parts for run in found for parts in run]


def _typed_parts(model: Recogniser, utterance: Utterance) -> list[Part]:
    """Nothing, if the utterance is to stay whole."""
    try:
        recording = model._recording(read_audio(*utterance.clip), None, [model])
        found = Aligner(model, recording, utterance.tokens(model.lexicon)).align()
    except InputError:
        return []
    cuts = [one for one in found.untyped if one.end - one.start >= _SHORTEST_CUT_SECONDS]
    if not cuts or 0 in found.word_scores:
        return []
    starts, ends = (
        [0.0, *(one.end for one in cuts)],
        [*(one.start for one in cuts), float(recording.times[-1])],
    )
    words, parts = [word.start for word in found.words], []
    for start, end in zip(starts, ends, strict=True):
        if own := found.words[bisect_left(words, start) : bisect_left(words, end)]:
            parts.append((start, end, " ".join(word.label for word in own)))
    return parts
