"""Force-aligning recordings with the transcripts beside them."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from artasr.data.turns import turns_to_align
from artasr.decoding.hypothesis import Hypothesis
from artasr.errors import InputError
from artasr.files.finding import find_given
from artasr.files.jobs import FileOptions, run_each
from artasr.files.outputs import suffixes_of, unused_path, write_annotation
from artasr.files.voices import Voices
from artasr.formats.annotations import Annotation, SpeakerWords, tier_name
from artasr.formats.audio import Clip, read_header
from artasr.formats.conversations import UNNAMED, Conversation
from artasr.formats.fit_tables import FIT_TABLE, FitRow, write_fit_table
from artasr.formats.labels import Interval
from artasr.formats.lexicons import read_stresses, write_unknown_words
from artasr.formats.phone_notation import PLAIN, in_notation
from artasr.formats.text import excerpt
from artasr.formats.transcripts import TranscriptFinder
from artasr.graphs.guessing import guess_pronunciations
from artasr.graphs.lexicon import fold
from artasr.recogniser import Recogniser
from artasr.recogniser.doubts import assess
from artasr.recogniser.turns import TurnAligner
from artasr.recogniser.waveforms import naming

logger = logging.getLogger(__name__)

_MOST_NAMED = 100  # recordings that fit badly; the table has the rest
_GUESSED = (
    "%d word(s), such as %s, are not in the lexicon, so their sounds were guessed; %s lists them. "
    "To change a guess, correct it there and give that file with --lexicon"
)
_NOT_IPA = (
    "%d word(s), such as %s, are not IPA, so they get no phones; %s lists them. "
    "Type them in IPA, or give every word's pronunciation with --lexicon"
)


class TranscriptOptions(NamedTuple):
    tiers: Sequence[str] = ()  # or speakers, to align; by default all speech
    are_phones: bool = False
    lexicon: Path | None = None  # the file of pronunciations that was added, which is never written over
    notation: str = PLAIN  # of the phones that are written


def align_files(
    recogniser: Recogniser,
    options: FileOptions,
    transcript_options: TranscriptOptions,
    formats: Sequence[str],
    with_scores: bool = False,
) -> bool:
    """Align each recording with the transcript beside it, and write the results. Return whether all went well."""
    recordings, all_found = find_given(options.paths)
    aligner, report = (
        FileAligner(recogniser, transcript_options, options, list(recordings)),
        _Report(recordings),
    )

    def process(clip: Clip, targets: Sequence[Path]) -> None:
        source, turns, found = aligner.align(clip.path)
        annotation = annotate(clip, aligner.written(found), turns.channels, with_scores)
        write_annotation(annotation._replace(source=source), formats, targets)
        report.add(clip, turns, found)

    all_done = run_each(options, recordings, process, suffixes_of(formats), report.add_failure)
    report.write(recogniser, options, transcript_options.lexicon)
    return all_found and all_done


class FileAligner:
    """Aligns any of some recordings, with all that the others tell about its speakers."""

    def __init__(
        self,
        recogniser: Recogniser,
        transcript_options: TranscriptOptions,
        options: FileOptions,
        recordings: Sequence[Path],
    ) -> None:
        self.transcripts = Transcripts(recogniser, transcript_options, options.channel)
        self._voices = Voices(recogniser, self.transcripts.look, [] if options.alone else recordings)
        self._notation, added = transcript_options.notation, transcript_options.lexicon
        self._stresses = read_stresses(added) if added is not None and self._notation != PLAIN else {}

    def align(self, path: Path) -> tuple[Path | None, TurnAligner, dict[str, Hypothesis]]:
        """Give the transcript's file, its turns, and each speaker's alignment."""
        source, turns = self.transcripts.take(path)
        return source, turns, turns.align(*self._voices.of(path, turns.speakers))

    def written(self, found: Mapping[str, Hypothesis]) -> dict[str, Hypothesis]:
        """Give the alignments with their phones in the notation that was asked for."""
        return {
            name: replace(own, phones=in_notation(own.words, own.phones, self._notation, self._stresses))
            for name, own in found.items()
        }


def annotate(
    clip: Clip, found: Mapping[str, Hypothesis], channels: Mapping[str, int], with_scores: bool = False
) -> Annotation:
    """Give each speaker's tiers. With one speaker, their names do not say whose they are."""
    tiers: dict[str, Sequence[Interval]] = {}
    speakers = {}
    for speaker, alignment in found.items():
        own = {"words": alignment.words, "phones": alignment.phones}
        own |= {f"band {number}": states for number, states in enumerate(alignment.streams, 1)}
        scores = alignment.word_scores or alignment.confidences
        if with_scores:
            marks = zip(alignment.words, scores, strict=True)
            own["scores"] = tuple(word._replace(label=f"{score:.2f}") for word, score in marks)
        tiers |= {tier_name(speaker, kind) if len(found) > 1 else kind: tier for kind, tier in own.items()}
        speakers[speaker] = SpeakerWords(scores, channels.get(speaker))
    lone_scores = next(iter(speakers.values())).scores if len(found) == 1 else ()
    return Annotation(clip.path, tiers, lone_scores, clip.channel, speakers)


