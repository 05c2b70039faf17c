"""The command that makes and measures language models."""

import argparse
import logging

from artasr.data.corpus import TextModelChoices
from artasr.data.language_text import LanguageText, language_model_from_text
from artasr.data.vocabulary import CMUDICT, GRAPHEMES
from artasr.errors import InputError
from artasr.formats.arpa import read_arpa, write_arpa
from artasr.formats.files import write_text
from artasr.formats.lexicons import read_cmudict, read_lexicon
from artasr.formats.prose.reading import text_files, text_perplexity
from artasr.formats.prose.spelling import Habits
from artasr.graphs import LanguageModel, Lexicon
from artasr.graphs.ngrams import prune

logger = logging.getLogger(__name__)


def lm(options: argparse.Namespace) -> int:
    _check(options)
    model = _from_text(options) if options.texts else read_arpa(options.model)
    if options.model and options.prune:
        model = prune(model, *TextModelChoices(prune=options.prune).pruning)
    logger.info("the model has %d words and %d n-grams", len(model.words), len(model.labels))
    if options.output:
        write_arpa(options.output, model)
    for path in options.test or ():
        result = text_perplexity(path, model)
        print(
            f"{path}: perplexity {result.perplexity:.2f}; {result.sentences} sentences, {result.words} words, "
            f"{result.oovs} OOV ({result.oov_rate:.2%})"
        )
    return 0


def _check(options: argparse.Namespace) -> None:
    """Find the mistakes that can be found before the slow work."""
    if bool(options.texts) == bool(options.model):
        raise InputError("give either TEXT to make a language model from, or --model FILE, but not both")
    if not (options.output or options.test or options.guesses):
        raise InputError("there is nothing to do with the model; add --output FILE or --test TEXT")
    for flag in ("order", "vocabulary", "lexicon", "guesses") if options.model else ():
        if getattr(options, flag):
            raise InputError(f"--{flag} applies only to a model that is made from TEXT; leave it out")
    named = [*options.texts, *(options.test or ())]
    inputs = {path.resolve() for path in (text_files(named) if named else ())}
    for path in filter(None, (options.output, options.guesses)):
        if path.resolve() in inputs or path.is_dir():
            raise InputError(
                f"{path}: is {'a folder' if path.is_dir() else 'one of the texts'}; name a new file"
            )
        if path.exists() and not options.overwrite:
            raise InputError(f"{path}: is already there; name another file, or add --overwrite")
    if options.output and options.output.suffix.lower() in (".bz2", ".xz", ".zip", ".zst", ".bin"):
        raise InputError(f"{options.output}: only ARPA text is written; end the name in .arpa or .arpa.gz")


def _from_text(options: argparse.Namespace) -> LanguageModel:
    choices = TextModelChoices.given(options.order, options.vocabulary, options.prune)
    made = language_model_from_text(options.texts, _lexicon(options), *choices)
    if options.guesses:
        write_text(
            options.guesses, "".join(f"{word}\t{' '.join(made.guesses[word])}\n" for word in made.guesses)
        )
    elif made.guesses and options.output:
        logger.info(
            "the lexicon lacks %d of the model's words; --guesses FILE writes pronunciations for them",
            len(made.guesses),
        )
    return made.language_model


def _lexicon(options: argparse.Namespace) -> Lexicon | None:
    if options.lexicon == GRAPHEMES:
        return LanguageText(options.texts, Habits(), TextModelChoices()).letters()
    if options.lexicon == CMUDICT:
        return read_cmudict()
    return None if options.lexicon is None else read_lexicon(options.lexicon)
