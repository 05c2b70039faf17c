"""What a model makes of one utterance, in the form that search and alignment take."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from artasr.decoding.hypothesis import Hypothesis

_CHUNK_FRAMES = 2048


class SegmentScores:
    """(T, D, P) scores, of which `compute(start, stop)` gives some frames. A long recording's are never all held."""

    def __init__(self, frames: int, compute: Callable[[int, int], Tensor]) -> None:
        self._frames, self._compute = frames, lru_cache(1)(compute)

    def __len__(self) -> int:
        return self._frames

    def chunks(self, log_durations: Tensor) -> Iterator[Tensor]:
        for start in range(0, self._frames, _CHUNK_FRAMES):
            yield self._compute(start, min(start + _CHUNK_FRAMES, self._frames)) + log_durations


class Evidence(NamedTuple):
    """One environment's view of an utterance. Most models have just one."""

    scores: Tensor | SegmentScores  # a tensor is (T, P), by frame
    log_transitions: Tensor  # of the topology's transitions; for segments, of each (D, P) duration
    log_prior: float | None = None  # of the environment, with what it makes of the utterance as a whole


def weigh_environments(
    evidence: Sequence[Evidence], found: Sequence[Sequence[Hypothesis]]
) -> list[Hypothesis]:
    """Merge the environments' N-best lists: p(words, audio) = sum_e p(e) p(words, audio | e)."""
    if evidence[0].log_prior is None:
        return list(found[0])
    totals = [
        {one.text: one.score + (part.log_prior or 0) for one in own}
        for part, own in zip(evidence, found, strict=True)
    ]
    best = torch.tensor([max(own.values(), default=-torch.inf) for own in totals], dtype=torch.float64)
    posterior, merged = tuple(best.softmax(0).tolist()), []
    for text in dict.fromkeys(text for own in totals for text in own):
        scores = torch.tensor([own.get(text, -torch.inf) for own in totals], dtype=torch.float64)
        one, total = (
            next(one for one in found[int(scores.argmax())] if one.text == text),
            float(scores.logsumexp(0)),
        )
        merged.append(
            replace(
                one,
                score=total,
                acoustic_score=one.acoustic_score + total - one.score,
                environments=posterior,
            )
        )
    return sorted(merged, key=lambda one: -one.score)
