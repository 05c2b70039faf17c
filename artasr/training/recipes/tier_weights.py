"""Choosing the weights of the tiers' label loops on the development utterances."""

from collections.abc import Callable, Mapping, Sequence

import torch

from artasr.data.corpus import Utterance
from artasr.decoding.tuning import pattern_search
from artasr.models.tiers.label_loop import LabelLoop
from artasr.models.tiers.tier_model import TierModel, tier_labels
from artasr.training.tier_evaluation import decode_tiers, tier_errors
from artasr.training.workbench import Workbench


def choose_joint_weights(
    bench: Workbench, model: TierModel, combinations: Mapping[Utterance, Sequence[str]]
) -> None:
    model.joint_loop.estimate_bigram(combinations[one] for one in bench.fitting if one in combinations)
    decoded = decode_tiers(
        bench.recogniser, bench.store, [one for one in bench.tuning_set if one in combinations]
    )
    references = [
        [tier_labels(combinations[one], values, model.merge) for one in decoded]
        for values in model.table.values()
    ]

    def errors() -> int:
        found = model.reconcile(list(decoded.values())) if decoded else []
        return sum(
            tier_errors(own, [one[index] for one in found]).errors for index, own in enumerate(references)
        )

    tune_loop(model.joint_loop, errors, transitions=False)


def tune_loop(loop: LabelLoop, errors: Callable[[], int], transitions: bool, unit: float = 10) -> None:
    """Search the language weight and transition weight in steps of a factor, and the penalty in even steps."""

    def weights(point: Sequence[int]) -> torch.Tensor:
        return torch.tensor(
            [unit * 1.5 ** point[0], 0.6 * unit * point[1], 3 * 1.5 ** point[2] if transitions else 0]
        )

    def cost(point: Sequence[int]) -> int:
        loop.weights.copy_(weights(point))
        return errors()

    loop.weights.copy_(weights(pattern_search(cost, 3 if transitions else 2)))
