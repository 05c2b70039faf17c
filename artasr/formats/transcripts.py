"""What was said in a recording: typed text, or the labels in a file beside it."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from artasr.errors import InputError
from artasr.formats.conversations import LONGEST_PIECE_SECONDS as LONGEST_PIECE_SECONDS
from artasr.formats.conversations import PAUSE_SECONDS as PAUSE_SECONDS
from artasr.formats.conversations import UNNAMED, Conversation, Script, Turn
from artasr.formats.conversations import as_sentences as as_sentences
from artasr.formats.conversations import is_silence as is_silence
from artasr.formats.files import write_text
from artasr.formats.labels import Interval, read_phn
from artasr.formats.linked_files import LinkedFiles
from artasr.formats.notices import Notices
from artasr.formats.speaker_tiers import Speech
from artasr.formats.text import excerpt
from artasr.formats.tiers import folded
from artasr.formats.transcript_choice import combine, merged_phones
from artasr.formats.transcript_files import read_speech, speech_of_script

logger = logging.getLogger(__name__)

TRANSCRIPT_SUFFIXES = (".txt", ".lab", ".phn", ".wrd", ".textgrid", ".eaf", ".cha", ".vtt", ".srt")
_OPTIONAL = (".eaf", ".cha", ".vtt", ".srt")  # a damaged one does not stop another file from being used
_MOST_NAMES_SHOWN = 20


class Transcript(NamedTuple):
    """A part is None if no file gives it."""

    text: str | None = None
    phones: tuple[Interval, ...] | None = None
    sentences: tuple[Interval, ...] | None = None  # the text, if all of it is timed


def as_transcript(conversation: Conversation) -> Transcript:
    """All the speakers together, in the order of speaking."""
    turns = conversation.turns
    timed = [
        Interval(start, end, text) for _, text, start, end in turns if start is not None and end is not None
    ]
    return Transcript(
        " ".join(turn.text for turn in turns) if turns else None,
        merged_phones(conversation.phones) if conversation.phones else None,
        tuple(timed) if turns and len(timed) == len(turns) else None,
    )


class TranscriptFinder:
    """Finds the files that share a recording's stem, whatever the case of their extensions, or that link to it.

    Args:
        tiers: the whole names of the tiers or speakers to read. With none, all the speech is read.
    """

    def __init__(self, tiers: Sequence[str] = ()) -> None:
        self._tiers = (tiers,) if isinstance(tiers, str) else tuple(map(str, tiers))
        self._folders: dict[Path, dict[str, list[Path]]] = {}
        self._linked = LinkedFiles()

    def read(self, recording: Path) -> Transcript:
        transcript = self.read_if_any(recording)
        if transcript == Transcript():
            raise InputError(
                f"{recording}: has no transcript; put its words in {recording.stem}.txt beside it"
            )
        return transcript

    def read_if_any(self, recording: Path) -> Transcript:
        return as_transcript(self.conversation(recording))

    def conversation(self, recording: Path) -> Conversation:
        """Who says what, and when. It is empty if the recording has no transcript."""
        paths = self.files_of(recording)
        notices = {path: Notices(path) for path in paths}
        files = self._read_all(recording, notices)
        if self._tiers and files:
            files = self._with_chosen_names(files)
        conversation = combine(files)
        if files and conversation.source is None:
            path, speech = next(iter(files.items()))
            raise InputError(
                f"{path}: has no tier of speech among {_listed(speech.names)}; choose one with --tier or data.tiers"
                if speech.names
                else f"{path}: has no tier of intervals; type what is said on one"
            )
        with ExitStack() as stack:  # of a file that is not used, the details do not matter
            for path, speech in files.items():
                if path == conversation.source or not speech.turns:
                    stack.enter_context(notices[path])
        return conversation

    def files_of(self, recording: Path) -> list[Path]:
        """Every transcript file that belongs to the recording, the likeliest first."""
        siblings = self.siblings(recording)
        named = [siblings[suffix] for suffix in TRANSCRIPT_SUFFIXES if suffix in siblings]
        return list(dict.fromkeys([*named, *self._linked.beside(recording)])) or self._linked.nearby(
            recording
        )

    def sibling(self, recording: Path, suffixes: Iterable[str]) -> Path | None:
        """The file with the recording's stem and the first of the lower-case `suffixes` that is there."""
        files = self.siblings(recording)
        return next((files[suffix] for suffix in suffixes if suffix in files), None)

    def siblings(self, recording: Path) -> dict[str, Path]:
        """By lower-case suffix. A stem in another case counts too, unless it is another recording's."""
        if recording.parent not in self._folders:
            stems: dict[str, list[Path]] = defaultdict(list)
            for path in sorted(recording.parent.iterdir()):
                stems[folded(path.stem)].append(path)
            self._folders[recording.parent] = stems
        alike = self._folders[recording.parent][folded(recording.stem)]
        if any(path.stem != recording.stem and _is_recording(path) for path in alike):
            stem = unicodedata.normalize("NFC", recording.stem)
            alike = [path for path in alike if unicodedata.normalize("NFC", path.stem) == stem]
        return {path.suffix.lower(): path for path in alike}

    def _read_all(self, recording: Path, notices: Mapping[Path, Notices]) -> dict[Path, Speech]:
        files: dict[Path, Speech] = {}
        errors = []
        is_timit = any(path.suffix.lower() in (".phn", ".wrd") for path in notices)
        for path in notices:
            suffix = path.suffix.lower()
            try:
                if suffix == ".wrd" and any(speech.turns for speech in files.values()):
                    continue
                if suffix in (".phn", ".wrd"):
                    files[path] = _read_timit_labels(path, recording)
                    continue
                files[path] = read_speech(path, recording, self._tiers, notices[path])
                if is_timit and suffix in (".txt", ".lab"):
                    files[path] = _without_sample_range(files[path])
            except MemoryError:
                raise InputError(f"{path}: needs more memory than there is; cut it into parts") from None
            except InputError as error:
                if suffix not in _OPTIONAL:
                    raise
                errors.append(error)
        if errors and not any(speech.turns for speech in files.values()):
            raise errors[0]
        for problem in errors:
            cause, _, fix = str(problem).rpartition("; ")
            logger.warning("%s, so it is passed over; %s", cause, fix)
        return files

    def _with_chosen_names(self, files: Mapping[Path, Speech]) -> dict[Path, Speech]:
        chosen = {path: speech for path, speech in files.items() if speech.is_chosen}
        if not chosen:
            path = max(files, key=lambda path: bool(files[path].names))
            names = list(dict.fromkeys(name for speech in files.values() for name in speech.names))
            fix = (
                f"choose among {_listed(names)}"
                if names
                else "it names none, so leave --tier and data.tiers out"
            )
            raise InputError(f"{path}: has no tier or speaker {_listed(self._tiers, ' or ')}; {fix}")
        return chosen


