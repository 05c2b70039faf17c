"""Articulatory features, each recognised on a tier of its own.

After Kanokphara and Carson-Berndsen, "Backing-off context- and gender-dependent models for better articulatory
feature extraction".
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from artasr.models.module_list import ModuleList
from artasr.models.tiers.tier import Tier
from artasr.models.tiers.tier_model import Decoded, TierModel


class FeatureTiers(TierModel):
    """Maps (B, T, D) features to each tier's (B, T, P) state scores. `experiment=tiers` builds and trains it.

    Args:
        table: for each tier's name, the value of each phone.
        tiers: the arguments of each tier.
        merge: whether equal neighbours on a tier are one interval.
    """

    kind = "tiers"

    def __init__(
        self, table: dict[str, dict[str, str]], tiers: Sequence[dict[str, Any]], merge: bool
    ) -> None:
        super().__init__(table, [one["labels"] for one in tiers], tiers[0]["hmm"]["states"], merge)
        self._arguments = {"table": table, "tiers": list(tiers), "merge": merge}
        self.tiers: ModuleList[Tier] = ModuleList(Tier(**arguments) for arguments in tiers)
        self.genders = tiers[0]["genders"]

    def count_models(self) -> list[int]:
        return [len(tier.units) for tier in self.tiers]

    def forward(self, features: Tensor, lengths: Tensor | None = None) -> dict[str, Tensor]:
        return {name: tier.hmm(features, lengths) for name, tier in zip(self.table, self.tiers, strict=True)}

    @torch.no_grad()
    def decode(self, features: Tensor, lengths: Tensor) -> list[Decoded]:
        """Decode each tier under each gender. An utterance takes the one gender that is best over all tiers."""
        genders = [index for index, name in enumerate(self.genders) if name is not None] or [0]
        scores = list(self(features, lengths).values())
        pairs = list(zip(self.tiers, scores, strict=True))
        found = [
            [tier.loop.decode(own, lengths, tier.hmm.log_transitions(), gender) for tier, own in pairs]
            for gender in genders
        ]
        choices = (
            torch.stack([torch.stack([best for best, _ in one]).sum(0) for one in found]).argmax(0).cpu()
        )

        decoded = {}
        for choice in choices.unique().tolist():
            rows = torch.nonzero(choices == choice)[:, 0]
            posteriors = [tier.posteriors(own[rows], lengths[rows], genders[choice]) for tier, own in pairs]
            for place, row in enumerate(rows.tolist()):
                segments = [paths[row] for _, paths in found[choice]]
                own_posteriors = [one[place, : lengths[row]] for one in posteriors]
                decoded[row] = Decoded(segments, own_posteriors, self.genders[genders[choice]])
        return [decoded[row] for row in range(len(features))]
