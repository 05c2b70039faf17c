"""Recognising a set of utterances and counting the errors."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import torch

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
from artasr.formats.labels import Interval
from artasr.formats.transcripts import spoken_phones
from artasr.progress import progress, progress_bar
from artasr.recogniser import Recogniser
from artasr.training.list_evaluation import ListErrors, ScoredList, list_scorer, word_errors

_UTTERANCES_AT_ONCE = 32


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


@torch.no_grad()
def decode_all(
    recogniser: Recogniser,
    store: FeatureStore,
    utterances: Sequence[Utterance],
    search: SearchSettings,
    nbest: int = 1,
) -> Iterator[tuple[Utterance, list[Evidence], list[Hypothesis]]]:
    """Give each utterance with the model's evidence and its N-best list."""
    like = next(recogniser.parameters())
    with progress_bar("decoding", len(utterances)) as bar:
        for start in range(0, len(utterances), _UTTERANCES_AT_ONCE):
            group = utterances[start : start + _UTTERANCES_AT_ONCE]
            evidence = [recogniser.model.evidence(store[utterance].to(like)) for utterance in group]
            yield from zip(group, evidence, recogniser._decode(evidence, search, nbest), strict=True)
            bar.update(len(group))


@torch.no_grad()
def align_all(
    recogniser: Recogniser, store: FeatureStore, utterances: Sequence[Utterance]
) -> dict[Utterance, Hypothesis]:
    """The alignments of those utterances that can be aligned."""
    found, like = {}, next(recogniser.parameters())
    for utterance in progress(utterances, "aligning"):
        with suppress(InputError):
            evidence = recogniser.model.evidence(store[utterance].to(like))
            found[utterance] = recogniser._align(evidence, utterance.words(recogniser.lexicon))
    return found


def aligned_phones(
    recogniser: Recogniser, store: FeatureStore, utterances: Sequence[Utterance]
) -> dict[Utterance, tuple[Interval, ...]]:
    """The pronunciations and pauses that alignment chooses."""
    return {one: found.phones for one, found in align_all(recogniser, store, utterances).items()}


@torch.no_grad()
def evaluate(
    recogniser: Recogniser, corpus: Corpus, store: FeatureStore, utterances: Sequence[Utterance]
) -> Evaluation:
    """Score every utterance that has a transcript. Words outside the lexicon count as errors.

    For a word recogniser, `per` compares the phones of the recognised words with those that alignment
    chooses for the transcript, over the utterances that can be aligned.
    """
    lexicon = recogniser.lexicon
    result = Evaluation({}, {}, {})
    phone_pairs, environments = [], {}
    marks: list[tuple[float, bool]] = []
    second, lists = recogniser.second_pass, ListErrors()
    score_list, depth = list_scorer(recogniser, corpus, utterances), 1 if second is None else second.depth
    for utterance, evidence, found in decode_all(recogniser, store, utterances, recogniser.search, depth):
        try:
            words = [lexicon.spelling(word) for word in utterance.words(lexicon)]
        except InputError as error:
            corpus.skip(f"{utterance.clip}: {error}")
            continue
        phones = None
        if not lexicon.is_phonetic:
            with suppress(InputError):
                phones = spoken_phones(recogniser._align(evidence, words).phones)
        if second is not None:
            if found:
                scores = score_list(utterance, found)
                result.lists[utterance.name] = ScoredList(
                    scores=scores, errors=word_errors(words, found), words=len(words)
                )
                found = second.weighed(found, scores)
            lists.add(found, None if lexicon.is_phonetic else words, words if lexicon.is_phonetic else phones)
            result.first_pass[utterance.name] = [word.label for word in found[0].words] if found else []
            if found := found and recogniser._with_confidences(found, 1):
                marks += zip(
                    found[0].confidences,
                    correct_words(words, [word.label for word in found[0].words]),
                    strict=True,
                )
        result.references[utterance.name] = words
        result.hypotheses[utterance.name] = [word.label for word in found[0].words] if found else []
        if found and found[0].environments:
            environments[utterance] = found[0].environments
        if phones is not None:
            phone_pairs.append((phones, spoken_phones(found[0].phones) if found else ()))

    if result.references:
        rate, unit = ("per", "phones") if lexicon.is_phonetic else ("wer", "words")
        for name, own in ((rate, result.hypotheses), (f"first_pass.{rate}", result.first_pass)):
            if own:
                result.counts[name] = counts_by_utterance(result.references.values(), own.values())
        counts = total_counts(result.counts[rate])
        result.metrics[rate] = counts.rate
        if phone_pairs:
            result.counts["per"] = counts_by_utterance(*zip(*phone_pairs, strict=True))
            result.metrics["per"] = total_counts(result.counts["per"]).rate
        result.metrics.update({"utterances": len(result.references), unit: counts.reference})
        result.metrics.update({name: getattr(counts, name) for name in counts._fields[1:]})
    if second is not None and result.references:
        result.analyses["errors_by_depth"] = curves = lists.by_depth(depth)
        for name in ("first_pass", "oracle"):
            result.metrics[name] = {rate: own[name][-1] for rate, own in curves.items()}
    if (gain := confidence_gain(marks)) is not None:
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
