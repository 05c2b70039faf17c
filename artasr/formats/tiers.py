"""A tier of annotation, whatever file it is from."""

import hashlib
import unicodedata
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from typing import NamedTuple

from artasr.formats.labels import Interval

MOST_TIERS = 500
ORIGINAL = "original"  # follows the name of a user's tier that made way for one of ours
OVERLAP = "overlap"  # follows the name of a tier that holds what overlaps on another
POINTS = "points"  # follows the name of a tier that holds another's labels of no length
_APOSTROPHES = str.maketrans("\u2019\u2018", "''")
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad\x1a"))


@dataclass(frozen=True, eq=False)
class Tier:
    """A tier as its file has it.

    Attributes:
        intervals: in order of time, blank ones included. A point starts and ends at its time.
        domain: the tier's own start and end, which only TextGrids give.
        participant: the speaker, if the file names one apart from the tier.
        code: a short form of the speaker's name, as FAVE has.
        parent: the name of the tier that this one depends on in ELAN.
        type_name: ELAN's linguistic type.
        guessed_times: the boundaries that the file leaves open, which were spread evenly.
    """

    name: str
    intervals: Sequence[Interval]
    has_points: bool = False
    domain: tuple[float, float] | None = None
    participant: str = ""
    code: str = ""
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
    def content(self) -> str:
        """A hash of the labels and boundaries. The blanks that only fill a TextGrid's gaps do not change it."""
        rows = [(float(start), float(end), label) for start, end, label in self.intervals if label]
        bare = {float(time) for start, end, label in self.intervals if not label for time in (start, end)}
        bare -= {0.0, *(self.domain or ()), *(time for row in rows for time in row[:2])}
        return _hash((self.has_points, rows, sorted(bare)))

    @property
    def digest(self) -> str:
        """Changes with the name and with the content."""
        return _hash((self.name, self.content))


def _hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:32]


def plain_label(label: str) -> str:
    """With composed accents, and with neither unseen marks nor white space at its ends."""
    return (label if label.isascii() else unicodedata.normalize("NFC", label.translate(_UNSEEN))).strip()


def tier_name(speaker: str, kind: str) -> str:
    """The name that the Montreal Forced Aligner gives, such as "Ana - words". With no speaker it is `kind`."""
    return f"{speaker} - {kind}" if speaker else kind


def folded(name: str) -> str:
    """The form in which names are compared: one case, one apostrophe, composed accents, single spaces."""
    return " ".join(plain_label(name).lower().translate(_APOSTROPHES).split())


def unused_name(name: str, note: str, taken: Container[str]) -> str:
    """The first of "name (note)", "name (note 2)" and so on that is free."""
    numbered = (f"{name} ({note} {number})" for number in count(2))
    return next(one for one in chain([f"{name} ({note})"], numbered) if one not in taken)


def distinct_names(names: Iterable[str]) -> list[str]:
    """Praat lets tiers share a name. Each later one gets its place in the file after it."""
    distinct: dict[str, None] = {}
    for place, name in enumerate(names, 1):
        while name in distinct:
            name = f"{name} {place}"
        distinct[name] = None
    return list(distinct)


class Layout(NamedTuple):
    """A file's tiers, and the stretch of time that it covers if it names one."""

    tiers: Sequence[Tier]
    domain: tuple[float, float] | None = None
