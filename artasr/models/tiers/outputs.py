"""Feature tiers that are further outputs of a network."""

from collections.abc import Sequence

import torch
from torch import Tensor

from artasr.graphs import Topology
from artasr.models.module_list import ModuleList
from artasr.models.tiers.label_loop import LabelLoop
from artasr.models.tiers.tier_model import Decoded, TierModel


class OutputTiers(TierModel):
    """Decodes (B, T, classes) log posteriors, which hold each tier's labels in turn, and each label's states."""

    kind = "output_tiers"

    def __init__(
        self, table: dict[str, dict[str, str]], labels: Sequence[Sequence[str]], states: int, merge: bool
    ) -> None:
        super().__init__(table, labels, states, merge)
        self.sizes = [len(own) * states for own in labels]
        self.loops: ModuleList[LabelLoop] = ModuleList(
            LabelLoop(own, Topology.left_to_right(own, states), 1, not merge) for own in labels
        )

    @torch.no_grad()
    def decode(self, features: Tensor, lengths: Tensor) -> list[Decoded]:
        parts = features.split(self.sizes, 2)
        paths = [
            loop.decode(own, lengths, own.new_zeros(2 * own.shape[2]), 0)[1]
            for loop, own in zip(self.loops, parts, strict=True)
        ]
        return [
            Decoded(
                [own[row] for own in paths],
                [own[row, :length].exp().view(length, -1, self.states) for own in parts],
                None,
            )
            for row, length in enumerate(lengths.tolist())
        ]
