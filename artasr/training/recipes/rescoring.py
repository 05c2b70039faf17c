"""Giving a first pass a second, whose weights are fitted on the development utterances."""

import logging
from collections.abc import Sequence
from pathlib import Path

import torch

from artasr.decoding.error_rates import count_errors
from artasr.decoding.rescoring import fit_weights
from artasr.errors import InputError
from artasr.recogniser import load
from artasr.recogniser.second_pass import Scorer, SecondPass
from artasr.training.evaluation import decode_all
from artasr.training.list_evaluation import list_scorer
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)


def other_scorers(bench: Workbench) -> list[Scorer]:
    """The models of the checkpoints in `rescoring.models`."""
    scorers = []
    for path in bench.config.rescoring.models:
        other = load(Path(path).expanduser())
        if missing := sorted(set(bench.recogniser.lexicon.phones) - set(other.model.topology.phones)):
            raise InputError(f"{path}: has no phone {', '.join(missing)}; train it with the same lexicon")
        scorers.append(Scorer(other.front_end, other.normaliser, other.model, other.search.transition_weight))
    return scorers


def add_second_pass(bench: Workbench, scorers: Sequence[Scorer]) -> None:
    recogniser, settings, utterances = bench.recogniser, bench.config.rescoring, bench.tuning_set
    second = recogniser.second_pass = SecondPass(scorers, settings.depth).to(bench.fitter.device)
    score_list, lexicon, scores, errors = (
        list_scorer(recogniser, bench.corpus, utterances),
        recogniser.lexicon,
        [],
        [],
    )
    with bench.without_development_text():
        for one, _, found in decode_all(recogniser, bench.store, utterances, recogniser.search, second.depth):
            if found:
                reference = [lexicon.spelling(word) for word in one.words(lexicon)]
                scores.append(score_list(one, found))
                counts = [
                    count_errors([reference], [[word.label for word in own.words]]).errors for own in found
                ]
                errors.append(torch.tensor(counts))
    if not any(len(own.unique()) > 1 for own in errors):
        logger.warning(
            "no development list has a better and a worse hypothesis, so the first pass's order is kept"
        )
        return

    free = torch.eye(len(second.names), dtype=torch.float64)
    # Beside the first pass's score the depth says nothing new, and fitting both does harm.
    free[:, [2] if settings.use_first_pass else [0, 1]] = 0
    if settings.tie_energy:
        energy = second.names.index("energy")
        free[energy] = free[energy - 1]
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
