"""What was said in a recording: typed text, or the labels in a file beside it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from num2words import num2words

from artasr.errors import InputError
from artasr.formats.audio import read_sample_rate
from artasr.formats.files import read_text, write_text
from artasr.formats.labels import Interval, read_lab, read_phn, read_textgrid

_NOTE = re.compile(r"\[[^\[\]]*\]|<[^<>]*>|\([^()]*\)|\{[^{}]*\}")
_SILENCES = {"", "sil", "sp", "pau", "h#", "<sil>", "<s>", "</s>", "_", "#"}
_SPOKEN_MARKS = "#%&*@"  # punctuation to Unicode, but read aloud


class Transcript(NamedTuple):
    """Either part is None if no file gives it."""

    text: str | None
    phones: tuple[Interval, ...] | None


class TranscriptFinder:
    """Finds the files that share a recording's stem, whatever the case of their extensions."""

    def __init__(self) -> None:
        self._folders: dict[Path, dict[str, dict[str, Path]]] = {}

    def read(self, recording: Path) -> Transcript:
        transcript = self.read_if_any(recording)
        if transcript == (None, None):
            raise InputError(
                f"{recording}: has no transcript; put its words in {recording.stem}.txt beside it"
            )
        return transcript

    def sibling(self, recording: Path, suffixes: Iterable[str]) -> Path | None:
        """The file with the recording's stem and the first of the lower-case `suffixes` that is there."""
        files = self._siblings(recording)
        return next((files[suffix] for suffix in suffixes if suffix in files), None)

    def read_if_any(self, recording: Path) -> Transcript:
        files = self._siblings(recording)
        text, phones = None, None
        if ".txt" in files:
            text = read_text(files[".txt"])
        if ".lab" in files:
            phones = read_lab(files[".lab"])
            if phones is None and text is None:
                text = read_text(files[".lab"])
        if ".phn" in files:
            phones = read_phn(files[".phn"], read_sample_rate(recording))
            if text is not None:
                text = re.sub(r"^0 \d{4,} ", "", text)  # TIMIT's .txt starts with a range of samples
        if ".textgrid" in files:
            tiers = read_textgrid(files[".textgrid"])
            phones = _tier(tiers, "phon|segment") or phones
            words = _tier(tiers, "word|orth|text|transcript|utterance|sentence")
            if words is None and phones is None and len(tiers) == 1:
                (words,) = tiers.values()
            if text is None and words is not None:
                text = " ".join(word.label for word in words if not is_silence(word.label))
        return Transcript(text, None if phones is None else tuple(phones))

    def _siblings(self, recording: Path) -> dict[str, Path]:
        if recording.parent not in self._folders:
            stems: dict[str, dict[str, Path]] = defaultdict(dict)
            for path in recording.parent.iterdir():
                stems[unicodedata.normalize("NFC", path.stem)][path.suffix.lower()] = path
            self._folders[recording.parent] = stems
        return self._folders[recording.parent][unicodedata.normalize("NFC", recording.stem)]


def _tier(tiers: Mapping[str, list[Interval]], pattern: str) -> list[Interval] | None:
    return next((tier for name, tier in tiers.items() if re.search(pattern, name, re.IGNORECASE)), None)


def is_silence(label: str) -> bool:
    return label.lower() in _SILENCES


def spoken_phones(intervals: Iterable[Interval]) -> tuple[str, ...]:
    """The labels without silences, which every graph allows anyway."""
    return tuple("_".join(phone.label.split()) for phone in intervals if not is_silence(phone.label))


def split_words(text: str, known: Container[str]) -> tuple[str, ...]:
    """Take the words from typed text. Punctuation and bracketed notes go, unless `known` has them."""
    text = unicodedata.normalize("NFC", text)
    text = re.sub("[\u2012-\u2015\u2026]|--+|\\.\\.+", " ", text)  # dashes and ellipses part words
    text = _NOTE.sub(lambda note: f" {note[0]} " if note[0] in known else " ", text)
    return tuple(word for token in text.split() for word in _words_in(token, known))


def _words_in(token: str, known: Container[str]) -> list[str]:
    bare = token.strip("".join(filter(_is_punctuation, token)))
    for form in (bare, token, token.rstrip(",;:!?")):  # bare first: a final "a." is seldom the lexicon's "a."
        if form in known:
            return [form]
    if re.fullmatch("0|[1-9][0-9]{0,8}", bare):
        spelled = re.split("[ ,-]+", num2words(int(bare)))
        if all(word in known for word in spelled):  # which also keeps English out of other languages
            return spelled
    parts = "".join(" " if _is_punctuation(mark) and mark not in "'\u2019" else mark for mark in bare).split()
    return [word for part in parts for word in _words_in(part, known)] if len(parts) > 1 else parts


def _is_punctuation(character: str) -> bool:
    return unicodedata.category(character).startswith("P") and character not in _SPOKEN_MARKS


def write_trn(path: Path, sentences: Mapping[str, Sequence[str]]) -> None:
    """Write sclite's format: the words, then the utterance's id in parentheses."""
    write_text(path, "".join(" ".join([*words, f"({name})\n"]) for name, words in sentences.items()))
