"""Tuning the language weight and the word insertion penalty."""

import json
import logging
from dataclasses import asdict

from artasr.decoding import SearchSettings
from artasr.decoding.hypothesis import Hypothesis
from artasr.evaluation.tuning import tune_weights
from artasr.evaluation.words import decode_corpus, evaluate_words, reference_words
from artasr.recipes.recipe import Context, Trained
from artasr.recogniser import Recogniser
from artasr.training import SpeechDataModule, StageTrainer

logger = logging.getLogger(__name__)

_NBEST = 20


def tune_decoding(
    recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
) -> Trained:
    """Set the recogniser's language weight and word penalty on the development set, and give its errors there.

    Nothing is tuned if there is no development set, or if the model only rescores another's lists.
    """
    if not data.development or context.leader is not None:
        return Trained()
    utterances = data.tuning_set

    def tune() -> str:
        held_out = data.development_recogniser()

        def nbest_lists(search: SearchSettings) -> list[list[Hypothesis]]:
            trial = held_out.variant(search=search)
            return decode_corpus(
                trial, data.corpus, data.features, utterances, lambda _, found: found.candidates, _NBEST
            )

        references = [reference_words(utterance, recogniser.lexicon) for utterance in utterances]
        held_out.search = tune_weights(nbest_lists, references, recogniser.search, context.fixed_weights)
        metrics = evaluate_words(held_out, data.corpus, data.features, utterances).metrics
        return json.dumps([asdict(held_out.search), metrics])

    settings, metrics = json.loads(trainer.journal.remember("weights", tune))
    recogniser.search = search = SearchSettings(**settings)
    logger.info(
        "language weight %.1f and word penalty %.1f, from %d development utterances",
        *(search.language_weight, search.word_penalty, len(utterances)),
    )
    return Trained({"development": metrics})
