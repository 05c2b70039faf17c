"""Scoring a corpus's N-best lists, and their errors against depth."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np
import torch
from torch import Tensor

from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.decoding.error_rates import count_errors
from artasr.decoding.hypothesis import Hypothesis
from artasr.formats.transcripts import spoken_phones
from artasr.recogniser import Recogniser
from artasr.recogniser.second_pass import Scorer


class ScoredList(TypedDict):
    """An utterance's entry in a run's lists.pt."""

    scores: Tensor  # (N, scores), in the first pass's order
    errors: Tensor  # (N,)
    words: int  # in the reference


def scored_list(scores: Tensor, reference: Sequence[str], hypotheses: Sequence[Hypothesis]) -> ScoredList:
    errors = [count_errors([reference], [[word.label for word in one.words]]).errors for one in hypotheses]
    return ScoredList(scores=scores, errors=torch.tensor(errors), words=len(reference))


def scorer_store(scorer: Scorer, corpus: Corpus, utterances: Sequence[Utterance]) -> FeatureStore:
    store = FeatureStore(corpus, utterances, scorer.front_end)
    store.normalise_with(scorer.normaliser)
    return store


def list_scorer(
    recogniser: Recogniser, corpus: Corpus, utterances: Sequence[Utterance]
) -> Callable[[Utterance, Sequence[Hypothesis]], Tensor]:
    """Gives the second pass's scores for the list of any of the utterances."""
    second = recogniser.second_pass
    stores = [] if second is None else [scorer_store(scorer, corpus, utterances) for scorer in second.scorers]

    @torch.no_grad()
    def score(utterance: Utterance, hypotheses: Sequence[Hypothesis]) -> Tensor:
        return recogniser._list_scores([store[utterance] for store in stores], hypotheses)

    return score


class ListErrors(NamedTuple):
    """Of a list that keeps the first pass's order, but has the second's scores."""

    reference: int  # its length
    errors: list[int]
    scores: list[float]


def list_errors(
    hypotheses: Sequence[Hypothesis], words: Sequence[str] | None, phones: Sequence[str] | None
) -> dict[str, ListErrors]:
    """By the name of each rate that has a reference."""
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
