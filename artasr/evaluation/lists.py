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
    errors = [count_errors([reference], [[word.label for word in one.words]]).errors for one in hypotheses]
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
    found = {}
    for rate, reference in (("wer", words), ("per", phones)):
        if reference is not None:
            strings = [
                [word.label for word in one.words] if rate == "wer" else spoken_phones(one.phones)
                for one in hypotheses
            ]
            errors = [count_errors([reference], [one]).errors for one in strings or [()]]
            found[rate] = ListErrors(len(reference), errors, [one.score for one in hypotheses] or [0])
    return found


def errors_by_depth(
    utterances: Sequence[dict[str, ListErrors]], depth: int
) -> dict[str, dict[str, list[float]]]:
    """Error rates in percent, if the lists were cut at 1, 2, and so on."""
    curves = {}
    for rate in ("wer", "per"):
        lists = [own[rate] for own in utterances if rate in own]
        totals, length = np.zeros((3, depth)), max(sum(one.reference for one in lists), 1)
        for _, errors, scores in lists:
            counts, own = (np.pad(values, (0, depth - len(values)), "edge") for values in (errors, scores))
            leaders = np.maximum.accumulate(
                np.arange(depth) * (own > np.maximum.accumulate(np.r_[-np.inf, own[:-1]]))
            )
            totals += [np.full(depth, counts[0]), counts[leaders], np.minimum.accumulate(counts)]
        if lists:
            curves[rate] = dict(
                zip(("first_pass", "rescored", "oracle"), (100 * totals / length).tolist(), strict=True)
            )
    return curves
