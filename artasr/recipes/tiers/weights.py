"""Choosing the weights of the tiers' label loops on the development utterances."""

from collections.abc import Callable, Mapping, Sequence

import torch

from artasr.data.corpus import Utterance
from artasr.data.stored import Computed
from artasr.evaluation.tiers import decode_tiers, tier_errors
from artasr.evaluation.tuning import pattern_search
from artasr.models.tiers.label_loop import LabelLoop
from artasr.models.tiers.tier_model import tier_labels
from artasr.recogniser import Recogniser
from artasr.training import SpeechDataModule


def tune_joint_loop(
    recogniser: Recogniser, data: SpeechDataModule, phones: Mapping[Utterance, Sequence[str]]
) -> None:
    """Give the loop over the possible combinations of features its bigram and its weights."""
    model = recogniser.require_tiers()
    combinations = Computed(phones, lambda one: tier_labels(phones[one], model.combination_of, model.merge))
    model.joint_loop.estimate_bigram(
        combinations[utterance] for utterance in data.train if utterance in phones
    )
    decoded = decode_tiers(recogniser, data.features, list(filter(phones.__contains__, data.tuning_set)))
    references = [
        [tier_labels(combinations[utterance], values, model.merge) for utterance in decoded]
        for values in model.table.values()
    ]

    def errors() -> int:
        found = model.reconcile(list(decoded.values())) if decoded else []
        return sum(
            tier_errors(labels, [tiers[index] for tiers in found]).errors
            for index, labels in enumerate(references)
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
