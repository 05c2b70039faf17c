"""The checkpoint in `init`, and what a run keeps of it."""

import copy
import logging

import torch

from artasr.data.transcript_mixing import with_transcripts
from artasr.evaluation.words import evaluate_words, rate_name
from artasr.graphs import LanguageModel, Lexicon
from artasr.graphs.ngrams.trie import Trie
from artasr.recipes.settings import RecogniserSettings
from artasr.recogniser import Recogniser
from artasr.training import SpeechDataModule

logger = logging.getLogger(__name__)

_MIXED_ORDER = 3
_FURTHER_PARTS = {
    "second_pass": "second pass",
    "tier_model": "feature tiers",
    "articulator_map": "map to articulators",
}


def as_aligner(given: Recogniser | None, lexicon: Lexicon) -> Recogniser | None:
    """Give the recogniser with this lexicon, if it has all the phones."""
    if given is None or not set(lexicon.phones) <= set(given.lexicon.phones):
        return None
    aligner = given.variant()
    aligner.lexicon = lexicon
    return aligner


def first_pass_from(
    given: Recogniser, settings: RecogniserSettings, lexicon: Lexicon, language_model: LanguageModel
) -> Recogniser:
    """Copy the given first pass, for training to go on with."""
    front_end, normaliser, model = copy.deepcopy((given.front_end, given.normaliser, given.model))
    recogniser = Recogniser(
        front_end, normaliser, model, lexicon, language_model, given.search, settings.silence_probability
    )
    recogniser.search = settings.decoding.for_training(given.search, model.language_weight)
    recogniser.bandwidth_hz, recogniser.conventions = given.bandwidth_hz, given.conventions
    recogniser.notation = given.notation
    if given.tier_model is not None and given.tier_model.is_part_of_model:
        recogniser.tier_model = given.tier_model
    return recogniser


def better_language_model(
    init: str, given: LanguageModel, recogniser: Recogniser, data: SpeechDataModule
) -> LanguageModel:
    """Keep the given language model, unless it lacks words of this corpus and makes more errors on it."""
    lexicon = recogniser.lexicon
    known = {lexicon.key(word) for word in given.words if word in lexicon}
    said = {lexicon.key(word) for utterance in data.utterances for word in utterance.words(lexicon)}
    if not (lacking := said - known):
        return given

    def errors(trial: Recogniser) -> float:
        metrics = evaluate_words(trial, data.corpus.quiet(), data.features, data.tuning_set).metrics
        return metrics.get(rate_name(lexicon), 0.0)

    if known and data.development:
        keeps = errors(recogniser.variant(given)) <= errors(data.development_recogniser())
    else:
        keeps = 2 * len(lacking) < len(said)
    logger.warning(
        '%s: its language model lacks %d word(s) of this corpus, such as "%s", %s; to choose, set data.language_model',
        *(init, len(lacking), min(lacking)),
        "but makes no more errors, so it is kept" if keeps else "so the corpus's takes its place",
    )
    return given if keeps else recogniser.language_model


def mixed_language_model(
    given: LanguageModel, recogniser: Recogniser, data: SpeechDataModule
) -> LanguageModel:
    """Interpolate the given language model with the transcripts'. Another language's is replaced."""
    lexicon = recogniser.lexicon
    if 2 * sum(word in lexicon for word in given.words) <= len(given.words):
        return recogniser.language_model
    spelled = {lexicon.key(word): word for word in given.words}
    sentences = {
        one: [
            spelled.get(lexicon.key(word)) or lexicon.spelling(word)
            for word in one.words(lexicon)
            if word in lexicon
        ]
        for one in data.utterances
    }
    return with_transcripts(
        Trie.of(given), {one: words for one, words in sentences.items() if words}, _MIXED_ORDER
    )


def keep_further_parts(init: str, given: Recogniser, trained: Recogniser, is_adapted: bool = False) -> None:
    """Keep the given recogniser's further parts if they still fit its model, and say what the run did not do.

    A model that `is_adapted` has moved little, so they all do.
    """
    trained.training_fingerprints = list(
        dict.fromkeys([*given.training_fingerprints, *trained.training_fingerprints])
    )
    before, after = given.model.state_dict(), trained.model.state_dict()
    is_same = before.keys() == after.keys() and all(
        torch.equal(before[key].cpu(), after[key].cpu()) for key in before
    )
    is_extended = any(getattr(trained, name) is not None for name in _FURTHER_PARTS)
    for name, description in _FURTHER_PARTS.items():
        if (part := getattr(given, name)) is None or getattr(trained, name) is not None:
            continue
        if is_same or is_adapted:
            setattr(trained, name, part.to(next(trained.parameters()).device))
        else:
            logger.warning(
                "%s: the run changed its model, so its %s is left out; to have one, use the experiment that made it",
                *(init, description),
            )
    if is_same and not (is_extended or is_adapted):
        logger.warning(
            "%s: no weight was changed, since init takes the place of EM; to fine-tune it, set gradient.epochs or "
            "mmi.epochs, or use experiment=adapt, and to train a new model, leave init out",
            init,
        )
