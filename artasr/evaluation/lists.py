"""Scoring a corpus's N-best lists, and their errors against depth."""

from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.hypothesis import Hypothesis
from artasr.evaluation.error_rates import count_errors
from artasr.formats.transcripts import spoken_phones


class ScoredList(TypedDict):
    """An utterance's entry in a run's lists.pt."""

    scores: Tensor  # (N, scores), in the first pass's order
    errors: Tensor  # (N,)
    words: int  # in the reference


def scored_list(scores: Tensor, reference: Sequence[str], hypotheses: Sequence[Hypothesis]) -> ScoredList:
    errors = [
        count_errors([reference], [[word.label for word in hypothesis.words]]).errors
        for hypothesis in hypotheses
    ]
    return ScoredList(scores=scores, errors=torch.tensor(errors), words=len(reference))


class ListErrors(NamedTuple):
    """The errors of an N-best list in the first pass's order, with the second pass's scores."""

    reference: int  # its length
    errors: list[int]
    scores: list[float]


def list_errors(
    hypotheses: Sequence[Hypothesis], words: Sequence[str] | None, phones: Sequence[str] | None
) -> dict[str, ListErrors]:
    """Count each hypothesis's errors, for each rate (wer, per) that has a reference."""
    by_rate = {}
    for rate, reference in (("wer", words), ("per", phones)):
        if reference is not None:
            strings = [
                [word.label for word in hypothesis.words]
                if rate == "wer"
                else spoken_phones(hypothesis.phones)
                for hypothesis in hypotheses
            ]
            errors = [count_errors([reference], [labels]).errors for labels in strings or [()]]
            by_rate[rate] = ListErrors(
                len(reference), errors, [hypothesis.score for hypothesis in hypotheses] or [0]
            )
    return by_rate


def errors_by_depth(
    utterances: Sequence[dict[str, ListErrors]], depth: int
) -> dict[str, dict[str, list[float]]]:
    """Return the error rates in percent with the N-best lists cut at depth 1, 2, and so on."""
    curves = {}
    for rate in ("wer", "per"):
        lists = [by_rate[rate] for by_rate in utterances if rate in by_rate]
        totals, length = np.zeros((3, depth)), max(sum(nbest.reference for nbest in lists), 1)
        for _, errors, scores in lists:
            counts, padded_scores = (
                np.pad(values, (0, depth - len(values)), "edge") for values in (errors, scores)
            )
            leaders = np.maximum.accumulate(
                np.arange(depth) * (padded_scores > np.maximum.accumulate(np.r_[-np.inf, padded_scores[:-1]]))
            )
            totals += [np.full(depth, counts[0]), counts[leaders], np.minimum.accumulate(counts)]
        if lists:
            curves[rate] = dict(
                zip(("first_pass", "rescored", "oracle"), (100 * totals / length).tolist(), strict=True)
            )
    return curves
