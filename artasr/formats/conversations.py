"""Who said what in a recording, whatever the format of its transcript."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from artasr.formats.labels import Interval

UNNAMED = ""  # the speaker of a transcript that names none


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
