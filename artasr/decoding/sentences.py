"""Grouping roughly placed words into sentences that are short enough to align exactly, or to train on."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from artasr.decoding.anchors import Anchors
from artasr.features.pauses import MARGIN_SECONDS
from artasr.formats.transcripts import LONGEST_PIECE_SECONDS, PAUSE_SECONDS

_LEAST_MARGIN_SECONDS = 0.09  # a rough boundary may be out by so much
# Fewer skipped words in less time may have been said after all.
MOST_DOUBTED_WORDS, _DOUBTED_GAP_SECONDS = 3, 3


class Sentence(NamedTuple):
    words: range
    steps: range
    is_spoken: bool = True  # or else the recording lacks these words, and this is where they would be


def group_words(anchors: Anchors, is_heard: np.ndarray, step_seconds: float) -> list[Sentence]:
    """Group the words into sentences that do not overlap. Their margins keep to the steps that `is_heard` marks."""
    (placed,) = np.nonzero(anchors.spans[:, 1] > anchors.spans[:, 0])
    # Gap k lies before the k-th placed word, and the last after all.
    starts, stops = np.r_[0, anchors.spans[placed, 1]], np.r_[anchors.spans[placed, 0], len(is_heard)]
    firsts, ends = np.r_[0, placed + 1], np.r_[placed, len(anchors.spans)]  # of the words skipped in each
    skipped, seconds = ends - firsts, (stops - starts) * step_seconds
    is_lacking = (skipped > MOST_DOUBTED_WORDS) | ((skipped > 0) & (seconds > _DOUBTED_GAP_SECONDS))
    is_lacking[0] |= not len(placed) and skipped[0] > 0
    starts[-1] = min(starts[-1], stops[-1] - is_lacking[-1])  # the words need a step to stand in
    is_cut = is_lacking | ((skipped == 0) & (seconds >= PAUSE_SECONDS))
    is_cut[[0, -1]] = True
    _cut_long_runs(is_cut, starts, stops, seconds - 100 * (skipped > 0), LONGEST_PIECE_SECONDS / step_seconds)

    least, most = (round(margin / step_seconds) for margin in (_LEAST_MARGIN_SECONDS, MARGIN_SECONDS))

    def margin(gap: int, direction: int) -> int:
        """How far the sentence on one side reaches into the gap: over silence, and to the middle at most."""
        size = stops[gap] - starts[gap] - is_lacking[gap]
        is_edge = gap in (0, len(placed))
        if is_edge and skipped[gap] and not is_lacking[gap]:
            return int(size)
        room = size if is_edge else (size + (direction > 0)) // 2
        steps = np.arange(starts[gap], stops[gap])[::direction][: max(min(room, most), 0)]
        is_free = is_heard[steps] & (~anchors.unexplained[steps] | (np.arange(len(steps)) < least))
        return int(np.r_[is_free, False].argmin())

    sentences = []
    cuts = np.flatnonzero(is_cut).tolist()
    for gap, following in pairwise([*cuts, None]):
        assert gap is not None
        end = starts[gap] + (margin(gap, 1) if gap else 0)
        begin = stops[gap] - (0 if following is None else margin(gap, -1))
        if is_lacking[gap]:
            sentences.append(Sentence(range(firsts[gap], ends[gap]), range(end, begin), False))
        if following is not None:
            first = ends[gap] if gap or is_lacking[gap] else 0
            stop = firsts[following] if is_lacking[following] else ends[following]
            sentences.append(
                Sentence(range(first, stop), range(begin, starts[following] + margin(following, 1)))
            )
    return sentences


def _cut_long_runs(
    is_cut: np.ndarray, starts: np.ndarray, stops: np.ndarray, merits: np.ndarray, longest: float
) -> None:
    """Cut at the best gap of each run that is too long; of equally good ones, at the most central."""
    waiting = list(pairwise(np.flatnonzero(is_cut).tolist()))
    while waiting:
        first, last = waiting.pop()
        if last - first > 1 and starts[last] - stops[first] > longest:
            candidates = merits[first + 1 : last]
            cut = first + 1 + int((candidates - 0.05 * np.abs(np.linspace(-1, 1, len(candidates)))).argmax())
            is_cut[cut] = True
            waiting += [(first, cut), (cut, last)]
