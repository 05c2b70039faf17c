"""Mixing the training transcripts into a language model of general text."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from artasr.data.corpus import Utterance, hold_out_fold
from artasr.graphs import LanguageModel
from artasr.graphs.ngrams.counting import labelled
from artasr.graphs.ngrams.mixing import best_weight, mixed
from artasr.graphs.ngrams.smoothing import of_sentences
from artasr.graphs.ngrams.trie import Trie

logger = logging.getLogger(__name__)

_FOLDS = 5
_ENOUGH_HELD_OUT_WORDS = 20_000
_UNFITTED_WEIGHT = 0.1


def with_transcripts(
    general: Trie, sentences: Mapping[Utterance, Sequence[str]], order: int
) -> LanguageModel:
    """Interpolate the model with one of the transcripts, whose words it gains."""
    if not any(sentences.values()):
        return general.automaton()
    weight = transcripts_weight(general, sentences, order)
    logger.info("%d transcripts have the weight %.3f in the language model", len(sentences), weight)
    return mixed(general, of_sentences(sentences.values(), order), weight).automaton()


def transcripts_weight(general: Trie, sentences: Mapping[Utterance, Sequence[str]], order: int) -> float:
    """Fit the weight by cross-validation. Whole speakers are held out, since each has their own subjects."""
    if (folds := min(_FOLDS, len({utterance.name for utterance in sentences}))) < 2:
        return _UNFITTED_WEIGHT
    scores = np.zeros((2, 0))
    for fold in range(folds):
        kept, held = (
            [sentences[one] for one in part] for part in hold_out_fold(list(sentences), fold, folds)
        )
        models = general, of_sentences(kept, order)
        scores = np.hstack([scores, [one.log_probabilities(labelled(held, one.words)) for one in models]])
        if scores.shape[1] >= _ENOUGH_HELD_OUT_WORDS:
            break
    return best_weight(*scores)
