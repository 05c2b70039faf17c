"""Feature tiers as a network's auxiliary outputs."""

from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from artasr.formats.feature_tables import phone_features
from artasr.models import NeuralModel
from artasr.models.tiers import OutputTiers
from artasr.models.tiers.label_loop import LabelLoop
from artasr.models.tiers.tier_model import tier_labels
from artasr.training.batches import padded_batches
from artasr.training.recipes.alignments import segmentations
from artasr.training.recipes.tier_weights import choose_joint_weights, tune_loop
from artasr.training.tier_evaluation import tier_errors
from artasr.training.workbench import Workbench


def add_tier_outputs(bench: Workbench) -> None:
    settings, recogniser = bench.config.neural.tiers, bench.recogniser
    table = phone_features(recogniser.lexicon.phones, settings.table and Path(settings.table).expanduser())
    labels = [sorted(set(values.values())) for values in table.values()]
    tiers = OutputTiers(table, labels, bench.model_as(NeuralModel).states, settings.merge)
    recogniser.tier_model = tiers.to(bench.fitter.device)
    bench.rebuild_model(tier_sizes=tiers.sizes)


def tier_classes(bench: Workbench) -> list[Tensor]:
    """For each tier output, the class of each column of the scores."""
    tiers, topology = bench.recogniser.tier_model, bench.recogniser.model.topology
    if not isinstance(tiers, OutputTiers):
        return []
    states = [divmod(state, tiers.states) for state in topology.column_states.tolist()]
    return [
        torch.tensor(
            [labels.index(values[topology.phones[phone]]) * tiers.states + place for phone, place in states],
            device=bench.fitter.device,
        )
        for labels, values in zip(tiers.labels, tiers.table.values(), strict=True)
    ]


@torch.no_grad()
def tune_tier_outputs(bench: Workbench) -> None:
    """Give each tier its bigram and its weights."""
    tiers, model = bench.recogniser.tier_model, bench.model_as(NeuralModel)
    if not isinstance(tiers, OutputTiers):
        return
    phones = {one: own.phones for one, own in segmentations(bench).items()}
    held = [one for one in bench.tuning_set if one in phones]
    batches = [
        (group, model.tier_inputs(features, lengths).split(tiers.sizes, 2), lengths)
        for group, features, lengths in padded_batches(bench.store, held, model.log_priors)
    ]

    def errors(index: int, loop: LabelLoop, values: dict[str, str]) -> int:
        references, found, free = [], [], model.log_priors.new_zeros(2 * tiers.sizes[index])
        for group, outputs, lengths in batches:
            references += [tier_labels(phones[one], values, tiers.merge) for one in group]
            found += loop.decode(outputs[index], lengths, free, 0)[1]
        return tier_errors(references, found).errors

    for index, (loop, values) in enumerate(zip(tiers.loops, tiers.table.values(), strict=True)):
        loop.estimate_bigram(
            tier_labels(phones[one], values, tiers.merge) for one in bench.fitting if one in phones
        )
        tune_loop(loop, partial(errors, index, loop, values), transitions=False, unit=2)
    choose_joint_weights(
        bench,
        tiers,
        {one: tier_labels(own, tiers.combination_of, tiers.merge) for one, own in phones.items()},
    )
