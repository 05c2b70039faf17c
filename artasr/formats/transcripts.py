"""What was said in a recording: typed text, or the labels in a file beside it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from artasr.errors import InputError
from artasr.formats.audio import AUDIO_SUFFIXES, read_sample_rate
from artasr.formats.conversations import UNNAMED, Conversation, Turn
from artasr.formats.files import write_text
from artasr.formats.labels import LARGEST_TRANSCRIPT_MB, Interval, read_lab, read_phn, timed_lines
from artasr.formats.text import excerpt, read_text
from artasr.formats.textgrids import read_textgrid
from artasr.graphs.lexicon import fold

TRANSCRIPT_SUFFIXES = (".txt", ".lab", ".phn", ".wrd", ".textgrid")
_SILENCES = {"", "sil", "sp", "pau", "h#", "<sil>", "<s>", "</s>", "<p:>", "<eps>", "_", "#"}
PAUSE_SECONDS = 0.3  # enough to cut at
LONGEST_PIECE_SECONDS = 20
_WORD_TIERS = ("word", "^ort|text|transcript|utterance|sentence")
_PHONE_TIERS = ("phon|^mau$", "segment")


class Transcript(NamedTuple):
    """A part is None if no file gives it."""

    text: str | None = None
    phones: tuple[Interval, ...] | None = None
    sentences: tuple[Interval, ...] | None = None  # the text, if it is timed


class TranscriptFinder:
    """Finds the files that share a recording's stem, whatever the case of their extensions."""

    def __init__(self, tiers: Sequence[str] = ()) -> None:
        self._tiers = tuple(tiers)
        self._folders: dict[Path, dict[str, list[Path]]] = {}

    def read(self, recording: Path) -> Transcript:
        transcript = self.read_if_any(recording)
        if transcript == Transcript():
            raise InputError(
                f"{recording}: has no transcript; put its words in {recording.stem}.txt beside it"
            )
        return transcript

    def files_of(self, recording: Path) -> list[Path]:
        """Every transcript file that belongs to the recording."""
        return [path for suffix, path in self.siblings(recording).items() if suffix in TRANSCRIPT_SUFFIXES]

    def conversation(self, recording: Path) -> Conversation:
        """Who says what. It is empty if the recording has no transcript."""
        files = self.siblings(recording)
        if ".textgrid" in files and not files.keys() & {".txt", ".lab"}:
            tiers = read_textgrid(files[".textgrid"])
            names = [name for name in tiers if name in self._tiers or not self._tiers]
            names = [name for name in names if not re.search(r"\b(phones?|notes|context)$", name)]
            if len(names) > 1 or self._tiers:
                turns = [
                    Turn(name.removesuffix(" - words"), label, start, end)
                    for name in names
                    for start, end, label in as_sentences(tiers[name])
                ]
                turns.sort(key=lambda turn: turn.start or 0)
                return Conversation(tuple(turns), source=files[".textgrid"])
        text, phones, sentences = self.read_if_any(recording)
        turns = [Turn(UNNAMED, label, start, end) for start, end, label in sentences or ()]
        return Conversation(
            tuple(turns or ([] if text is None else [Turn(UNNAMED, text)])),
            {} if phones is None else {UNNAMED: phones},
            source=self.sibling(recording, TRANSCRIPT_SUFFIXES),
        )

    def sibling(self, recording: Path, suffixes: Iterable[str]) -> Path | None:
        """The file with the recording's stem and the first of the lower-case `suffixes` that is there."""
        files = self.siblings(recording)
        return next((files[suffix] for suffix in suffixes if suffix in files), None)

    def read_if_any(self, recording: Path) -> Transcript:
        files = self.siblings(recording)
        text, words, phones = None, None, None
        if ".lab" in files:
            phones = read_lab(files[".lab"])
        if typed := files.get(".txt") or (files.get(".lab") if phones is None else None):
            text = read_text(typed, LARGEST_TRANSCRIPT_MB)
            if (words := timed_lines(typed, text)) is not None:
                text = None
        if ".phn" in files:
            phones = read_phn(files[".phn"], read_sample_rate(recording))
        if text is not None and files.keys() & {".phn", ".wrd"}:
            text = re.sub(r"^0 \d{4,} ", "", text)  # TIMIT's .txt starts with a range of samples
        if ".wrd" in files and typed is None:
            words = read_phn(files[".wrd"], read_sample_rate(recording))
        if ".textgrid" in files:
            own_words, own_phones = _words_and_phones(files[".textgrid"], typed is None and phones is None)
            words, phones = words or own_words, own_phones or phones
        sentences = None
        if text is None and words is not None:
            spoken = tuple(word for word in words if not is_silence(word.label))
            text = " ".join(word.label for word in spoken)
            sentences = as_sentences(spoken)
        return Transcript(text, None if phones is None else tuple(phones), sentences)

    def siblings(self, recording: Path) -> dict[str, Path]:
        """By lower-case suffix. A stem in another case counts too, unless it is another recording's."""
        if recording.parent not in self._folders:
            stems: dict[str, list[Path]] = defaultdict(list)
            for path in sorted(recording.parent.iterdir()):
                stems[fold(path.stem)].append(path)
            self._folders[recording.parent] = stems
        alike = self._folders[recording.parent][fold(recording.stem)]
        if any(path.stem != recording.stem and path.suffix.lower() in AUDIO_SUFFIXES for path in alike):
            stem = unicodedata.normalize("NFC", recording.stem)
            alike = [path for path in alike if unicodedata.normalize("NFC", path.stem) == stem]
        return {path.suffix.lower(): path for path in alike}


