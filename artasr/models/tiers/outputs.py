"""Feature tiers that are further outputs of a network."""

from collections.abc import Sequence
from typing import cast

import torch
from einops import rearrange
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from artasr.graphs import Topology
from artasr.models.acoustic_model import AcousticModel
from artasr.models.criteria import NO_TARGET, Competitors, Criterion, StateAlignment, target_log_probability
from artasr.models.module_list import ModuleList
from artasr.models.neural import NeuralModel
from artasr.models.tiers.label_loop import LabelLoop
from artasr.models.tiers.tier_model import Decoded, TierModel

_TIER_WEIGHT = 0.1  # the weight of the tiers' mean cross-entropy, beside the network's own criterion


class OutputTiers(TierModel):
    """Feature tiers that are decoded from a network's (batch, frames, classes) log posteriors.

    The classes are each tier's labels in turn, and within a label its states.
    """

    kind = "output_tiers"
    is_part_of_model = True

    def __init__(
        self, table: dict[str, dict[str, str]], labels: Sequence[Sequence[str]], states: int, merge: bool
    ) -> None:
        super().__init__(table, labels, states, merge)
        self.sizes = [len(names) * states for names in labels]
        self.loops: ModuleList[LabelLoop] = ModuleList(
            LabelLoop(names, Topology.left_to_right(names, states), 1, not merge) for names in labels
        )

    def inputs(self, model: AcousticModel, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        return cast(NeuralModel, model).tier_inputs(features, lengths)

    def state_classes(self, phones: Sequence[str]) -> Tensor:
        """Give each tier's output class for each state of the phones, as (tiers, states of all phones)."""
        return torch.tensor(
            [
                [
                    labels.index(values[phone]) * self.states + place
                    for phone in phones
                    for place in range(self.states)
                ]
                for labels, values in zip(self.labels, self.table.values(), strict=True)
            ]
        )

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return the negative cross-entropy of each tier's classes along the forced alignment."""
        return Criterion(self._targets, self._log_probability, needs_alignments=True)

    def _targets(self, alignments: Sequence[StateAlignment]) -> Tensor:
        classes = self.state_classes(alignments[0].inventory).T
        return pad_sequence([classes[aligned.states] for aligned in alignments], True, NO_TARGET)

    def _log_probability(self, log_posteriors: Tensor, targets: Tensor, lengths: Tensor) -> Tensor:
        by_tier = map(
            target_log_probability,
            log_posteriors.split(self.sizes, 2),
            targets.to(log_posteriors.device).unbind(2),
        )
        return _TIER_WEIGHT * torch.stack(list(by_tier)).mean(0)

    @torch.no_grad()
    def decode(self, features: Tensor, lengths: Tensor) -> list[Decoded]:
        by_tier = features.split(self.sizes, 2)
        paths = [
            loop.decode(scores, lengths, scores.new_zeros(2 * scores.shape[2]), 0)[1]
            for loop, scores in zip(self.loops, by_tier, strict=True)
        ]
        by_label = [
            rearrange(
                scores, "batch frames (labels states) -> batch frames labels states", states=self.states
            )
            for scores in by_tier
        ]
        return [
            Decoded(
                [tier_paths[row] for tier_paths in paths],
                [scores[row, :length].exp() for scores in by_label],
                None,
            )
            for row, length in enumerate(lengths.tolist())
        ]
