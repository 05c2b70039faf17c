"""The text that the built-in English model's language model learns from, and the share of each kind."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from artasr.data import language_model_from_text
from artasr.data.corpus import TextModelChoices
from artasr.data.language_text import OWN_WORDS, LanguageText
from artasr.formats.prose.spelling import Habits
from artasr.graphs import LanguageModel, Lexicon
from artasr.graphs.ngrams.mixing import interpolate
from artasr.graphs.ngrams.pruning import prune

_NGRAMS = 5_000_000
_FIRST_YEAR = 1945


def _meetings(folder: Path) -> Iterator[str]:
    """The AMI and ICSI meetings, as QMSum has them, without their notes and broken words."""
    for path in sorted(folder.glob("data/[AP]*/all/*.json")):
        for turn in json.loads(path.read_text())["meeting_transcripts"]:
            text = re.sub(r"\{\w+\}|\b[b-hj-z]{1,2}\b(?<!\bhm)(?<!\bmm) -", " ", turn["content"])
            yield re.sub(r" (?=['.,?!])", "", re.sub(r"\b\w+_\w*", " ... ", text).replace(" - ", " "))


def _addresses(folder: Path) -> Iterator[str]:
    for path in sorted(folder.glob("data/[12]*.txt")):
        if int(path.name[:4]) >= _FIRST_YEAR:
            yield from re.sub(r"\[[^\]]*\]", " ", path.read_text()).splitlines()


def _dialogues(folder: Path) -> Iterator[str]:
    """Customers' turns, each only once, since most are "ok" and "thanks"."""
    for path in sorted(folder.glob("data/paper_splits/splits_annotated_at_turn_level/*/*.tsv")):
        with path.open(newline="") as file:
            yield from dict.fromkeys(row["utterance"] for row in csv.DictReader(file, delimiter="\t"))


def _glosses(folder: Path) -> Iterator[str]:
    for path in sorted(folder.glob("data.*")):
        for line in path.read_text().splitlines():
            yield from (part.strip(' "') for part in line.partition(" | ")[2].split(";"))


def _manual(folder: Path) -> Iterator[str]:
    """The paragraphs of Python's manual, with a break in place of any code."""
    for path in sorted(folder.rglob("*.rst.txt")):
        for paragraph in re.split(r"\n\s*\n", path.read_text()):
            if (
                re.match(r" {0,3}[A-Z][a-z]* ", paragraph)
                and "===" not in paragraph
                and "---" not in paragraph
            ):
                yield re.sub(r"(:\w+:)?`+[^`]*`+_*|\*[^*]*\*", " ... ", " ".join(paragraph.split()))


# Each source's reader, and its share of the mixture. The novels have the rest.
SOURCES: dict[str, tuple[Callable[[Path], Iterator[str]], float]] = {
    "meetings": (_meetings, 0.14),
    "addresses": (_addresses, 0.08),
    "dialogues": (_dialogues, 0.05),
    "glosses": (_glosses, 0.1),
    "manual": (_manual, 0.05),
}


def general_language_model(
    novels: Path, sources: dict[str, Path], lexicon: Lexicon, work: Path
) -> tuple[LanguageModel, Lexicon]:
    """Give the pruned mixture, and the lexicon with guesses for the novels' frequent words that it lacked."""
    model, lexicon, _ = language_model_from_text(novels, lexicon)
    total = 1 - sum(share for _, share in SOURCES.values())
    for name, (read, share) in SOURCES.items():
        if not (paragraphs := [text for text in read(sources[name]) if text.strip()]):
            raise SystemExit(f"{sources[name]}: holds none of the {name}; check the path")
        (text := work / f"{name}.txt").write_text("\n\n".join(paragraphs) + "\n")
        # Only listed words count: what these texts have besides is mostly misspelt, broken off or code.
        own = LanguageText(text, Habits(), TextModelChoices(3, OWN_WORDS, 0)).trie(lexicon).automaton()
        total += share
        model = interpolate(model, own, share / total)
    return prune(model, _NGRAMS), lexicon