def _listed(names: Sequence[str], joint: str = ", ") -> str:
    return joint.join(map(excerpt, names[:_MOST_NAMES_SHOWN])) + ", ..." * (len(names) > _MOST_NAMES_SHOWN)


# The audio module imports torch, which takes seconds and gigabytes that most transcripts have no need of.
def _is_recording(path: Path) -> bool:
    if path.suffix.lower() in TRANSCRIPT_SUFFIXES:
        return False
    from artasr.formats.audio import AUDIO_SUFFIXES

    return path.suffix.lower() in AUDIO_SUFFIXES


def _read_timit_labels(path: Path, recording: Path) -> Speech:
    from artasr.formats.audio import read_sample_rate

    labels = read_phn(path, read_sample_rate(recording))
    if path.suffix.lower() == ".phn":
        return Speech((), {UNNAMED: tuple(labels)})
    return speech_of_script(
        path, Script([Turn(UNNAMED, label, start, end) for start, end, label in labels]), ()
    )


def _without_sample_range(speech: Speech) -> Speech:
    """TIMIT's .txt starts with a range of samples."""
    return replace(
        speech, turns=tuple(turn._replace(text=re.sub(r"^0 \d{4,} ", "", turn.text)) for turn in speech.turns)
    )


def spoken_phones(intervals: Iterable[Interval]) -> tuple[str, ...]:
    """The labels without silences, which every graph allows anyway."""
    return tuple("_".join(phone.label.split()) for phone in intervals if not is_silence(phone.label))


def write_trn(path: Path, sentences: Mapping[str, Sequence[str]]) -> None:
    """Write sclite's format: the words, then the utterance's id in parentheses."""
    write_text(path, "".join(" ".join([*words, f"({name})\n"]) for name, words in sentences.items()))
