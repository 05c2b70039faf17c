"""A model's scores for one utterance, in the form that search and alignment take."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from artasr.decoding.hypothesis import Hypothesis

_CHUNK_FRAMES = 2048


class SegmentScores:
    """Lazy (frames, durations, pdfs) scores, so that a long recording's are never all held at once.

    `compute(start, stop)` gives those of a range of frames.
    """

    def __init__(self, frames: int, compute: Callable[[int, int], Tensor]) -> None:
        self._frames, self._compute = frames, lru_cache(1)(compute)

    def __len__(self) -> int:
        return self._frames

    def chunks(self, log_durations: Tensor) -> Iterator[Tensor]:
        for start in range(0, self._frames, _CHUNK_FRAMES):
            yield self._compute(start, min(start + _CHUNK_FRAMES, self._frames)) + log_durations


class Evidence(NamedTuple):
    """An utterance's scores in one environment. Most models have just one environment."""

    scores: Tensor | SegmentScores  # a tensor is (frames, pdfs), by frame
    log_transitions: Tensor  # (transitions,), or for segments the (durations, pdfs) log densities
    log_prior: float | None = None  # log Pr(e) p(y | e) of the environment, or None if there is only one
    # For a search at a `ReducedRate`: (steps, pdfs) scores, or a segmental model's whole evidence.
    reduced: "Tensor | Evidence | None" = None


def weigh_environments(
    evidence: Sequence[Evidence], found: Sequence[Sequence[Hypothesis]]
) -> list[Hypothesis]:
    """Merge the environments' N-best lists: p(words, audio) = sum_e p(e) p(words, audio | e)."""
    if evidence[0].log_prior is None:
        return list(found[0])
    totals = [
        {hypothesis.text: hypothesis.score + (part.log_prior or 0) for hypothesis in hypotheses}
        for part, hypotheses in zip(evidence, found, strict=True)
    ]
    best = torch.tensor(
        [max(by_text.values(), default=-torch.inf) for by_text in totals], dtype=torch.float64
    )
    posterior, merged = tuple(best.softmax(0).tolist()), []
    for text in dict.fromkeys(text for by_text in totals for text in by_text):
        scores = torch.tensor([by_text.get(text, -torch.inf) for by_text in totals], dtype=torch.float64)
        winner = next(hypothesis for hypothesis in found[int(scores.argmax())] if hypothesis.text == text)
        total = float(scores.logsumexp(0))
        acoustic_score = winner.acoustic_score + total - winner.score
        merged.append(replace(winner, score=total, acoustic_score=acoustic_score, environments=posterior))
    return sorted(merged, key=lambda hypothesis: -hypothesis.score)
