"""Feature tiers as a network's auxiliary outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import torch

from artasr.data.batching import padded_batches
from artasr.data.corpus import Utterance
from artasr.data.stored import Computed
from artasr.evaluation.tiers import tier_errors
from artasr.formats.feature_tables import phone_features
from artasr.graphs import Segmentation
from artasr.models.tiers import OutputTiers
from artasr.models.tiers.label_loop import LabelLoop
from artasr.models.tiers.tier_model import tier_labels
from artasr.recipes.tiers.weights import tune_joint_loop, tune_loop
from artasr.recogniser import Recogniser
from artasr.training import SpeechDataModule
from artasr.values import Amount, PathName, Switch


@dataclass(frozen=True)
class TierOutputSettings:
    enabled: Switch
    weight: Amount
    table: PathName | None
    merge: Switch


def new_tier_outputs(settings: TierOutputSettings, phones: Sequence[str], states: int) -> OutputTiers:
    table = phone_features(phones, Path(settings.table).expanduser() if settings.table else None)
    return OutputTiers(
        table, [sorted(set(values.values())) for values in table.values()], states, settings.merge
    )


@torch.no_grad()
def tune_tier_outputs(
    recogniser: Recogniser,
    tiers: OutputTiers,
    data: SpeechDataModule,
    aligned: Mapping[Utterance, Segmentation],
) -> None:
    """Give each tier its bigram and its decoding weights."""
    phones, like = Computed(aligned, lambda utterance: aligned[utterance].phones), tiers.joint_loop.weights
    held_out = list(filter(phones.__contains__, data.tuning_set))
    batches = [
        (group, tiers.inputs(recogniser.model, features, lengths).split(tiers.sizes, 2), lengths)
        for group, features, lengths in padded_batches(data.features, held_out, like)
    ]

    def errors(index: int, loop: LabelLoop, values: dict[str, str]) -> int:
        references, found, no_transitions = [], [], like.new_zeros(2 * tiers.sizes[index])
        for group, outputs, lengths in batches:
            references += [tier_labels(phones[utterance], values, tiers.merge) for utterance in group]
            found += loop.decode(outputs[index], lengths, no_transitions, 0)[1]
        return tier_errors(references, found).errors

    for index, (loop, values) in enumerate(zip(tiers.loops, tiers.table.values(), strict=True)):
        loop.estimate_bigram(
            tier_labels(phones[utterance], values, tiers.merge)
            for utterance in data.train
            if utterance in phones
        )
        tune_loop(loop, partial(errors, index, loop, values), transitions=False, unit=2)
    tune_joint_loop(recogniser, data, phones)
