"""Recognising a set of utterances, and counting the word and phone errors."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from artasr.data.batching import Group, by_groups
from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore, normalised_store
from artasr.decoding.hypothesis import Hypothesis
from artasr.errors import InputError
from artasr.evaluation.error_rates import (
    ErrorCounts,
    confidence_gain,
    correct_words,
    counts_by_utterance,
    total_counts,
)
from artasr.evaluation.lists import ListErrors, ScoredList, errors_by_depth, list_errors, scored_list
from artasr.formats.transcripts import spoken_phones
from artasr.graphs import Lexicon
from artasr.graphs.tokens import plain_tokens
from artasr.recogniser import Recogniser
from artasr.recogniser.passes import Decoding, decode_features

Result = TypeVar("Result")


@dataclass
class Evaluation:
    """A recogniser's results on a set of utterances. The dictionaries of words and lists are by utterance name."""

    metrics: dict[str, Any] = field(default_factory=dict)  # for metrics.json
    analyses: dict[str, Any] = field(default_factory=dict)  # for analyses.json
    references: dict[str, list[str]] = field(default_factory=dict)
    hypotheses: dict[str, list[str]] = field(default_factory=dict)
    first_pass: dict[str, list[str]] = field(default_factory=dict)  # if there is a second
    lists: dict[str, ScoredList] = field(default_factory=dict)
    counts: dict[str, list[ErrorCounts]] = field(default_factory=dict)  # each utterance's, by the rate's name


class _Outcome(NamedTuple):
    """What one utterance adds to an `Evaluation`."""

    reference: list[str]
    hypothesis: list[str]
    first_pass: list[str]
    phones: (
        tuple[Sequence[str], Sequence[str]] | None
    )  # of the reference and the hypothesis, if it can be aligned
    environments: Sequence[float]
    scored: ScoredList | None
    list_errors: dict[str, ListErrors]
    marks: list[tuple[float, bool]]  # each word's confidence, and whether it is right


def rate_name(lexicon: Lexicon) -> str:
    """Name the error rate of a recogniser's output, which is phones if those are all that its lexicon has."""
    return "per" if lexicon.is_phonetic else "wer"


def reference_words(utterance: Utterance, lexicon: Lexicon) -> list[str]:
    return [lexicon.spelling(word) for word in utterance.words(lexicon)]


def best_words(hypotheses: Sequence[Hypothesis]) -> list[str]:
    return [word.label for word in hypotheses[0].words] if hypotheses else []


def decode_corpus(
    recogniser: Recogniser,
    corpus: Corpus,
    store: FeatureStore,
    utterances: Sequence[Utterance],
    digest: Callable[[Utterance, Decoding], Result],
    with_lattices: bool = False,
    nbest: int = 1,
) -> list[Result]:
    """Decode the utterances from their cached features, and give what `digest` keeps of each. The ranks share them."""
    decode = group_decoder(recogniser, corpus, store, utterances, digest, with_lattices, nbest)
    results = by_groups(decode, store, utterances, "decoding", in_threads=True)
    return [results[utterance] for utterance in utterances]


def group_decoder(
    recogniser: Recogniser,
    corpus: Corpus,
    store: FeatureStore,
    utterances: Sequence[Utterance],
    digest: Callable[[Utterance, Decoding], Result],
    with_lattices: bool = False,
    nbest: int = 1,
) -> Callable[[Group], list[Result]]:
    """Give the function that decodes and digests a group of these utterances."""
    stores = [store]
    for scorer in recogniser.feature_sources[1:]:
        stores.append(normalised_store(corpus, utterances, scorer.front_end, scorer.normaliser))

    def decode(group: Group) -> list[Result]:
        features = [[source[utterance] for source in stores] for utterance in group]
        decodings = decode_features(recogniser, recogniser.second_pass, features, (), nbest, with_lattices)
        return list(map(digest, group, decodings))

    return decode


