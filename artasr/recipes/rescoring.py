"""Giving a first pass a second, whose weights are fitted on the development utterances."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.decoding.rescoring import LIST_SCORES, fit_weights
from artasr.errors import InputError
from artasr.evaluation.lists import ScoredList, scored_list
from artasr.evaluation.words import decode_corpus, rate_name, reference_words
from artasr.graphs import Lexicon
from artasr.recogniser import Recogniser
from artasr.recogniser.passes import Decoding
from artasr.recogniser.second_pass import Scorer
from artasr.training import SpeechDataModule, StageTrainer
from artasr.values import Names, PathName, Size, Switch

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RescoringSettings:
    models: Names
    depth: Size
    use_first_pass: Switch
    tie_energy: Switch
    language_model: PathName | None = None


def as_scorer(name: str, other: Recogniser) -> Scorer:
    """A run of feature tiers gives its tiers, and any other its acoustic model."""
    model = other.model if other.tier_model is None or other.tier_model.is_part_of_model else other.tier_model
    return Scorer(name, other.front_end, other.normaliser, model, other.search.transition_weight)


def stored_scorer(path: str, other: Recogniser, lexicon: Lexicon) -> Scorer:
    """Give the model of a checkpoint in `rescoring.models`."""
    if missing := sorted(set(lexicon.phones) - set(other.model.topology.phones)):
        raise InputError(f"{path}: has no phone {', '.join(missing)}; train it with the same lexicon")
    return as_scorer(other.model.kind, other)


def development_lists(data: SpeechDataModule, trainer: StageTrainer) -> dict[str, ScoredList]:
    """Give the development utterances' N-best lists, with every score of the second pass and their errors."""
    recogniser, utterances = data.development_recogniser(), data.tuning_set

    def scored(utterance: Utterance, found: Decoding) -> ScoredList | None:
        reference = reference_words(utterance, recogniser.lexicon)
        return (
            None if found.list_scores is None else scored_list(found.list_scores, reference, found.candidates)
        )

    lists = trainer.journal.remember(
        "lists", lambda: decode_corpus(recogniser, data.corpus, data.features, utterances, scored)
    )
    return {utterance.name: found for utterance, found in zip(utterances, lists, strict=True) if found}


def fit_second_pass(
    settings: RescoringSettings,
    recogniser: Recogniser,
    lists: Mapping[str, ScoredList],
    data: SpeechDataModule,
) -> dict[str, Any]:
    """Fit the weights of the recogniser's second pass, and give its figures for metrics.json."""
    second, lexicon = recogniser.second_pass, recogniser.lexicon
    assert second is not None
    scores, errors = (
        [found["scores"] for found in lists.values()],
        [found["errors"] for found in lists.values()],
    )
    missed = sum(int(counts.min()) for counts in errors) / max(
        sum(found["words"] for found in lists.values()), 1
    )
    second.coverage = max(1 - missed, 0.0)
    if not any(len(counts.unique()) > 1 for counts in errors):
        logger.warning(
            "no development list has a better and a worse hypothesis, so the first pass's order is kept"
        )
        second.weights /= recogniser.model.language_weight
        return {}
    free = free_weights(second.names, scores, settings.use_first_pass, settings.tie_energy)
    second.weights.copy_(fit_weights(scores, errors, free))
    words, rate = sum(len(utterance.words(lexicon)) for utterance in data.tuning_set), rate_name(lexicon)
    chosen = [
        counts[(values @ second.weights.to(values)).argmax()]
        for values, counts in zip(scores, errors, strict=True)
    ]
    return {
        "rescoring_weights": [list(pair) for pair in zip(second.names, second.weights.tolist(), strict=True)],
        "development": {
            rate: 100 * int(sum(chosen)) / words,
            "first_pass": {rate: 100 * int(sum(counts[0] for counts in errors)) / words},
        },
    }


def free_weights(
    names: Sequence[str], scores: Sequence[Tensor], use_first_pass: bool = True, tie_energy: bool = False
) -> Tensor:
    """Say which weights `fit_weights` may move, and which are tied, for lists whose scores have these names."""
    free, (first_pass, words, language, depth) = (
        torch.eye(len(names), dtype=torch.float64),
        range(len(LIST_SCORES)),
    )
    # Beside the first pass's score the depth says nothing new, and fitting both does harm.
    free[:, [depth] if use_first_pass else [first_pass, words, language]] = 0
    centred = torch.cat([(own - own.mean(0))[:, [words, language]] for own in scores])
    if torch.linalg.matrix_rank(centred, rtol=1e-4) < 2:  # a uniform loop's score only counts the words
        free[:, language] = 0
    for place, name in enumerate(names):
        if tie_energy and name.endswith(".energy"):
            free[place] = free[place - 1]
    return free
