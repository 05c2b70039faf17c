"""Opening a corpus for training or evaluation."""

import math
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any

from artasr.data.corpus import Corpus, TextChoices, TextModelChoices, Utterance, hold_out_fold
from artasr.data.language_text import OWN_WORDS
from artasr.data.layouts import read_from_disk
from artasr.data.parts import by_labels
from artasr.errors import InputError
from artasr.formats.prose.reading import text_files
from artasr.formats.text import legacy_encoding
from artasr.values import Name, Rule, Size, is_number, one_of

_Path = Annotated[str | PathLike[str], Rule("a path", lambda value: isinstance(value, str) and value != "")]
_Vocabulary = Annotated[
    int | str,
    Rule(
        f"a whole number from 1 up, or {OWN_WORDS}",
        lambda value: value == OWN_WORDS or (type(value) is int and value > 0),
    ),
]
_Pruning = Annotated[
    float,
    Rule(
        "a number of n-grams, a threshold below 1, or 0",
        lambda value: is_number(value) and 0 <= value < math.inf,
    ),
]
_CONFIGURED_MODELS = {"fsdd": "isolated"}  # what a layout's own config sets is no choice of the user's


def read_corpus(
    name: Name,
    root: _Path | None = None,
    *,
    lexicon: _Path | None = None,
    extra_lexicon: _Path | None = None,
    unknown_words: Annotated[str, one_of("guess", "skip")] = "guess",
    language_model: _Path | None = None,
    channel: Size | None = None,
    encoding: Name | None = None,
    language_text: _Path | None = None,
    language_order: Size | None = None,
    language_vocabulary: _Vocabulary | None = None,
    language_prune: _Pruning | None = None,
    **options: Any,
) -> Corpus:
    """Read a corpus. The arguments are the config's `data` keys. Recordings with timed sentences are cut into them.

    Args:
        name: the layout, such as "folder", "an4", "timit" or "kaldi"; a plug-in's; or a function's dotted name.
        root: the corpus's folder. Some layouts download or generate their corpus if there is none.
        lexicon: a file, "cmudict" or "graphemes"; by default the corpus's own, or whichever of those suits.
        extra_lexicon: a file of pronunciations to add.
        unknown_words: "guess" the pronunciations of out-of-vocabulary words, or "skip" their utterances.
        language_model: "unigram", "bigram", "trigram", "loop", "isolated" or an ARPA file.
        channel: of recordings with several, counted from 1.
        encoding: of text files that are not Unicode.
        language_text: running text, or a folder of it, for a Kneser-Ney model that is mixed with the transcripts.
        language_order: the length of that model's longest n-grams; by default 4.
        language_vocabulary: its most words, by default 200,000; or "text", for the text's words and no others.
        language_prune: its most n-grams, by default 8 million; or a threshold below 1; or 0 for no pruning.
        options: the layout's own, such as `test_share`.
    """
    settings = {"order": language_order, "vocabulary": language_vocabulary, "prune": language_prune}
    if language_text is not None:
        if language_model not in (None, _CONFIGURED_MODELS.get(name)):
            raise InputError(
                f"data.language_text={language_text} and data.language_model={language_model} each choose the "
                "language model; set one of them to null"
            )
        text_files(language_text)
    elif given := [key for key, value in settings.items() if value is not None]:
        raise InputError(
            f"data.language_{given[0]} applies only to a model of text; add data.language_text=FILE"
        )
    with legacy_encoding(encoding):
        corpus = read_from_disk(name, root, **options)

    def on_channel(utterance: Utterance) -> Utterance:
        listed = (
            utterance.channel if name not in ("folder", "recordings") else None
        )  # a folder's channels are only inferred
        return replace(utterance, channel=listed or channel or utterance.channel)

    train, test = (
        [sentence for utterance in part for sentence in by_labels(on_channel(utterance))]
        for part in (corpus.train, corpus.test)
    )
    lexicon, extra_lexicon, language_model, language_text = (
        None if path is None else str(path)
        for path in (lexicon, extra_lexicon, language_model, language_text)
    )
    text_model = TextModelChoices.given(language_order, language_vocabulary, language_prune)
    choices = TextChoices(
        lexicon, extra_lexicon, unknown_words == "guess", language_model, language_text, text_model
    )
    return replace(corpus, train=train, test=test, choices=choices)


def only_speaker(corpus: Corpus, speaker: str) -> Corpus:
    speakers = sorted({utterance.speaker for utterance in corpus.train + corpus.test})
    if speaker not in speakers:
        listed = ", ".join(speakers[:10]) + ", ..." * (len(speakers) > 10)
        raise InputError(f'the corpus has no speaker "{speaker}"; choose from {listed}')
    train, test = (
        [utterance for utterance in part if utterance.speaker == speaker]
        for part in (corpus.train, corpus.test)
    )
    return replace(corpus, train=train, test=test)


def with_test_fold(corpus: Corpus, fold: int, folds: int) -> Corpus:
    """Pool the training and test sets, and test on one of `folds` parts, for cross-validation."""
    train, test = hold_out_fold(corpus.train + corpus.test, fold, folds)
    return replace(corpus, train=train, test=test, has_own_split=True)
