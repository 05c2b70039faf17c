"""Finding and reading the files of a running text."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np

from artasr.errors import InputError
from artasr.formats.cache import Parts, cached_parts, text_digest
from artasr.formats.files import list_files
from artasr.formats.prose.printed_tokens import UNREADABLE, Script
from artasr.formats.prose.running_text import RunningText
from artasr.formats.prose.spelling import Habits, Speller
from artasr.formats.prose.typed_text import read_typed_text
from artasr.formats.sizes import within_memory
from artasr.graphs import LanguageModel, Lexicon
from artasr.graphs.language_model import EMPTY_HISTORY, Perplexity

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]

_VERSION = 1  # raise it when a text would be read differently
_SUFFIXES = (".txt", ".txt.gz", ".txt.bz2", ".txt.xz")


def read_sentences(paths: Paths, lexicon: Lexicon) -> list[list[str]]:
    """Read running text into sentences of the words that would be said, as the lexicon spells them.

    Args:
        paths: a text file or a folder of them, or several.
        lexicon: words that it lacks come out in lower case.
    """
    printed = read_printed(text_files(paths), Script.of(lexicon))
    return list(printed.respelled(Speller(lexicon, Habits()).words).sentences())


def text_perplexity(paths: Paths, model: LanguageModel) -> Perplexity:
    """Measure a model's perplexity on running text, whose words are spelled as the model spells them."""
    probabilities = np.exp(model.successors(EMPTY_HISTORY)[0]).tolist()
    frequencies = {
        word: own for word, own in zip(model.words, probabilities, strict=False) if word.lower() != UNREADABLE
    }
    speller = Speller(lexicon := Lexicon((word, [word]) for word in frequencies), Habits.of(frequencies))
    printed = read_printed(text_files(paths), Script.of(lexicon))
    # A model that lists <unk> must not be rewarded for predicting it.
    sentences = printed.respelled(speller.words).sentences()
    return model.perplexity([word if word in lexicon else "" for word in words] for words in sentences)


def text_files(paths: Paths) -> list[Path]:
    """List the files, with those of each folder in its place."""
    files = []
    for name in [paths] if isinstance(paths, str | PathLike) else paths:
        if (path := Path(name).expanduser()).is_dir():
            if not (found := [one for one in list_files(path) if one.name.lower().endswith(_SUFFIXES)]):
                raise InputError(f"{path}: holds no .txt files; name a text file, or a folder of them")
            files += found
        elif path.is_file():
            files.append(path)
        else:
            problem = "is a pipe or a device, which cannot be read twice" if path.exists() else "no such text"
            raise InputError(f"{path}: {problem}; name a text file, or a folder of them")
    if not files:
        raise InputError("no text was given; name a text file, or a folder of them")
    return files


def read_printed(files: list[Path], script: Script) -> RunningText:
    """Read the words as they are printed."""
    with within_memory(files[0]):
        text = RunningText.of(read_typed_text(files), script)
    if not text.words:
        raise InputError(f"{files[0]}: holds no words; give a file of running text")
    return text


def cached_printed(files: list[Path], script: Script) -> tuple[RunningText, object]:
    """As `read_printed`, through the cache. Also return a key for what is made from the text."""

    def make() -> Parts:
        return read_printed(files, script)._asdict()

    key = _VERSION, text_digest(files), script
    return RunningText(**cached_parts("text", key, make, files)), key
