"""The probabilities of pronunciations and of pauses, counted in the training alignments.

After Chen, Xu, Wu, Povey and Khudanpur, "Pronunciation and silence probability modeling for ASR", but with one
probability for a pause between any two words.
"""

import logging
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

from artasr.data.stored import Computed
from artasr.formats.labels import Interval
from artasr.graphs import Lexicon
from artasr.recipes.alignments import TrainingAlignments
from artasr.recogniser import Recogniser
from artasr.training import SpeechDataModule

logger = logging.getLogger(__name__)

TimedWords = tuple[Sequence[Interval], Sequence[Interval]]  # an utterance's words, and its phones

_PRIOR_PAUSES = 20  # the configured probability counts as so many gaps between words


def learn_pronunciations(
    recogniser: Recogniser, alignments: TrainingAlignments, data: SpeechDataModule
) -> None:
    """Give the recogniser the probabilities that the training set shows, without the development speakers."""
    timed = alignments.words_and_phones()
    utterances = Computed(filter(timed.__contains__, data.train), timed.__getitem__).values()
    if not utterances or recogniser.lexicon.is_phonetic:
        return
    recogniser.lexicon = with_counted_pronunciations(recogniser.lexicon, utterances)
    if recogniser.silence_probability > 0:
        recogniser.silence_probability = pause_probability(utterances, recogniser.silence_probability)
    logger.info("a pause follows %.0f%% of the words", 100 * recogniser.silence_probability)


def with_counted_pronunciations(lexicon: Lexicon, utterances: Iterable[TimedWords]) -> Lexicon:
    """Weigh each pronunciation by its count, plus its probability so far relative to the word's likeliest."""
    counts: Counter[tuple[str, tuple[str, ...]]] = Counter()
    for words, phones in utterances:
        starts = [phone.start for phone in phones]
        for start, end, word in words:
            if lexicon.lists(word):
                inside = phones[bisect_left(starts, start) : bisect_left(starts, end)]
                counts[lexicon.spelling(word), tuple(phone.label for phone in inside)] += 1
    weights = {
        (word, phones): counts[word, phones] + math.exp(prior)
        for word in sorted({word for word, _ in counts})
        if len(lexicon[word]) > 1
        for phones, prior in zip(lexicon[word], lexicon.log_probabilities(word), strict=True)
    }
    return lexicon.with_entries(list(weights), weights.values())


def pause_probability(utterances: Iterable[TimedWords], prior: float) -> float:
    pauses = Counter(after.start > before.end for words, _ in utterances for before, after in pairwise(words))
    return (pauses[True] + _PRIOR_PAUSES * prior) / (pauses.total() + _PRIOR_PAUSES)
