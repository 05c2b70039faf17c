"""N-gram models in the ARPA format."""

import gzip
import math
from collections.abc import Iterator
from dataclasses import fields
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from artasr.errors import InputError
from artasr.formats.arpa_sections import NEVER, Entries, parse_sections
from artasr.formats.cache import Parts, cached_parts, text_digest
from artasr.formats.files import replacing
from artasr.formats.notices import Notices
from artasr.formats.sizes import reading, within_memory
from artasr.formats.text import LARGEST_TEXT_MB, excerpt, line_blocks, read_text
from artasr.graphs import LanguageModel
from artasr.graphs.language_model import BEGIN, END
from artasr.graphs.ngrams.listed import trie_of_listed
from artasr.graphs.ngrams.trie import Trie

_VERSION = 1  # raise it when a file would be read differently
_LEAST_CACHED_BYTES = 10**6
_LINES_A_BLOCK = 1 << 16


def read_arpa(path: str | PathLike[str]) -> LanguageModel:
    """Read an ARPA language model of any order, compressed or not. A large one is cached in binary form."""
    path = Path(path)
    with reading(path):
        is_cached = path.is_file() and _LEAST_CACHED_BYTES <= path.stat().st_size <= LARGEST_TEXT_MB * 10**6
    with within_memory(path):
        if not is_cached:
            return _read(path)
        parts = cached_parts("arpa", (_VERSION, text_digest([path])), lambda: _parts(_read(path)), [path])
    return LanguageModel(tuple(parts.pop("words")), **parts)


def write_arpa(path: str | PathLike[str], model: LanguageModel) -> None:
    """Write a language model as an ARPA file, which is gzipped if its name ends in .gz."""
    path = Path(path)
    if odd := [word for word in model.words if word.split() != [word]]:
        raise InputError(f"{path}: cannot hold the word {excerpt(odd[0])}; take the spaces out of the words")
    with replacing(path) as temporary, temporary.open("wb") as file:
        is_packed = path.suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 3, file, mtime=0) if is_packed else file as output:
            for block in _text_blocks(Trie.of(model)):
                output.write(block.encode())


def _parts(model: LanguageModel) -> Parts:
    return {field.name: getattr(model, field.name) for field in fields(model)}


def _read(path: Path) -> LanguageModel:
    with Notices(path) as notices:
        text = read_text(path)
        typed, promised, entries = parse_sections(path, text, notices)
        for order in sorted(promised.keys() | entries.keys()):
            found = len(entries[order].lines) if order in entries else 0
            if found != promised.get(order, 0):
                raise InputError(
                    f"{path}: promises {promised.get(order, 0)} {order}-grams but holds {found}; "
                    "correct the count under \\data\\"
                )
        typed = [word.lower() if word.lower() in (BEGIN, END) else word for word in typed]
        words = tuple(sorted(set(typed) - {BEGIN, END}))
        label_of = {word: label for label, word in enumerate((*words, END, BEGIN))}
        labels = np.array([label_of[word] for word in typed], np.int32)
        for own in entries.values():
            own.words[:] = labels[own.words]
        if highest := entries.get(max(promised, default=0)):
            lines = highest.lines[(highest.backoffs != 0) & (highest.words[:, -1] != label_of[END])]
            kind = "back-off weight(s) of the highest order are left out; check their words"
            _notice(notices, kind, text, lines)
            highest.backoffs[:] = 0
        entries[1] = _with_end(entries.get(1), label_of[END], notices)
        trie, repeated = trie_of_listed(words, {order: own[:3] for order, own in entries.items()})
        lines = np.concatenate([entries[order].lines[places] for order, places in repeated.items()])
        _notice(
            notices, "n-gram(s) are listed again, and the last entry counts; keep one of each", text, lines
        )
    del text, entries
    return trie.automaton()


def _with_end(unigrams: Entries | None, end: int, notices: Notices) -> Entries:
    if unigrams and end in unigrams.words:
        return unigrams
    notices.add("unigram is missing, so a sentence may end anywhere at no cost; add it", END)
    zero = np.zeros(1, np.float32)
    added = Entries(np.array([[end]], np.int32), zero, zero, np.zeros(1, np.int32))
    return Entries(*map(np.concatenate, zip(unigrams, added, strict=True))) if unigrams else added


def _notice(notices: Notices, kind: str, text: str, lines: np.ndarray) -> None:
    if len(lines):
        first = int(lines.min())
        every_line = (line for block in line_blocks(text) for line in block.removesuffix("\n").split("\n"))
        example = next(islice(every_line, first - 1, None)).strip()
        for _ in range(len(lines)):
            notices.add(kind, example, first)


def _text_blocks(trie: Trie) -> Iterator[str]:
    levels, names = trie.levels, np.array([*trie.words, END, BEGIN], object)
    yield "\\data\\\n"
    for order, level in enumerate(levels, 1):
        yield f"ngram {order}={level.stop - level.start}\n"
    for order, level in enumerate(levels, 1):
        yield f"\n\\{order}-grams:\n"
        for start in range(level.start, level.stop, _LINES_A_BLOCK):
            nodes = prefixes = np.arange(start, min(start + _LINES_A_BLOCK, level.stop))
            columns: list[list[str]] = []
            for _ in range(order):
                columns.insert(0, names[trie.labels[prefixes]].tolist())
                prefixes = trie.parents[prefixes]
            ngrams = map(" ".join, zip(*columns, strict=True))
            rows = zip(
                _decimal_logs(trie.weights[nodes]), ngrams, _decimal_logs(trie.backoffs[nodes]), strict=True
            )
            yield "".join(
                f"{weight:.6f}\t{ngram}\t{backoff:.6f}\n" if backoff else f"{weight:.6f}\t{ngram}\n"
                for weight, ngram, backoff in rows
            )
    yield "\n\\end\\\n"


def _decimal_logs(weights: np.ndarray) -> list[float]:
    return np.maximum(weights.astype(float) / math.log(10), NEVER).tolist()
