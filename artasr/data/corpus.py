"""A corpus, whatever its layout on disk."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from artasr.data.noise import Noise
from artasr.data.splicing import Omitted, spliced_time
from artasr.errors import InputError
from artasr.formats.audio import Clip
from artasr.formats.conversations import Turn
from artasr.formats.labels import Interval
from artasr.formats.notices import Notices
from artasr.formats.readings.cut_offs import Fragment
from artasr.formats.transcripts import Transcript, spoken_phones
from artasr.formats.words import read_tokens, split_words
from artasr.graphs import Lexicon
from artasr.graphs.tokens import Reading, Token, plain_tokens

logger = logging.getLogger(__name__)

_FEWEST_SPEAKERS_TO_SPLIT = 5


@dataclass(frozen=True)
class Utterance:
    """A recording, or a part of one, with what is known of it.

    Args:
        name: its id, unique in the corpus and without spaces.
        audio: the recording's file.
        speaker: utterances with the same speaker are normalised together, and held out together.
        text: the transcript as it was typed.
        phones: timed phones, if the corpus has them.
        tracks: a file of measured articulators.
        start: seconds into the recording, if it is only a part.
        end: likewise; None is the recording's end.
        channel: counted from 1; None is the mean of all.
    """

    name: str
    audio: Path
    speaker: str
    text: str | None
    phones: tuple[Interval, ...] | None = None
    tracks: Path | None = None
    start: float = 0.0
    end: float | None = None
    channel: int | None = None
    sentences: tuple[Interval, ...] | None = field(default=None, compare=False)  # its text, if that is timed
    # Its text, if that has several speakers or only some times. A model must align them before it is cut.
    turns: tuple[Turn, ...] | None = field(default=None, compare=False)
    omitted: Omitted = ()  # untyped sound, which its features leave out

    @property
    def clip(self) -> Clip:
        """The file, start, end and channel, as `read_audio` takes them."""
        return Clip(self.audio, self.start, self.end, self.channel)

    def without(self, omitted: Omitted) -> "Utterance":
        """Return a copy with these stretches spliced out of its audio and out of any timed phones."""
        phones = (
            Interval(spliced_time(start, omitted), spliced_time(end, omitted), label)
            for start, end, label in self.phones or ()
        )
        kept = (
            None
            if self.phones is None
            else tuple(phone for phone in phones if phone.end - phone.start > 1e-6)
        )
        return replace(self, omitted=omitted, phones=kept, sentences=None)

    def part(self, number: int, start: float, end: float, text: str | None) -> "Utterance":
        """Return the part from `start` to `end`, in seconds from the utterance's start, with its timed phones."""
        inside = (phone for phone in self.phones or () if start <= (phone.start + phone.end) / 2 < end)
        phones = tuple(Interval(max(first - start, 0), last - start, label) for first, last, label in inside)
        return replace(
            self,
            name=f"{self.name}-{number:04}",
            text=text,
            phones=None if self.phones is None else phones,
            start=self.start + start,
            end=self.start + end,
            sentences=None,
            turns=None,
        )

    def seconds(self) -> float:
        """Give its duration."""
        return self.clip.seconds()

    @property
    def is_transcribed(self) -> bool:
        return self.text is not None or self.phones is not None

    def words(self, lexicon: Lexicon) -> tuple[str, ...]:
        """Give the words of its transcript, without punctuation and with numbers spelled out."""
        return transcript_words(Transcript(self.text, self.phones), lexicon)

    def tokens(self, lexicon: Lexicon, notices: Notices | None = None) -> tuple[Token, ...]:
        """Return the transcript's tokens, each with the readings whose sounds are known, for alignment to choose."""
        if self.text is None or lexicon.is_phonetic:
            return plain_tokens(self.words(lexicon))

        def is_known(reading: Reading) -> bool:
            return all(word.pronunciations or word.label in lexicon for word in reading)

        tokens = (
            tuple(filter(is_known, token)) or token for token in read_tokens(self.text, lexicon, notices)
        )
        return tuple(token for token in tokens if is_known(token[0]) or not isinstance(token[0][0], Fragment))

    def __hash__(self) -> int:
        return hash(self.name)  # its phones may be many

    @property
    def fingerprint(self) -> int:
        """A hash that identifies the recording even after its corpus has been moved."""
        size = self.audio.stat().st_size if self.audio.is_file() else 0
        return _stable_hash(
            f"{self.audio.name} {size}" + (f" {self.start:.2f} {self.channel}" if self.end else "")
        )


