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
    """Fill the gaps with silence. Neighbouring silences become one, and with `merge` so do all equal neighbours."""
    covered: list[Interval] = []
    for interval in [*intervals, Interval(duration, duration, SILENCE)]:
        for piece in (Interval(covered[-1].end if covered else 0.0, interval.start, SILENCE), interval):
            if piece.end <= piece.start:
                continue
            if covered and covered[-1].label == piece.label and (merge or piece.label == SILENCE):
                piece = piece._replace(start=covered.pop().start)
            covered.append(piece)
    return tuple(covered)


def join_hypotheses(
    parts: Sequence[tuple[range, Hypothesis]], times: np.ndarray, topology: Topology
) -> Hypothesis:
    """Join the parts' hypotheses and add their scores. Frames that no part has are silence, and are not scored."""
    duration, hypotheses = float(times[-1]), [hypothesis for _, hypothesis in parts]
    states = torch.full(
        (len(times) - 1,), int(np.argmax(topology.column_phones == topology.phones.index(SILENCE)))
    )
    for frames, hypothesis in parts:
        states[frames.start : frames.start + len(hypothesis.states)] = hypothesis.states

    def chained(name: str) -> tuple[Any, ...]:
        return tuple(item for hypothesis in hypotheses for item in getattr(hypothesis, name))

    environments = [hypothesis.environments for hypothesis in hypotheses if hypothesis.environments]
    return Hypothesis(
        chained("words"),
        covering(chained("phones"), duration),
        states,
        sum(hypothesis.acoustic_score for hypothesis in hypotheses),
        sum(hypothesis.language_score for hypothesis in hypotheses),
        sum(hypothesis.score for hypothesis in hypotheses),
        environments=tuple(np.mean(environments, 0).tolist()) if environments else (),
        confidences=chained("confidences"),
        word_scores=chained("word_scores"),
        word_misfits=chained("word_misfits"),
        untyped=chained("untyped"),
        boundary_spreads=chained("boundary_spreads"),
    )


def best_choices(lists: Sequence[Sequence[Hypothesis]], count: int) -> list[list[Hypothesis]]:
    """Return the `count` best ways to take one hypothesis from each N-best list, best first."""
    # A leader holds its loss of score, and the (list, rank) pairs at which it departs from the 1-best.
    leaders: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    for place, nbest in enumerate(lists):
        changed = [
            (loss + nbest[0].score - hypothesis.score, (*changes, (place, rank)))
            for loss, changes in leaders
            for rank, hypothesis in enumerate(nbest[1:], 1)
        ]
        leaders = heapq.nsmallest(count, leaders + changed)
    return [
        [nbest[dict(changes).get(place, 0)] for place, nbest in enumerate(lists)] for _, changes in leaders
    ]


def join_tiers(parts: Sequence[tuple[range, Tiers]], times: np.ndarray, merge: bool) -> Tiers:
    first, intervals, posteriors = parts[0][1], {}, {}
    for name, labels in first.labels.items():
        tier = (interval for _, tiers in parts for interval in tiers.intervals[name])
        intervals[name] = covering(tier, float(times[-1]), merge)
        posteriors[name] = first.posteriors[name].new_zeros(len(times) - 1, len(labels))
        posteriors[name][:, labels.index(SILENCE)] = 1
        for frames, tiers in parts:
            posteriors[name][frames.start : frames.stop] = tiers.posteriors[name]
    return Tiers(
        intervals, posteriors, first.labels, Counter(tiers.gender for _, tiers in parts).most_common(1)[0][0]
    )


def join_paths(parts: Sequence[tuple[range, Tensor]], frames: int) -> Tensor:
    """Join the parts' paths, interpolating linearly across the long pauses between them."""
    like = parts[0][1]
    path, end = like.new_empty(frames, like.shape[1]), 0
    for piece, piece_path in parts:
        shares = torch.linspace(0, 1, piece.start - end + 2).to(like)[1:-1, None]
        path[end : piece.start] = torch.lerp(path[end - 1] if end else piece_path[0], piece_path[0], shares)
        path[piece.start : piece.stop], end = piece_path, piece.stop
    path[end:] = path[end - 1].clone()
    return path
