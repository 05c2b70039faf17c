"""Giving a first pass a second, whose weights are fitted on the development utterances."""

import logging
from collections.abc import Sequence

import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.rescoring import LIST_SCORES, fit_weights
from artasr.errors import InputError
from artasr.models import FeatureTiers
from artasr.recogniser import Recogniser
from artasr.recogniser.second_pass import Scorer, SecondPass
from artasr.training.evaluation import decode_all
from artasr.training.given import load_named
from artasr.training.list_evaluation import ScoredList, list_scorer, scored_list
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)


def check_development(bench: Workbench) -> None:
    if not bench.development:
        raise InputError("rescoring needs development utterances for its weights; raise development_share")
    if not bench.is_new:
        logger.warning(
            "%s: if it was trained on the development set, its lists there are too clean to fit the weights on; "
            "train it with final_passes=0 and the same seed",
            bench.config.init,
        )


def as_scorer(name: str, other: Recogniser) -> Scorer:
    """A run of feature tiers gives its tiers, and any other its acoustic model."""
    model = other.tier_model if isinstance(other.tier_model, FeatureTiers) else other.model
    return Scorer(name, other.front_end, other.normaliser, model, other.search.transition_weight)


def stored_scorers(bench: Workbench) -> list[Scorer]:
    """The models of the checkpoints in `rescoring.models`."""
    scorers = []
    for path in bench.config.rescoring.models:
        other = load_named(bench.config, path)
        if missing := sorted(set(bench.recogniser.lexicon.phones) - set(other.model.topology.phones)):
            raise InputError(f"{path}: has no phone {', '.join(missing)}; train it with the same lexicon")
        scorers.append(as_scorer(other.model.kind, other))
    return scorers


def add_second_pass(bench: Workbench, scorers: Sequence[Scorer]) -> None:
    recogniser, settings, utterances = bench.recogniser, bench.config.rescoring, bench.tuning_set
    second = recogniser.second_pass = SecondPass(scorers, settings.depth).to(bench.fitter.device)
    score_list, lexicon = list_scorer(recogniser, bench.corpus, utterances), recogniser.lexicon

    def scored(one: Utterance, _: object, found: Sequence[Hypothesis]) -> ScoredList | None:
        reference = [lexicon.spelling(word) for word in one.words(lexicon)]
        return scored_list(score_list(one, found), reference, found) if found else None

    with bench.without_development_text():
        made = bench.fitter.journal.remember(
            "lists",
            lambda: decode_all(recogniser, bench.store, utterances, recogniser.search, second.depth, scored),
        )
    lists = bench.development_lists = {
        one.name: own for one, own in zip(utterances, made, strict=True) if own
    }
    scores, errors = [one["scores"] for one in lists.values()], [one["errors"] for one in lists.values()]
    missed = sum(int(own.min()) for own in errors) / max(sum(one["words"] for one in lists.values()), 1)
    second.coverage = max(1 - missed, 0.0)
    if not any(len(own.unique()) > 1 for own in errors):
        logger.warning(
            "no development list has a better and a worse hypothesis, so the first pass's order is kept"
        )
        second.weights /= recogniser.model.language_weight
        return

    free = free_weights(second.names, scores, settings.use_first_pass, settings.tie_energy)
    second.weights.copy_(fit_weights(scores, errors, free))
    bench.metrics["rescoring_weights"] = [
        [name, weight] for name, weight in zip(second.names, second.weights.tolist(), strict=True)
    ]

    words, rate = sum(len(one.words(lexicon)) for one in utterances), "per" if lexicon.is_phonetic else "wer"
    chosen = [
        own[(values @ second.weights.to(values)).argmax()] for values, own in zip(scores, errors, strict=True)
    ]
    bench.metrics["development"] = {
        rate: 100 * int(sum(chosen)) / words,
        "first_pass": {rate: 100 * int(sum(own[0] for own in errors)) / words},
    }


def free_weights(
    names: Sequence[str], scores: Sequence[Tensor], use_first_pass: bool = True, tie_energy: bool = False
) -> Tensor:
    """The `free` of `fit_weights`, for lists whose scores have these names."""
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