@dataclass(frozen=True)
class TrackSettings:
    """How to read a corpus's track files."""

    rate_hz: float | None = None
    columns: tuple[int | str, ...] | None = None
    names: tuple[str, ...] | None = None
    millimetres: float = 1.0  # in the files' unit
    usual: tuple[str, ...] = ()  # the layout's channels, which serve if `columns` is None
    file_order: tuple[str, ...] = ()  # for copies of the files that have lost their channels' names

    @classmethod
    def from_config(cls, options: Mapping[str, Any] | None) -> "TrackSettings":
        if not isinstance(options, Mapping | None) or set(options or ()) - {"rate_hz", "columns", "names"}:
            raise InputError(
                "data.tracks takes rate_hz, columns and names; set them as data.tracks.rate_hz=250"
            )
        rate_hz, columns, names = ((options or {}).get(key) for key in ("rate_hz", "columns", "names"))
        if rate_hz is not None and (type(rate_hz) not in (int, float) or not 1 <= rate_hz <= 1e6):
            raise InputError(
                f"data.tracks.rate_hz must be a number of frames a second, as 250; got {rate_hz}"
            )
        for key, value in (("columns", columns), ("names", names)):
            is_list = isinstance(value, Sequence) and not isinstance(value, str)
            if value is not None and not (
                is_list and value and all(type(item) in (int, str) for item in value)
            ):
                raise InputError(f"data.tracks.{key} must be a list, as [tip_x,tip_y] or [0,2]; got {value}")
        if columns and names and len(columns) != len(names):
            raise InputError(
                f"data.tracks.names has {len(names)} names for {len(columns)} columns; give one each"
            )
        return cls(rate_hz, columns and tuple(columns), names and tuple(map(str, names)))


class TextModelChoices(NamedTuple):
    """How a language model is made from running text."""

    order: int = 4
    vocabulary: int | str = 200_000
    prune: float = 8e6

    @classmethod
    def given(
        cls, order: int | None, vocabulary: int | str | None, prune: float | None
    ) -> "TextModelChoices":
        """None stands for the default."""
        usual = cls()
        return cls(
            order or usual.order,
            vocabulary or usual.vocabulary,
            float(usual.prune if prune is None else prune),
        )

    @property
    def pruning(self) -> tuple[int | None, float | None]:
        """The most n-grams and the threshold, of which `prune` is one or neither."""
        return int(self.prune) if self.prune >= 1 else None, self.prune if 0 < self.prune < 1 else None


class TextChoices(NamedTuple):
    """What `read_corpus` was asked for. None leaves the choice to the corpus."""

    lexicon: str | None = None
    extra_lexicon: str | None = None
    guesses_unknown_words: bool = True
    language_model: str | None = None
    language_text: str | None = None
    text_model: TextModelChoices = TextModelChoices()


@dataclass
class Corpus:
    """A training set and a test set. A layout's function returns one.

    Args:
        train: the utterances to train on. The development set is taken from these.
        test: the utterances to score.
        lexicon: the corpus's own pronunciation dictionary, if it has one.
        language_model: its own ARPA file, if it has one.
        has_own_split: false if the test set was merely held out of one folder.
        genders: "f" or "m" by speaker, as far as they are known.
    """

    train: list[Utterance]
    test: list[Utterance]
    lexicon: Path | None = None
    language_model: Path | None = None
    has_own_split: bool = True
    genders: dict[str, str] = field(default_factory=dict)
    noise: Noise | None = None  # added to each recording as it is read
    skipped: list[str] = field(default_factory=list)  # a line for each recording that cannot be used
    is_quiet: bool = False  # whether they are only listed, with no warning
    tracks: TrackSettings = TrackSettings()
    choices: TextChoices = field(default_factory=TextChoices)

    def quiet(self, train: Sequence[Utterance] | None = None) -> "Corpus":
        """Give a copy for side work, which warns of no skipped utterance, since the main work will name them."""
        return replace(self, train=self.train if train is None else list(train), skipped=[], is_quiet=True)

    def skip(self, problem: object) -> None:
        """Warn that something is left out, and list it in the run's logs/skipped.txt."""
        # The parts of a recording that cannot be read follow each other.
        if str(problem) not in self.skipped[-1:]:
            logger.log(logging.DEBUG if self.is_quiet else logging.WARNING, "skipped %s", problem)
            self.skipped.append(str(problem))


