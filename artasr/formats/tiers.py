"""A tier of annotation, whatever file it is from."""

import hashlib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from artasr.formats.labels import Interval

_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad\x1a"))


@dataclass(frozen=True, eq=False)
class Tier:
    """A tier as its file has it.

    Attributes:
        intervals: in order of time, blank ones included. A point starts and ends at its time.
        domain: the tier's own start and end, which only TextGrids give.
        participant: the speaker, if the file names one apart from the tier.
        parent: the name of the tier that this one depends on in ELAN.
        type_name: ELAN's linguistic type.
        guessed_times: the boundaries that the file leaves open, which were spread evenly.
    """

    name: str
    intervals: Sequence[Interval]
    has_points: bool = False
    domain: tuple[float, float] | None = None
    participant: str = ""
    parent: str | None = None
    type_name: str = ""
    guessed_times: frozenset[float] = frozenset()

    @cached_property
    def labelled(self) -> list[Interval]:
        """The intervals that have a label, each with its label as `plain_label` gives it."""
        return [
            one if label == one.label else Interval(one.start, one.end, label)
            for one in self.intervals
            if (label := plain_label(one.label))
        ]

    @cached_property
    def digest(self) -> str:
        """Changes with the name, with any label and with any labelled interval's times."""
        rows = [(float(start), float(end), label) for start, end, label in self.intervals if label]
        return hashlib.sha256(ascii((self.name, self.has_points, rows)).encode()).hexdigest()[:32]


def plain_label(label: str) -> str:
    """With composed accents, and with neither unseen marks nor white space at its ends."""
    return (label if label.isascii() else unicodedata.normalize("NFC", label.translate(_UNSEEN))).strip()


def tier_name(speaker: str, kind: str) -> str:
    """The name that the Montreal Forced Aligner gives, such as "Ana - words". With no speaker it is `kind`."""
    return f"{speaker} - {kind}" if speaker else kind
