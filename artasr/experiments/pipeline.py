"""From a raw corpus to a trained recogniser: the vocabulary, the cutting of recordings, and then the recipes."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch

from artasr.data.corpus import Corpus
from artasr.data.language_models import LanguageModels
from artasr.data.vocabulary import Vocabulary, choose_vocabulary
from artasr.errors import InputError
from artasr.evaluation.lists import ScoredList
from artasr.experiments.settings import Experiment
from artasr.formats.lexicons import write_unknown_words
from artasr.formats.notices import Notices
from artasr.graphs import LanguageModel, Lexicon
from artasr.recipes.alignments import TrainingAlignments
from artasr.recipes.bootstrap import QuickAligners, cut_training_set
from artasr.recipes.given import (
    as_aligner,
    better_language_model,
    first_pass_from,
    keep_further_parts,
    mixed_language_model,
)
from artasr.recipes.new_phones import with_phones_of
from artasr.recipes.recipe import Context, Trained
from artasr.recipes.rescoring import stored_scorer
from artasr.recipes.screening import cut_untyped
from artasr.recipes.system import train_system
from artasr.recogniser import Recogniser
from artasr.runtime import ranks
from artasr.training import SpeechDataModule, StageTrainer

logger = logging.getLogger(__name__)


class TrainedSystem(NamedTuple):
    recogniser: Recogniser
    findings: Trained
    development_lists: dict[str, ScoredList]


def train_recogniser(
    experiment: Experiment, corpus: Corpus, trainer: StageTrainer, folder: Path
) -> TrainedSystem:
    """Train all that the experiment asks for. What cannot be used is added to `corpus.skipped`."""
    run, plan = experiment.run, experiment.plan
    given, continued = experiment.load_init()
    torch.manual_seed(run.seed)
    fingerprints = [utterance.fingerprint for utterance in corpus.train]
    vocabulary, aligners = None, None
    if _uses_transcripts(plan.settings.transcripts, corpus):
        vocabulary = choose_vocabulary(corpus, continued.lexicon if continued else None, run.events)
        lexicon = vocabulary.lexicon
        if continued is not None and len(continued.lexicon):
            continued, lexicon = with_phones_of(continued, lexicon, str(run.init))
            given, vocabulary = continued, vocabulary._replace(lexicon=lexicon)
        aligners = QuickAligners(plan.settings.aligner, lexicon, as_aligner(given, lexicon), trainer)
    corpus = replace(corpus, train=cut_training_set(corpus, aligners))
    if run.cut_untyped and aligners is not None:
        corpus = replace(corpus, train=cut_untyped(corpus, aligners))

    recogniser, data = _first_pass(experiment, corpus, vocabulary, continued, trainer.device)
    recogniser.training_fingerprints = fingerprints
    unknown = _list_unknown_words(vocabulary, corpus, folder, run.overwrite, trainer)
    _describe(
        data, recogniser, run.label, "training on" if continued is None else f"starting from {run.init}, with"
    )
    aligner = given if continued is None else recogniser
    context = Context(
        TrainingAlignments(plan.settings.aligner, data, trainer, aligner, run.init),
        init=None if continued is None else run.init,
        is_rescored=bool(plan.recipe.rescores or experiment.members or run.rescoring.models),
        fixed_weights=plan.settings.decoding.fixed.keys(),
    )
    stored = [stored_scorer(path, experiment.load(path), recogniser.lexicon) for path in run.rescoring.models]
    trained, lists = train_system(
        plan, recogniser, data, trainer, context, run.rescoring, experiment.members, stored, run.seed
    )
    if continued is not None:
        keep_further_parts(str(run.init), continued, recogniser, plan.recipe.continues_any)
    return TrainedSystem(recogniser.eval(), Trained(analyses=unknown) | trained, lists)


def _uses_transcripts(choice: str, corpus: Corpus) -> bool:
    has_any = any(utterance.is_transcribed for utterance in corpus.train)
    if choice == "required" and not has_any:
        first = corpus.train[0].audio
        raise InputError(
            f"{first}: has no transcript, nor has any other; put its words in {first.stem}.txt beside it"
        )
    return has_any and choice != "ignored"


def _first_pass(
    experiment: Experiment,
    corpus: Corpus,
    vocabulary: Vocabulary | None,
    continued: Recogniser | None,
    device: torch.device,
) -> tuple[Recogniser, SpeechDataModule]:
    """Make the recogniser that is to be trained, and its data. With no vocabulary, transcripts are not used."""
    run, settings, language_models = experiment.run, experiment.plan.settings, None
    if vocabulary is not None:
        lexicon, language_models = vocabulary.lexicon, LanguageModels(corpus, vocabulary.lexicon)
        language_model = language_models.given(corpus.train)
    elif continued is not None:
        lexicon, language_model = continued.lexicon, continued.language_model
    else:
        lexicon, language_model = Lexicon.of_phones(()), LanguageModel.loop(())
    if continued is None:
        recogniser = settings.build(corpus.train, lexicon, language_model)
    else:
        recogniser = first_pass_from(continued, settings, lexicon, language_model)
        if experiment.plan.recipe.continues_any:
            recogniser.silence_probability = continued.silence_probability
    recogniser.front_end.to(device)  # a pretrained one fills the feature cache from there
    data = SpeechDataModule(
        corpus,
        recogniser,
        run.development_share,
        num_workers=run.datamodule.num_workers,
        validation_seconds=run.datamodule.validation_seconds,
        tuning_seconds=run.datamodule.tuning_seconds,
        seed=run.seed,
        language_models=language_models,
        uses_transcripts=vocabulary is not None,
    )
    recogniser.to(device)
    if vocabulary is not None:
        recogniser.use_language_model(language_model)
        if run.rescoring.language_model is not None:
            larger_model = Path(run.rescoring.language_model).expanduser()
            recogniser.use_language_model(larger_model, rescoring=True)
        if continued is not None and not (corpus.choices.language_model or corpus.choices.language_text):
            recogniser.language_model = (
                mixed_language_model(continued.language_model, recogniser, data)
                if experiment.plan.recipe.continues_any
                else better_language_model(str(run.init), continued.language_model, recogniser, data)
            )
    return recogniser, data


def _list_unknown_words(
    vocabulary: Vocabulary | None, corpus: Corpus, folder: Path, overwrite: bool, trainer: StageTrainer
) -> dict[str, Any]:
    """Write the out-of-vocabulary words to the run folder, and give them for analyses.json."""
    if vocabulary is None or not vocabulary.unknown:
        return {}
    _, counts, guesses = vocabulary
    write = partial(write_unknown_words, folder, counts, guesses, overwrite, corpus.choices.extra_lexicon)
    listed = trainer.journal.remember("unknown-words", lambda: str(ranks.by_first(write)))
    logger.warning(
        "%d word(s) are not in the lexicon; %s lists them with their guessed sounds. To change a guess, "
        "correct it there and give that file as data.extra_lexicon",
        *(len(counts), listed),
    )
    return {
        "unknown_words": [
            (word, times, " ".join(guesses.get(word, ()))) for word, times in counts.most_common()
        ]
    }


def _describe(data: SpeechDataModule, recogniser: Recogniser, corpus_name: str, doing: str) -> None:
    data.features.warn_of_narrow_bands(recogniser.bandwidth_hz)
    with Notices(corpus_name) as notices:
        for utterance in data.utterances if data.uses_transcripts else ():
            utterance.tokens(recogniser.lexicon, notices)
    minutes = sum(map(data.features.length, data.utterances)) * data.features.frame_seconds / 60
    logger.info("%s %d utterances (%.1f minutes)", doing, len(data.utterances), minutes)
