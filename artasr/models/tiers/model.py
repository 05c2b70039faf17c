"""Articulatory features, each recognised on a tier of its own.

After Kanokphara and Carson-Berndsen, "Backing-off context- and gender-dependent models for better articulatory
feature extraction".
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from artasr.graphs.state_graph import TransitionGraph
from artasr.models.acoustic_model import sum_environments
from artasr.models.criteria import Competitors, Criterion, StateAlignment
from artasr.models.module_list import ModuleList
from artasr.models.tiers.tier import Tier
from artasr.models.tiers.tier_model import Decoded, TierModel, tier_labels


class FeatureTiers(TierModel):
    """A recogniser of articulatory features, with a GMM-HMM for each tier, such as place, manner or voicing.

    `experiment=tiers` builds and trains it.

    Args:
        table: for each tier's name, the feature value of each phone.
        tiers: the arguments of each `Tier`.
        merge: whether equal neighbours on a tier are one interval.
    """

    kind = "tiers"

    def __init__(
        self, table: dict[str, dict[str, str]], tiers: Sequence[dict[str, Any]], merge: bool
    ) -> None:
        super().__init__(table, [tier["labels"] for tier in tiers], tiers[0]["hmm"]["states"], merge)
        self.arguments = {"table": table, "tiers": list(tiers), "merge": merge}
        self.tiers: ModuleList[Tier] = ModuleList(Tier(**arguments) for arguments in tiers)
        self.genders = tiers[0]["genders"]

    def count_models(self) -> list[int]:
        return [len(tier.units) for tier in self.tiers]

    def forward(self, features: Tensor, lengths: Tensor | None = None) -> dict[str, Tensor]:
        """Map (batch, frames, dimensions) features to (batch, frames, pdfs) log scores, by the name of the tier."""
        return {name: tier.hmm(features, lengths) for name, tier in zip(self.table, self.tiers, strict=True)}

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return the tiers' joint log likelihood of the aligned phones' features, summed over the genders."""
        return Criterion(self._graphs, self._log_likelihood, needs_alignments=True)

    def _known_genders(self) -> list[int]:
        return [index for index, name in enumerate(self.genders) if name is not None] or [0]

    def _graphs(self, alignments: Sequence[StateAlignment]) -> list[list[TransitionGraph]]:
        """Compile a batch of graphs for each gender and tier."""
        return [
            [
                tier.hmm.graphs(
                    [
                        tier.graph(tier_labels(aligned.phones, values, self.merge), gender)
                        for aligned in alignments
                    ]
                )
                for tier, values in zip(self.tiers, self.table.values(), strict=True)
            ]
            for gender in self._known_genders()
        ]

    def _log_likelihood(
        self, features: Tensor, graphs: list[list[TransitionGraph]], lengths: Tensor
    ) -> Tensor:
        by_gender = [
            torch.stack(
                [
                    tier.hmm.log_likelihood(features, tier_graphs, lengths)
                    for tier, tier_graphs in zip(self.tiers, row, strict=True)
                ]
            ).sum(0)
            for row in graphs
        ]
        return sum_environments(torch.stack(by_gender, 1))

    @torch.no_grad()
    def decode(self, features: Tensor, lengths: Tensor) -> list[Decoded]:
        """Decode each tier under each gender. An utterance takes the one gender that is best over all tiers."""
        genders = self._known_genders()
        scores = list(self(features, lengths).values())
        pairs = list(zip(self.tiers, scores, strict=True))
        found = [
            [
                tier.loop.decode(tier_scores, lengths, tier.hmm.log_transitions(), gender)
                for tier, tier_scores in pairs
            ]
            for gender in genders
        ]
        choices = (
            torch.stack([torch.stack([best for best, _ in by_tier]).sum(0) for by_tier in found])
            .argmax(0)
            .cpu()
        )

        decoded = {}
        for choice in choices.unique().tolist():
            rows = torch.nonzero(choices == choice)[:, 0]
            posteriors = [
                tier.posteriors(tier_scores[rows], lengths[rows], genders[choice])
                for tier, tier_scores in pairs
            ]
            for place, row in enumerate(rows.tolist()):
                segments = [paths[row] for _, paths in found[choice]]
                trimmed = [tier_posteriors[place, : lengths[row]] for tier_posteriors in posteriors]
                decoded[row] = Decoded(segments, trimmed, self.genders[genders[choice]])
        return [decoded[row] for row in range(len(features))]