def evaluate_words(
    recogniser: Recogniser, corpus: Corpus, store: FeatureStore, utterances: Sequence[Utterance]
) -> Evaluation:
    """Score every utterance that has a transcript. Out-of-vocabulary words count as errors.

    For a word recogniser, `per` compares the phones of the recognised words with those that forced alignment chooses
    for the transcript, over the utterances that can be aligned.
    """
    outcomes, result, second_pass = {}, Evaluation(), recogniser.second_pass
    found = decode_corpus(recogniser, corpus, store, utterances, partial(_outcome, recogniser))
    for utterance, outcome in zip(utterances, found, strict=True):
        if isinstance(outcome, InputError):
            corpus.skip(f"{utterance.clip}: {outcome}")
            continue
        outcomes[utterance] = outcome
        result.references[utterance.name], result.hypotheses[utterance.name] = outcome[:2]
        if second_pass is not None:
            result.first_pass[utterance.name] = outcome.first_pass
        if outcome.scored is not None:
            result.lists[utterance.name] = outcome.scored
    if not outcomes:
        return result
    rate, unit = rate_name(recogniser.lexicon), "phones" if recogniser.lexicon.is_phonetic else "words"
    for name, sentences in ((rate, result.hypotheses), (f"first_pass.{rate}", result.first_pass)):
        if sentences:
            result.counts[name] = counts_by_utterance(result.references.values(), sentences.values())
    counts = total_counts(result.counts[rate])
    result.metrics[rate] = counts.rate
    if phone_pairs := [outcome.phones for outcome in outcomes.values() if outcome.phones is not None]:
        result.counts["per"] = counts_by_utterance(*zip(*phone_pairs, strict=True))
        result.metrics["per"] = total_counts(result.counts["per"]).rate
    result.metrics |= {"utterances": len(result.references), unit: counts.reference}
    result.metrics |= {name: getattr(counts, name) for name in ("substitutions", "deletions", "insertions")}
    if second_pass is not None:
        curves = errors_by_depth([outcome.list_errors for outcome in outcomes.values()], second_pass.depth)
        result.analyses["errors_by_depth"] = curves
        for name in ("first_pass", "oracle"):
            result.metrics[name] = {rate: curve[name][-1] for rate, curve in curves.items()}
    if (
        gain := confidence_gain([mark for outcome in outcomes.values() for mark in outcome.marks])
    ) is not None:
        result.metrics["confidence_nce"] = gain
    if posteriors := {
        utterance: found.environments for utterance, found in outcomes.items() if found.environments
    }:
        speakers = {utterance.speaker: utterance.speaker for utterance in posteriors}
        result.metrics["environments"] = {
            "by_speaker": _expected_counts(posteriors, speakers),
            "by_gender": _expected_counts(posteriors, corpus.genders),
        }
    return result


def _outcome(recogniser: Recogniser, utterance: Utterance, decoding: Decoding) -> _Outcome | InputError:
    """Score one utterance against its transcript. The error is returned if the transcript cannot be read."""
    lexicon, (best, evidence, candidates, list_scores, _) = recogniser.lexicon, decoding
    try:
        words = reference_words(utterance, lexicon)
    except InputError as error:
        return error
    phones, errors, marks = None, {}, []
    if not lexicon.is_phonetic:
        with suppress(InputError):
            phones = spoken_phones(recogniser.force_align(evidence, plain_tokens(words)).phones)
    if recogniser.second_pass is not None:
        errors = list_errors(candidates, *((None, words) if lexicon.is_phonetic else (words, phones)))
        if best:
            marks = list(zip(best[0].confidences, correct_words(words, best_words(best)), strict=True))
    return _Outcome(
        words,
        best_words(best),
        best_words(candidates),
        None if phones is None else (phones, spoken_phones(best[0].phones) if best else ()),
        best[0].environments if best else (),
        None if list_scores is None else scored_list(list_scores, words, candidates),
        errors,
        marks,
    )


def _expected_counts(
    posteriors: Mapping[Utterance, Sequence[float]], group_of: Mapping[str, str]
) -> dict[str, list[float]]:
    """Count how many of each group's utterances fall to each environment."""
    groups = defaultdict(list)
    for utterance, posterior in posteriors.items():
        if utterance.speaker in group_of:
            groups[group_of[utterance.speaker]].append(posterior)
    return {
        group: [round(sum(column), 2) for column in zip(*groups[group], strict=True)]
        for group in sorted(groups)
    }
