"""What a tier's labels and times say of its content, whatever its name."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from statistics import median

from artasr.formats.labels import LONGEST_PHONE_SECONDS, Interval

_SAMPLE = 40  # intervals are enough to judge a tier by
_MOST = 0.8
_SAME_TIME_SECONDS = 0.025
_LONGEST_PHONE_NAME = 2.7  # characters, on average
_FEWEST_LETTERS_A_SECOND = 2.5  # speech has ten or more
_LONGEST_LOOK = 2000  # characters of a label
_MEASURE = re.compile(r"[-+]?\d+[.,]\d+|-\d+|!?[HLM][-*%+!HLM]*[-*%]|%[HL]")  # numbers, and ToBI's tones


def sample(intervals: Sequence[Interval]) -> Sequence[Interval]:
    return intervals[:: len(intervals) // _SAMPLE + 1]


def _mostly(truths: Sequence[bool]) -> bool:
    return sum(truths) >= _MOST * len(truths)


def _letters(label: str) -> str:
    return "".join(filter(str.isalnum, label.lower()))


def _tokens(intervals: Sequence[Interval]) -> list[list[str]]:
    return [one.label[:_LONGEST_LOOK].split() for one in sample(intervals)]


def has_single_words(intervals: Sequence[Interval]) -> bool:
    return _mostly([len(tokens) == 1 for tokens in _tokens(intervals)])


def has_sentences(intervals: Sequence[Interval]) -> bool:
    """Whether the labels are several words each, as opposed to phones, be they one to a label or many."""
    labels = _tokens(intervals)
    lengths = [len(token) for tokens in labels for token in tokens]
    is_long = sum(lengths) > _LONGEST_PHONE_NAME * len(lengths)
    return is_long and 3 * sum(len(tokens) > 1 for tokens in labels) >= len(labels)


def has_phones(intervals: Sequence[Interval]) -> bool:
    """Whether the labels are as short as phones, both in writing and in time."""
    return (
        has_single_words(intervals)
        and median(len(one.label) for one in sample(intervals)) <= 3
        and usual_seconds(intervals) < LONGEST_PHONE_SECONDS
    )


def has_measures(intervals: Sequence[Interval]) -> bool:
    return all(_MEASURE.fullmatch(one.label[:_LONGEST_LOOK]) for one in sample(intervals))


def has_identifiers(intervals: Sequence[Interval]) -> bool:
    """Whether the labels differ only in their numbers, as "story.001" and "story.002" do."""
    labels = [one.label[:_LONGEST_LOOK] for one in sample(intervals)]
    patterns = {re.sub(r"\d+[a-z]?\b|\d+", "0", label) for label in labels}
    return len(patterns) == 1 and ("0" in min(patterns) or (len(labels) > 1 and " " not in labels[0]))


def is_sparse(intervals: Sequence[Interval]) -> bool:
    """Whether the labels are too short for their time to be what was said in it."""
    letters = sum(
        len(one.label.encode(errors="replace")) for one in sample(intervals)
    )  # a Chinese sign counts 3
    return letters < _FEWEST_LETTERS_A_SECOND * sum(end - start for start, end, _ in sample(intervals))


def usual_seconds(intervals: Sequence[Interval]) -> float:
    return median(end - start for start, end, _ in sample(intervals))


def seconds(intervals: Sequence[Interval]) -> float:
    return sum(end - start for start, end, _ in intervals)


def _last_to_end(one: Interval, other: Interval) -> Interval:
    return other if other.end >= one.end else one


class Timeline:
    """Intervals in order of their starts, for looking up by time."""

    def __init__(self, intervals: Sequence[Interval]) -> None:
        self._starts = [one.start for one in intervals]
        self._intervals = intervals
        self._furthest = list(accumulate(intervals, _last_to_end))

    def at(self, interval: Interval) -> Interval | None:
        """An interval that holds the middle of the given one."""
        middle = (interval.start + interval.end) / 2
        place = bisect_right(self._starts, middle) - 1
        return self._furthest[place] if place >= 0 and self._furthest[place].end >= middle else None

    def has_times_of(self, interval: Interval) -> bool:
        place = bisect_right(self._starts, interval.start + _SAME_TIME_SECONDS)
        return any(
            abs(one.start - interval.start) <= _SAME_TIME_SECONDS
            and abs(one.end - interval.end) <= _SAME_TIME_SECONDS
            for one in self._intervals[max(place - 3, 0) : place]
        )

    def has_words_of(self, interval: Interval) -> bool:
        around = self.at(interval)
        return around is not None and _letters(interval.label[:_LONGEST_LOOK]) in _letters(
            around.label[: 100 * _LONGEST_LOOK]
        )


def share_inside(intervals: Sequence[Interval], others: Sequence[Timeline]) -> float:
    picked = sample(intervals)
    return sum(any(other.at(one) for other in others) for one in picked) / len(picked)


def lies_inside(intervals: Sequence[Interval], others: Sequence[Timeline]) -> bool:
    return share_inside(intervals, others) >= _MOST


def coincides(intervals: Sequence[Interval], others: Sequence[Timeline]) -> bool:
    return _mostly([any(other.has_times_of(one) for other in others) for one in sample(intervals)])


def repeats_words(intervals: Sequence[Interval], others: Sequence[Timeline]) -> bool:
    """Whether the labels are the others' words at the same times. Some may be spelled out, as numbers are."""
    picked = sample(intervals)
    repeated = sum(any(other.has_words_of(one) for other in others) for one in picked)
    return 2 * repeated > len(picked) and lies_inside(intervals, others)