def _words_and_phones(path: Path, is_needed: bool) -> tuple[list[Interval] | None, list[Interval] | None]:
    tiers = read_textgrid(path)
    filled = {name: tier for name, tier in tiers.items() if tier} or tiers
    phones = _named(filled, _PHONE_TIERS)
    words = _named({name: tier for name, tier in filled.items() if name not in phones}, _WORD_TIERS)
    if not (words or phones):
        words = list(filled)
    if len(words) > 1 and is_needed:
        raise InputError(
            f"{path}: the transcript could be on any of the tiers {', '.join(map(excerpt, words[:5]))}; "
            'name one of them "words"'
        )
    return filled[words[0]] if len(words) == 1 else None, filled[phones[0]] if phones else None


def _named(tiers: Mapping[str, object], patterns: Sequence[str]) -> list[str]:
    """The names that fit the first pattern that any fits. A plain "words" or "phones" beats all others."""
    for pattern in (f"^({patterns[0]})e?s?$", *patterns):
        if names := [name for name in tiers if re.search(pattern, name, re.IGNORECASE)]:
            return names
    return []


def as_sentences(intervals: Iterable[Interval]) -> tuple[Interval, ...]:
    """Join single words or phones into the stretches between pauses. Whole sentences stay as they are."""
    sentences: list[Interval] = []
    is_open = False
    for start, end, label in intervals:
        last = sentences[-1] if is_open and " " not in label else None
        if last and start - last.end < PAUSE_SECONDS and end - last.start < LONGEST_PIECE_SECONDS:
            sentences[-1] = Interval(last.start, end, f"{last.label} {label}")
        else:
            sentences.append(Interval(start, end, label))
        is_open = " " not in label
    return tuple(sentences)


def is_silence(label: str) -> bool:
    return label.lower() in _SILENCES


def spoken_phones(intervals: Iterable[Interval]) -> tuple[str, ...]:
    """The labels without silences, which every graph allows anyway."""
    return tuple("_".join(phone.label.split()) for phone in intervals if not is_silence(phone.label))


def write_trn(path: Path, sentences: Mapping[str, Sequence[str]]) -> None:
    """Write sclite's format: the words, then the utterance's id in parentheses."""
    write_text(path, "".join(" ".join([*words, f"({name})\n"]) for name, words in sentences.items()))
