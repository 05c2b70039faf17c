"""Putting the results for a recording's pieces together."""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.hypothesis import Hypothesis
from artasr.formats.labels import Interval
from artasr.graphs import Topology
from artasr.graphs.lexicon import SILENCE
from artasr.models.tiers import Tiers


def covering(intervals: Iterable[Interval], duration: float, merge: bool = False) -> tuple[Interval, ...]:
    """With silence in the gaps. Neighbouring silences become one, and with `merge` all equals do."""
    found: list[Interval] = []
    for interval in [*intervals, Interval(duration, duration, SILENCE)]:
        for one in (Interval(found[-1].end if found else 0.0, interval.start, SILENCE), interval):
            if one.end <= one.start:
                continue
            if found and found[-1].label == one.label and (merge or one.label == SILENCE):
                one = one._replace(start=found.pop().start)
            found.append(one)
    return tuple(found)


def join_hypotheses(
    parts: Sequence[tuple[range, Hypothesis]], times: np.ndarray, topology: Topology
) -> Hypothesis:
    """Scores add up. Frames that no part has are silence, and are not scored."""
    duration, own = float(times[-1]), [one for _, one in parts]
    states = torch.full(
        (len(times) - 1,), int(np.argmax(topology.column_phones == topology.phones.index(SILENCE)))
    )
    for frames, one in parts:
        states[frames.start : frames.start + len(one.states)] = one.states

    def chained(name: str) -> tuple[Any, ...]:
        return tuple(item for one in own for item in getattr(one, name))

    environments = [one.environments for one in own if one.environments]
    return Hypothesis(
        chained("words"),
        covering(chained("phones"), duration),
        states,
        sum(one.acoustic_score for one in own),
        sum(one.language_score for one in own),
        sum(one.score for one in own),
        environments=tuple(np.mean(environments, 0).tolist()) if environments else (),
        confidences=chained("confidences"),
        word_scores=chained("word_scores"),
        word_misfits=chained("word_misfits"),
        untyped=chained("untyped"),
    )


def best_choices(lists: Sequence[Sequence[Hypothesis]], count: int) -> list[list[Hypothesis]]:
    """The `count` best ways to take one hypothesis from each list, best first."""
    # Each is a loss, and where it leaves the best.
    leaders: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    for place, own in enumerate(lists):
        changed = [
            (loss + own[0].score - one.score, (*changes, (place, rank)))
            for loss, changes in leaders
            for rank, one in enumerate(own[1:], 1)
        ]
        leaders = heapq.nsmallest(count, leaders + changed)
    return [[own[dict(changes).get(place, 0)] for place, own in enumerate(lists)] for _, changes in leaders]


def join_tiers(parts: Sequence[tuple[range, Tiers]], times: np.ndarray, merge: bool) -> Tiers:
    first, intervals, posteriors = parts[0][1], {}, {}
    for name, labels in first.labels.items():
        own = (interval for _, one in parts for interval in one.intervals[name])
        intervals[name] = covering(own, float(times[-1]), merge)
        posteriors[name] = first.posteriors[name].new_zeros(len(times) - 1, len(labels))
        posteriors[name][:, labels.index(SILENCE)] = 1
        for frames, one in parts:
            posteriors[name][frames.start : frames.stop] = one.posteriors[name]
    return Tiers(
        intervals, posteriors, first.labels, Counter(one.gender for _, one in parts).most_common(1)[0][0]
    )


def join_paths(parts: Sequence[tuple[range, Tensor]], frames: int) -> Tensor:
    """Through a long pause, a path goes straight from where it stopped to where it starts again."""
    like = parts[0][1]
    path, end = like.new_empty(frames, like.shape[1]), 0
    for piece, own in parts:
        shares = torch.linspace(0, 1, piece.start - end + 2).to(like)[1:-1, None]
        path[end : piece.start] = torch.lerp(path[end - 1] if end else own[0], own[0], shares)
        path[piece.start : piece.stop], end = own, piece.stop
    path[end:] = path[end - 1].clone()
    return path