def transcript_words(transcript: Transcript, lexicon: Lexicon) -> tuple[str, ...]:
    """Return the transcript in the lexicon's units: words as they were typed, or phones."""
    text, phones, _ = transcript
    if text is None and phones is None:
        raise InputError("has no transcript; put its words in a .txt of the same name beside it")
    if lexicon.is_phonetic:
        return spoken_phones(phones if phones is not None else (Interval(0, 0, x) for x in str(text).split()))
    if text is None and not are_words(labels := spoken_phones(phones or ()), lexicon):
        raise InputError("has timed phones but no words; put its words in a .txt of the same name beside it")
    return split_words(" ".join(labels) if text is None else text, lexicon)


def are_words(labels: Sequence[str], lexicon: Lexicon) -> bool:
    """Guess whether the labels are words or phones, since a label file does not say."""
    phones = {phone.lower() for phone in lexicon.phones}
    return 2 * sum(
        label.lower().rstrip("012") not in phones and label.strip(".,!?") in lexicon for label in labels
    ) > len(labels)


def hold_out(
    utterances: Sequence[Utterance], share: float, by_speaker: bool = True, seed: int = 0
) -> tuple[list[Utterance], list[Utterance]]:
    """Split off about `share` of the speakers, or of the utterances if the speakers are few."""
    keys, groups = _shuffled_groups(utterances, by_speaker, seed)
    return _split(utterances, keys, _first_share(groups, share))


def hold_out_sentences(
    utterances: Sequence[Utterance], sentences: Sequence[str], share: float
) -> tuple[list[Utterance], list[Utterance]]:
    """Split off about `share` of the sentences, with every reading of each."""
    transcribed = {
        key for utterance, key in zip(utterances, sentences, strict=True) if utterance.is_transcribed
    }
    groups = sorted(transcribed if len(transcribed) > 1 else set(sentences), key=_stable_hash)
    return _split(utterances, sentences, _first_share(groups, share))


def _first_share(groups: Sequence[str], share: float) -> set[str]:
    count = min(max(1, round(share * len(groups))), len(groups) - 1) if share > 0 else 0
    return set(groups[:count])


def hold_out_fold(
    utterances: Sequence[Utterance], fold: int, folds: int
) -> tuple[list[Utterance], list[Utterance]]:
    """Split off one of `folds` parts, which between them hold each speaker, or utterance, once."""
    keys, groups = _shuffled_groups(utterances, True, 0)
    if not fold < folds <= len(groups):
        raise InputError(f"fold must be below folds, and folds at most {len(groups)}; got {fold} and {folds}")
    return _split(utterances, keys, set(groups[fold::folds]))


def _shuffled_groups(
    utterances: Sequence[Utterance], by_speaker: bool, seed: int
) -> tuple[list[str], list[str]]:
    """Return each utterance's group, and the groups in shuffled order.

    Only groups with transcripts are offered, if there are any to split: the others cannot be scored.
    """
    transcribed = [utterance for utterance in utterances if utterance.is_transcribed]
    offered = transcribed if len(transcribed) > 1 else utterances
    by_speaker = by_speaker and len({utterance.speaker for utterance in offered}) >= _FEWEST_SPEAKERS_TO_SPLIT
    groups = {utterance.speaker if by_speaker else utterance.name for utterance in offered}
    keys = [utterance.speaker if by_speaker else utterance.name for utterance in utterances]
    return keys, sorted(groups, key=lambda key: _stable_hash(f"{seed} {key}"))


def _split(
    utterances: Sequence[Utterance], keys: Sequence[str], held: set[str]
) -> tuple[list[Utterance], list[Utterance]]:
    return (
        [utterance for utterance, key in zip(utterances, keys, strict=True) if key not in held],
        [utterance for utterance, key in zip(utterances, keys, strict=True) if key in held],
    )


def _stable_hash(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode(errors="surrogateescape")).digest()[:7])
