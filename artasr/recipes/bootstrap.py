"""A small HMM that can cut long recordings, even if the corpus has nothing else to train it on.

It starts from the short utterances and from the ends of the long ones, where the words can be placed by counting.
Each round aligns roughly a little further inwards, and trains again. Starting on all of a recording at once would
learn its own mistakes. Even so an attempt can fail, which its fit shows, and then another schedule is tried.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from artasr.data.corpus import Corpus, Utterance
from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, by_pauses, lasts_over
from artasr.errors import InputError
from artasr.evaluation.cutting import cut_long, cut_turns, misfit, training_sentences
from artasr.graphs import Lexicon
from artasr.recipes.alignments import train_aligner
from artasr.recipes.settings import AlignerSettings
from artasr.recogniser import Recogniser
from artasr.runtime import ranks
from artasr.training import StageTrainer

logger = logging.getLogger(__name__)

_ENOUGH_SECONDS = 300  # With this much in short utterances, the long ones are not needed.
_MOST_SECONDS = 1200  # A round trains on about this much speech at most.
_MOST_RECORDINGS = 10
_GROWTH = 1.5
_COMPONENTS, _ITERATIONS = 4, 10
_GOOD_MISFIT = 0.33  # attempts that found the words ended below 0.25, and those that did not above 0.4


class _Schedule(NamedTuple):
    first_seconds: float  # at each end
    look_ahead: float  # counting is wrong at the inner edge, so this many times as much is aligned as is kept
    passage_seconds: float  # sentences are joined into passages, so that EM can undo a wrong cut


_SCHEDULES = (_Schedule(15, 4, 40), _Schedule(8, 4, 25), _Schedule(15, 1.5, 15), _Schedule(40, 1.5, 40))


@dataclass(frozen=True)
class QuickAligners:
    """Supplies the aligners that prepare a corpus: the `given` one, or small ones trained for the purpose."""

    settings: AlignerSettings
    lexicon: Lexicon
    given: Recogniser | None
    trainer: StageTrainer

    def train(
        self, name: str, corpus: Corpus, utterances: Sequence[Utterance], effort: int = 1
    ) -> Recogniser:
        """Train an HMM on some of the utterances, with `effort` times the usual Gaussians and passes."""
        some = corpus.quiet(_thinned(utterances))
        components = (
            _COMPONENTS if sum(utterance.seconds() for utterance in some.train) >= _ENOUGH_SECONDS else 1
        )
        settings = replace(
            self.settings,
            model=self.settings.model.having(components=effort * components),
            em=replace(self.settings.em, iterations=effort * _ITERATIONS),
        )
        return train_aligner(settings, some, self.lexicon, self.trainer.within(name))[0]


def cut_training_set(corpus: Corpus, aligners: QuickAligners | None) -> list[Utterance]:
    """Give the training set in sentences. With no `aligners`, transcripts are ignored, and cuts fall at pauses."""
    long = [utterance for utterance in corpus.train if lasts_over(utterance.clip, LONGEST_UTTERANCE_SECONDS)]
    needs_model = any(utterance.is_transcribed for utterance in long) or any(
        utterance.turns for utterance in corpus.train
    )
    if aligners is not None and needs_model:
        model = aligners.given or _bootstrap(corpus, aligners)
        return cut_long(corpus, cut_turns(corpus, corpus.train, model), partial(training_sentences, model))
    return cut_long(corpus, corpus.train, by_pauses) if long else corpus.train


def _has_words(utterance: Utterance, lexicon: Lexicon) -> bool:
    """Return whether the audio can be read and the transcript has any word of the lexicon."""
    try:
        return any(word in lexicon for word in utterance.words(lexicon)) and lasts_over(utterance.clip, 0)
    except InputError:
        return False


def _bootstrap(corpus: Corpus, aligners: QuickAligners) -> Recogniser:
    logger.info("training a small model, to cut the long recordings and conversations into sentences")
    quiet, lexicon = corpus.quiet(), aligners.lexicon
    usable = [utterance for utterance in corpus.train if _has_words(utterance, lexicon)]
    if not usable:
        raise InputError(
            f"{corpus.train[0].audio}: neither its transcript nor any other holds a word of the lexicon; "
            "`artasr check` says why"
        )
    long = sorted(
        (utterance for utterance in usable if lasts_over(utterance.clip, LONGEST_UTTERANCE_SECONDS)),
        key=Utterance.seconds,
    )
    short = _thinned([utterance for utterance in usable if utterance not in long])

    train = partial(aligners.train, "cutting", corpus)
    if not long or sum(utterance.seconds() for utterance in short) >= _ENOUGH_SECONDS:
        return train(short)
    long = long[:_MOST_RECORDINGS]

    def attempt(schedule: _Schedule) -> tuple[float, Recogniser]:
        reach, wanted = (
            schedule.first_seconds,
            min(_MOST_SECONDS / _GROWTH, sum(utterance.seconds() for utterance in long)),
        )
        model = train([*short, *cut_long(quiet, long, lambda utterance: _ends(utterance, lexicon, reach))])
        while sum(min(utterance.seconds(), 2 * reach) for utterance in long) < wanted:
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
    return min(attempts, key=lambda result: result[0])[1]


def _outer_passages(
    model: Recogniser, reach: float, schedule: _Schedule, utterance: Utterance
) -> list[Utterance]:
    """Return the passages that lie within `reach` seconds of either end of the utterance."""
    heard = reach * schedule.look_ahead
    parts = [utterance] if utterance.seconds() < 2 * heard else _ends(utterance, model.lexicon, heard)
    passages: list[Utterance] = []
    for sentence in (
        sentence for part in parts for sentence in training_sentences(model, part, trusting=True)
    ):
        offset = sentence.start - utterance.start
        if min(offset, utterance.seconds() - offset - sentence.seconds()) > reach:
            continue
        if (
            passages
            and passages[-1].seconds() < schedule.passage_seconds
            and sentence.start - (passages[-1].end or 0) < 2
        ):
            sentence = replace(passages[-1], end=sentence.end, text=f"{passages.pop().text} {sentence.text}")
        passages.append(sentence)
    return passages


def _thinned(utterances: Sequence[Utterance]) -> list[Utterance]:
    return list(utterances[:: int(sum(utterance.seconds() for utterance in utterances) / _MOST_SECONDS) + 1])


def _ends(utterance: Utterance, lexicon: Lexicon, seconds: float) -> list[Utterance]:
    """Return a recording's first and last speech, with the words that an even speaking rate would put there."""
    words = [word for word in utterance.words(lexicon) if word in lexicon]
    pieces = by_pauses(replace(utterance, phones=None))
    parts = []
    for order in (1, -1):
        heard = np.cumsum([piece.seconds() for piece in pieces[::order]])
        last = min(int(np.searchsorted(heard, seconds)), len(heard) - 1)
        said = np.cumsum([0, *(len(lexicon[word][0]) for word in words[::order])])
        count = int(np.abs(said - said[-1] * heard[last] / heard[-1]).argmin())
        end_pieces = pieces[::order][: last + 1][::order]
        text = " ".join(words[::order][:count][::order])
        parts.append(replace(end_pieces[0], end=end_pieces[-1].end, text=text))
    return parts
