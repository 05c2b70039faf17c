"""Recognising a set of utterances and counting the errors."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from artasr import ranks
from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.decoding.decoder import SearchSettings
from artasr.decoding.error_rates import (
    ErrorCounts,
    confidence_gain,
    correct_words,
    counts_by_utterance,
    total_counts,
)
from artasr.decoding.evidence import Evidence
from artasr.decoding.hypothesis import Hypothesis
from artasr.errors import InputError
from artasr.formats.transcripts import spoken_phones
from artasr.recogniser import Recogniser
from artasr.training.list_evaluation import (
    ListErrors,
    ScoredList,
    errors_by_depth,
    list_errors,
    list_scorer,
    scored_list,
)

Result = TypeVar("Result")

_UTTERANCES_AT_ONCE = 4


@dataclass
class Evaluation:
    metrics: dict[str, Any]
    references: dict[str, list[str]]  # by utterance name
    hypotheses: dict[str, list[str]]
    first_pass: dict[str, list[str]] = field(default_factory=dict)
    analyses: dict[str, Any] = field(default_factory=dict)
    lists: dict[str, ScoredList] = field(default_factory=dict)
    # Of each utterance, by the rate's name.
    counts: dict[str, list[ErrorCounts]] = field(default_factory=dict)


class _Outcome(NamedTuple):
    """What one utterance adds to an `Evaluation`."""

    reference: list[str]
    hypothesis: list[str]
    phones: tuple[Sequence[str], Sequence[str]] | None  # the same two, if the reference can be aligned
    environments: Sequence[float]
    first_pass: list[str]
    scored: ScoredList | None
    list_errors: dict[str, ListErrors]
    marks: list[tuple[float, bool]]  # each word's confidence, and whether it is right


@torch.no_grad()
def decode_all(
    recogniser: Recogniser,
    store: FeatureStore,
    utterances: Sequence[Utterance],
    search: SearchSettings,
    nbest: int,
    digest: Callable[[Utterance, list[Evidence], list[Hypothesis]], Result],
) -> list[Result]:
    """What `digest` makes of each utterance, with the model's evidence and its N-best list. The ranks share them."""
    like = next(recogniser.parameters())

    def decode(group: Sequence[Utterance]) -> list[Result]:
        evidence = [recogniser.model.evidence(store[utterance].to(like)) for utterance in group]
        return list(map(digest, group, evidence, recogniser._decode(evidence, search, nbest)))

    groups = ranks.in_runs(utterances, _UTTERANCES_AT_ONCE)
    if groups:
        recogniser._decode([], search, nbest)  # builds the search network, once for all threads
    return [result for own in ranks.each(decode, groups, "decoding", in_threads=True) for result in own]


def _outcome(
    recogniser: Recogniser,
    score_list: Callable[[Utterance, Sequence[Hypothesis]], Tensor],
    utterance: Utterance,
    evidence: list[Evidence],
    found: list[Hypothesis],
) -> _Outcome | str:
    """Or why the utterance cannot be scored."""
    lexicon, phones, scored, errors, marks = recogniser.lexicon, None, None, {}, []
    try:
        words = [lexicon.spelling(word) for word in utterance.words(lexicon)]
    except InputError as error:
        return f"{utterance.clip}: {error}"
    if not lexicon.is_phonetic:
        with suppress(InputError):
            phones = spoken_phones(recogniser._align(evidence, words).phones)
    first_pass = _best_words(found)
    if (second := recogniser.second_pass) is not None:
        if found:
            scored = scored_list(score_list(utterance, found), words, found)
            found = second.weighed(found, scored["scores"])
        errors = list_errors(found, *((None, words) if lexicon.is_phonetic else (words, phones)))
        if found := found and recogniser._with_confidences(found, 1):
            marks = list(zip(found[0].confidences, correct_words(words, _best_words(found)), strict=True))
    pair = None if phones is None else (phones, spoken_phones(found[0].phones) if found else ())
    return _Outcome(
        words,
        _best_words(found),
        pair,
        found[0].environments if found else (),
        first_pass,
        scored,
        errors,
        marks,
    )


def _best_words(found: Sequence[Hypothesis]) -> list[str]:
    return [word.label for word in found[0].words] if found else []


def evaluate(
    recogniser: Recogniser, corpus: Corpus, store: FeatureStore, utterances: Sequence[Utterance]
) -> Evaluation:
    """Score every utterance that has a transcript. Words outside the lexicon count as errors.

    For a word recogniser, `per` compares the phones of the recognised words with those that alignment
    chooses for the transcript, over the utterances that can be aligned.
    """
    lexicon, second, result, outcomes = recogniser.lexicon, recogniser.second_pass, Evaluation({}, {}, {}), {}
    digest, depth = (
        partial(_outcome, recogniser, list_scorer(recogniser, corpus, utterances)),
        1 if second is None else second.depth,
    )
    for one, own in zip(
        utterances, decode_all(recogniser, store, utterances, recogniser.search, depth, digest), strict=True
    ):
        if isinstance(own, str):
            corpus.skip(own)
            continue
        outcomes[one], result.references[one.name], result.hypotheses[one.name] = (
            own,
            own.reference,
            own.hypothesis,
        )
        if second is not None:
            result.first_pass[one.name] = own.first_pass
        if own.scored is not None:
            result.lists[one.name] = own.scored
    phone_pairs = [own.phones for own in outcomes.values() if own.phones is not None]
    environments = {one: own.environments for one, own in outcomes.items() if own.environments}

    if result.references:
        rate, unit = ("per", "phones") if lexicon.is_phonetic else ("wer", "words")
        for name, found in ((rate, result.hypotheses), (f"first_pass.{rate}", result.first_pass)):
            if found:
                result.counts[name] = counts_by_utterance(result.references.values(), found.values())
        counts = total_counts(result.counts[rate])
        result.metrics[rate] = counts.rate
        if phone_pairs:
            result.counts["per"] = counts_by_utterance(*zip(*phone_pairs, strict=True))
            result.metrics["per"] = total_counts(result.counts["per"]).rate
        result.metrics.update({"utterances": len(result.references), unit: counts.reference})
        result.metrics.update({name: getattr(counts, name) for name in counts._fields[1:]})
    if second is not None and result.references:
        result.analyses["errors_by_depth"] = curves = errors_by_depth(
            [own.list_errors for own in outcomes.values()], depth
        )
        for name in ("first_pass", "oracle"):
            result.metrics[name] = {rate: own[name][-1] for rate, own in curves.items()}
    if (gain := confidence_gain([mark for own in outcomes.values() for mark in own.marks])) is not None:
        result.metrics["confidence_nce"] = gain
    if environments:
        result.metrics["environments"] = {
            "by_speaker": _expected_counts(environments, {one.speaker: one.speaker for one in environments}),
            "by_gender": _expected_counts(environments, corpus.genders),
        }
    return result


def _expected_counts(
    posteriors: Mapping[Utterance, Sequence[float]], group_of: Mapping[str, str]
) -> dict[str, list[float]]:
    """How many of each group's utterances fall to each environment."""
    groups = defaultdict(list)
    for utterance, posterior in posteriors.items():
        if utterance.speaker in group_of:
            groups[group_of[utterance.speaker]].append(posterior)
    return {
        group: [round(sum(one), 2) for one in zip(*groups[group], strict=True)] for group in sorted(groups)
    }
