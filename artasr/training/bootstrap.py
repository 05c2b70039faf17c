"""A small HMM that can cut long recordings, even if the corpus has nothing else to train it on.

It starts from the short utterances and from the ends of the long ones, where the words can be placed by counting.
Each round aligns roughly a little further inwards, and trains again. Starting on all of a recording at once would
learn its own mistakes. Even so an attempt can fail, which its fit shows, and then another schedule is tried.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from omegaconf import DictConfig

from artasr import ranks
from artasr.data.corpus import Corpus, Utterance
from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, by_pauses, lasts_over
from artasr.errors import InputError
from artasr.graphs import Lexicon
from artasr.recogniser import Recogniser
from artasr.training.cutting import cut_long, cut_turns, misfit, training_sentences
from artasr.training.fitting import Fitter
from artasr.training.given import load_named
from artasr.training.recipes.alignments import train_aligner
from artasr.training.vocabulary import choose_vocabulary

logger = logging.getLogger(__name__)

_ENOUGH_SECONDS = 300  # of short utterances, to do without the long ones
_MOST_SECONDS = 1200  # that a round trains on
_MOST_RECORDINGS = 10
_GROWTH = 1.5
_COMPONENTS, _ITERATIONS = 4, 10
_GOOD_MISFIT = 0.33  # attempts that found the words ended below 0.25, and those that did not above 0.4


class _Schedule(NamedTuple):
    first_seconds: float  # at each end
    look_ahead: float  # counting is wrong at the inner edge, so this many times as much is aligned as is kept
    passage_seconds: float  # sentences are joined into passages, so that EM can undo a wrong cut


_SCHEDULES = (_Schedule(15, 4, 40), _Schedule(8, 4, 25), _Schedule(15, 1.5, 15), _Schedule(40, 1.5, 40))


def cut_training_set(config: DictConfig, corpus: Corpus, fitter: Fitter) -> None:
    long = [one for one in corpus.train if lasts_over(one.clip, LONGEST_UTTERANCE_SECONDS)]
    needs_model = any(one.is_transcribed for one in long) or any(one.turns for one in corpus.train)
    if config.transcripts != "ignored" and needs_model:
        model = _aligner(config, corpus, fitter)
        corpus.train = cut_long(
            corpus, cut_turns(corpus, corpus.train, model), partial(training_sentences, model)
        )
    elif long:
        corpus.train = cut_long(corpus, corpus.train, by_pauses)


def given_aligner(config: DictConfig, lexicon: Lexicon) -> Recogniser | None:
    """The recogniser in `init`, with this lexicon, if it has all the phones."""
    given = None if config.init is None else load_named(config, config.init)
    if given is None or not set(lexicon.phones) <= set(given.lexicon.phones):
        return None
    given.lexicon = lexicon
    return given


def small_model(
    config: DictConfig, corpus: Corpus, utterances: Sequence[Utterance], fitter: Fitter, effort: int = 1
) -> Recogniser:
    """An HMM trained on some of the utterances, with `effort` times the usual Gaussians and passes."""
    # It is quiet, since the real training will name the utterances that it skips.
    own = replace(corpus, train=_thinned(utterances), test=[], skipped=[], is_quiet=True)
    components = _COMPONENTS if sum(one.seconds() for one in own.train) >= _ENOUGH_SECONDS else 1
    return train_aligner(config, own, fitter, effort * components, effort * _ITERATIONS).recogniser


def _has_words(utterance: Utterance, lexicon: Lexicon) -> bool:
    """Whether it can be read, and its transcript has any word of the lexicon."""
    try:
        return any(word in lexicon for word in utterance.words(lexicon)) and lasts_over(utterance.clip, 0)
    except InputError:
        return False


def _aligner(config: DictConfig, corpus: Corpus, fitter: Fitter) -> Recogniser:
    lexicon = choose_vocabulary(config, corpus).lexicon
    if given := given_aligner(config, lexicon):
        return given
    logger.info("training a small model, to cut the long recordings and conversations into sentences")
    return _bootstrap(config, corpus, lexicon, fitter.within("cutting"))


def _bootstrap(config: DictConfig, corpus: Corpus, lexicon: Lexicon, fitter: Fitter) -> Recogniser:
    quiet = replace(corpus, test=[], skipped=[], is_quiet=True)  # the real training will name what it skips
    usable = [one for one in corpus.train if _has_words(one, lexicon)]
    if not usable:
        raise InputError(
            f"{config.data.root}: no transcript holds a word of the lexicon; `artasr check` says why"
        )
    long = sorted(
        (one for one in usable if lasts_over(one.clip, LONGEST_UTTERANCE_SECONDS)), key=Utterance.seconds
    )
    short = _thinned([one for one in usable if one not in long])

    train = partial(small_model, config, corpus, fitter=fitter)
    if not long or sum(one.seconds() for one in short) >= _ENOUGH_SECONDS:
        return train(short)
    long = long[:_MOST_RECORDINGS]

    def attempt(schedule: _Schedule) -> tuple[float, Recogniser]:
        reach, wanted = (
            schedule.first_seconds,
            min(_MOST_SECONDS / _GROWTH, sum(one.seconds() for one in long)),
        )
        model = train([*short, *cut_long(quiet, long, lambda one: _ends(one, lexicon, reach))])
        while sum(min(one.seconds(), 2 * reach) for one in long) < wanted:
            reach *= _GROWTH
            model = train([*short, *cut_long(quiet, long, partial(_outer_passages, model, reach, schedule))])
        return ranks.by_first(lambda: misfit(model, long[0])), model

    attempts = []
    for schedule in _SCHEDULES:
        attempts.append(attempt(schedule))
        if attempts[-1][0] < _GOOD_MISFIT:
            return attempts[-1][1]
    logger.warning(
        "%s: its words may not have been found, with nothing else to learn from; check the results, and if they are "
        "poor, time its sentences in a TextGrid, add short recordings, or give a trained model with init=",
        long[0].clip,
    )
    return min(attempts, key=lambda one: one[0])[1]


def _outer_passages(
    model: Recogniser, reach: float, schedule: _Schedule, utterance: Utterance
) -> list[Utterance]:
    """The passages within `reach` seconds of either end."""
    heard = reach * schedule.look_ahead
    parts = [utterance] if utterance.seconds() < 2 * heard else _ends(utterance, model.lexicon, heard)
    passages: list[Utterance] = []
    for one in (one for part in parts for one in training_sentences(model, part, trusting=True)):
        offset = one.start - utterance.start
        if min(offset, utterance.seconds() - offset - one.seconds()) > reach:
            continue
        if (
            passages
            and passages[-1].seconds() < schedule.passage_seconds
            and one.start - (passages[-1].end or 0) < 2
        ):
            one = replace(passages[-1], end=one.end, text=f"{passages.pop().text} {one.text}")
        passages.append(one)
    return passages


def _thinned(utterances: Sequence[Utterance]) -> list[Utterance]:
    return list(utterances[:: int(sum(one.seconds() for one in utterances) / _MOST_SECONDS) + 1])


def _ends(utterance: Utterance, lexicon: Lexicon, seconds: float) -> list[Utterance]:
    """The first and last speech of a recording, with the words that an even rate would put there."""
    words = [word for word in utterance.words(lexicon) if word in lexicon]
    pieces = by_pauses(replace(utterance, phones=None))
    parts = []
    for order in (1, -1):
        heard = np.cumsum([piece.seconds() for piece in pieces[::order]])
        last = min(int(np.searchsorted(heard, seconds)), len(heard) - 1)
        said = np.cumsum([0, *(len(lexicon[word][0]) for word in words[::order])])
        count = int(np.abs(said - said[-1] * heard[last] / heard[-1]).argmin())
        own = pieces[::order][: last + 1][::order]
        text = " ".join(words[::order][:count][::order])
        parts.append(replace(own[0], end=own[-1].end, text=text))
    return parts
