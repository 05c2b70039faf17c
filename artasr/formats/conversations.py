"""Who said what in a recording, whatever the format of its transcript."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from artasr.formats.labels import Interval

UNNAMED = ""  # the speaker of a transcript that names none
PAUSE_SECONDS = 0.3  # enough to cut at
LONGEST_PIECE_SECONDS = 20
_SILENCES = {"", "sil", "sp", "pau", "h#", "<sil>", "<s>", "</s>", "<p:>", "<eps>", "_", "#"}


class Turn(NamedTuple):
    """What one speaker says at a stretch. The times are seconds; both are None if the file gives none."""

    speaker: str
    text: str
    start: float | None = None
    end: float | None = None


@dataclass(frozen=True)
class Conversation:
    """A recording's transcript, by speaker.

    Attributes:
        turns: in the order of speaking. Those of different speakers may overlap, and some may lack times.
        phones: each speaker's timed phones, if a file gives them.
        channels: the channel of each speaker for whom the file names one, counted from 1.
        source: the file that the turns come from, or else the phones; None if there is no transcript.
    """

    turns: tuple[Turn, ...] = ()
    phones: Mapping[str, tuple[Interval, ...]] = field(default_factory=dict)
    channels: Mapping[str, int] = field(default_factory=dict)
    source: Path | None = None

    @property
    def speakers(self) -> tuple[str, ...]:
        """In the order in which they first speak."""
        return tuple(dict.fromkeys([*(turn.speaker for turn in self.turns), *self.phones]))


class Script(NamedTuple):
    """The turns of a file that has no tiers, as it gives them, and the full names of speakers that have codes."""

    turns: Sequence[Turn]
    full_names: Mapping[str, str] = MappingProxyType({})


def as_sentences(intervals: Iterable[Interval]) -> tuple[Interval, ...]:
    """Join single words or phones into the stretches between pauses. Whole sentences stay as they are."""
    runs: list[list[Interval]] = []
    is_open = False
    for one in intervals:
        run = runs[-1] if is_open and " " not in one.label else None
        if run and one.start - run[-1].end < PAUSE_SECONDS and one.end - run[0].start < LONGEST_PIECE_SECONDS:
            run.append(one)
        else:
            runs.append([one])
        is_open = " " not in one.label
    return tuple(map(as_one, runs))


def as_one(run: Sequence[Interval]) -> Interval:
    return Interval(run[0].start, max(one.end for one in run), " ".join(one.label for one in run))


def is_silence(label: str) -> bool:
    return label.lower() in _SILENCES
