"""Tuning the language weight and the word insertion penalty."""

import json
import logging
import time
from dataclasses import asdict

from artasr.data.corpus import Utterance
from artasr.decoding import Lattice, SearchSettings
from artasr.evaluation.tuning import LatticeLists, tune_weights
from artasr.evaluation.words import decode_corpus, evaluate_words, reference_words
from artasr.recipes.recipe import Context, Trained
from artasr.recogniser import Recogniser
from artasr.recogniser.passes import Decoding
from artasr.training import SpeechDataModule, StageTrainer

logger = logging.getLogger(__name__)


def tune_decoding(
    recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
) -> Trained:
    """Set the recogniser's language weight and word penalty on the development set, and give its errors there.

    Nothing is tuned if there is no development set, or if the model only rescores another's lists.
    """
    if not data.development or context.leader is not None:
        return Trained()
    utterances, started = data.tuning_set, time.monotonic()

    def tune() -> str:
        held_out = data.development_recogniser()

        def lattices(search: SearchSettings) -> list[Lattice | None]:
            trial = held_out.variant(search=search.rough())
            return decode_corpus(
                trial, data.corpus, data.features, utterances, _bare_lattice, with_lattices=True
            )

        references = [reference_words(utterance, recogniser.lexicon) for utterance in utterances]
        held_out.search = tune_weights(
            LatticeLists(lattices), references, recogniser.search, context.fixed_weights
        )
        metrics = evaluate_words(held_out, data.corpus, data.features, utterances).metrics
        return json.dumps([asdict(held_out.search), metrics])

    settings, metrics = json.loads(trainer.journal.remember("weights", tune))
    recogniser.search = search = SearchSettings(**settings)
    logger.info(
        "language weight %.1f and word penalty %.1f, from %d development utterances in %.1f s",
        *(search.language_weight, search.word_penalty, len(utterances), time.monotonic() - started),
    )
    return Trained({"development": metrics})


def _bare_lattice(_: Utterance, decoding: Decoding) -> Lattice | None:
    return decoding.lattice and decoding.lattice.without_alignments()