class Transcripts:
    """Each recording's transcript, ready to align. One that is looked at early is kept until it is taken."""

    def __init__(self, recogniser: Recogniser, options: TranscriptOptions, channel: int | None) -> None:
        self._recogniser, self._are_phones, self._channel = recogniser, options.are_phones, channel
        self._finder = TranscriptFinder(options.tiers)
        self._ready: dict[Path, tuple[Path | None, TurnAligner]] = {}

    def conversation(self, path: Path) -> Conversation:
        return self._finder.conversation(path)

    def look(self, path: Path) -> TurnAligner:
        self._ready[path] = self.take(path)
        return self._ready[path][1]

    def take(self, path: Path) -> tuple[Path | None, TurnAligner]:
        """The transcript's file, and its turns."""
        if path in self._ready:
            return self._ready.pop(path)
        read_header(path)  # a file that is no recording needs no transcript
        conversation, clip = self.conversation(path), Clip(path, channel=self._channel)
        if conversation.source is None:
            raise InputError(f"{path}: has no transcript; put its words in {path.stem}.txt beside it")
        with naming(clip):
            turns = turns_to_align(conversation, self._recogniser.lexicon, self._are_phones)
        aligner = TurnAligner(self._recogniser, clip, turns, conversation.channels, self._are_phones)
        return conversation.source, aligner


class _Report:
    """The doubts and unknown words of all the recordings."""

    def __init__(self, recordings: Mapping[Path, Path]) -> None:
        uses = Counter(recordings.values())
        self._names = {path: str(name if uses[name] == 1 else path) for path, name in recordings.items()}
        self._rows: list[FitRow] = []
        self._unknown: Counter[str] = Counter()
        self._doubted = 0

    def add(self, clip: Clip, aligner: TurnAligner, found: Mapping[str, Hypothesis]) -> None:
        for speaker, alignment in found.items():
            fit, share, improbable, doubts = assess(alignment)
            unknown, text = aligner.unknown_words(speaker, alignment), ", and ".join(doubts)
            self._unknown.update(map(fold, unknown))
            self._doubted += bool(doubts)
            if not alignment.words:
                text = "its transcript holds no words"
            self._rows.append(
                FitRow(
                    self._names[clip.path],
                    speaker,
                    fit,
                    share,
                    len(alignment.words),
                    improbable,
                    unknown,
                    text,
                )
            )
            if self._doubted <= _MOST_NAMED:
                warn_of_doubts(clip, speaker if len(found) > 1 else UNNAMED, alignment)

    def add_failure(self, path: Path, problem: str) -> None:
        self._rows.append(FitRow(self._names[path], doubts=f"failed: {problem.removeprefix(f'{path}: ')}"))

    def write(self, recogniser: Recogniser, options: FileOptions, added_lexicon: Path | None) -> None:
        if self._unknown:
            guesses = (
                {} if recogniser.lexicon.is_ipa else guess_pronunciations(recogniser.lexicon, self._unknown)
            )
            listed = write_unknown_words(
                options.output, self._unknown, guesses, options.overwrite, added_lexicon
            )
            logger.warning(
                _NOT_IPA if recogniser.lexicon.is_ipa else _GUESSED,
                *(len(self._unknown), excerpt(self._unknown.most_common(1)[0][0]), listed),
            )
        if self._rows:
            table = options.output / FIT_TABLE
            write_fit_table(table := table if options.overwrite else unused_path(table), self._rows)
            if self._doubted:
                logger.warning(
                    "%d of %d alignment(s) are doubtful; %s lists all, worst first",
                    *(self._doubted, len(self._rows), table),
                )


def warn_of_doubts(clip: Clip, speaker: str, found: Hypothesis) -> None:
    where = f"{clip}, speaker {excerpt(speaker)}" if speaker else str(clip)
    if not found.words:
        logger.warning("%s: its transcript holds no words, so none is marked; type what is said", where)
    elif doubts := assess(found).doubts:
        logger.warning("%s: %s; check the transcript and the result", where, ", and ".join(doubts))
