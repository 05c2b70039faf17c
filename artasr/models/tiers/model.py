"""Articulatory features, each recognised on a tier of its own.

After Kanokphara and Carson-Berndsen, "Backing-off context- and gender-dependent models for better articulatory
feature extraction".
"""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.state_graph import TransitionGraph
from artasr.models.acoustic_model import sum_environments
from artasr.models.criteria import Competitors, Criterion, StateAlignment
from artasr.models.module_list import ModuleList
from artasr.models.tiers.back_off import Unit
from artasr.models.tiers.tier import Tier
from artasr.models.tiers.tier_model import Decoded, TierModel, tier_labels


class FeatureTiers(TierModel):
    """A recogniser of articulatory features, with a GMM-HMM for each tier, such as place, manner or voicing.

    `experiment=tiers` builds and trains it.

    Args:
        table: for each tier's name, the feature value of each phone.
        tiers: the arguments of each `Tier`. By default each value gets one unit, with no context or gender.
        merge: whether equal neighbours on a tier are one interval.
        hmm: in place of `tiers`, the arguments of each tier's `GaussianHMM`, of which `dimensions` is needed.
    """

    kind = "tiers"

    def __init__(
        self,
        table: dict[str, dict[str, str]],
        tiers: Sequence[dict[str, Any]] | None = None,
        merge: bool = False,
        hmm: Mapping[str, Any] | None = None,
    ) -> None:
        if any(SILENCE not in values for values in table.values()):
            raise InputError(
                f"the table lacks the phone {SILENCE}; give it the value {SILENCE} on every tier"
            )
        if tiers is None:
            if hmm is None or "dimensions" not in hmm:
                raise InputError('FeatureTiers needs the size of a frame; add hmm={"dimensions": 39}')
            tiers = [_plain_tier(values, not merge, {"states": 3, **hmm}) for values in table.values()]
        super().__init__(table, [tier["labels"] for tier in tiers], tiers[0]["hmm"]["states"], merge)
        self.arguments = {"table": table, "tiers": list(tiers), "merge": merge}
        self.tiers: ModuleList[Tier] = ModuleList(Tier(**arguments) for arguments in tiers)
        self.genders = tiers[0]["genders"]

    def count_models(self) -> list[int]:
        return [len(tier.units) for tier in self.tiers]

    def forward(self, features: Tensor, lengths: Tensor | None = None) -> dict[str, Tensor]:
        """Map (batch, frames, dimensions) features to (batch, frames, pdfs) log scores, by the name of the tier."""
        return {name: tier.hmm(features, lengths) for name, tier in zip(self.table, self.tiers, strict=True)}

    def log_posteriors(self, features: Tensor, lengths: Tensor | None = None) -> dict[str, Tensor]:
        """Give each tier's (batch, frames, labels) log posteriors from each frame alone, with gradients.

        All labels have the same prior, and so have a label's pdfs. `decode` gives the posteriors of whole utterances.
        """
        scores = self(features, lengths)
        return {
            name: tier.frame_posteriors(scores[name]) for name, tier in zip(scores, self.tiers, strict=True)
        }

    def grow(self, size: int) -> None:
        """Split every GMM until it has `size` Gaussians, or as many as it may have. Gradients alone split none."""
        for tier in self.tiers:
            tier.hmm.grow(size)

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return the tiers' joint log likelihood of the aligned phones' features, summed over the genders."""
        return Criterion(self._aligned_graphs, self.log_likelihood, needs_alignments=True)

    def _aligned_graphs(self, alignments: Sequence[StateAlignment]) -> list[list[TransitionGraph]]:
        return self.graphs([aligned.phones for aligned in alignments])

    def _known_genders(self) -> list[int]:
        return [index for index, name in enumerate(self.genders) if name is not None] or [0]

    def graphs(self, transcripts: Sequence[Sequence[str]]) -> list[list[TransitionGraph]]:
        """Compile a batch of transcripts, each a list of phones with its pauses, for each gender and tier."""
        if unknown := sorted(
            {phone for phones in transcripts for phone in phones} - self.combination_of.keys()
        ):
            raise InputError(f"the table has no phone {', '.join(unknown)}; add it on every tier")
        return [
            [
                tier.hmm.graphs(
                    [tier.graph(tier_labels(phones, values, self.merge), gender) for phones in transcripts]
                )
                for tier, values in zip(self.tiers, self.table.values(), strict=True)
            ]
            for gender in self._known_genders()
        ]

    def log_likelihood(
        self, features: Tensor, graphs: list[list[TransitionGraph]], lengths: Tensor | None = None
    ) -> Tensor:
        """Compute each utterance's log likelihood, summed over the tiers, differentiably in every parameter.

        Args:
            features: a padded (batch, frames, dimensions) batch.
            graphs: the transcripts, as `graphs` compiled them.
            lengths: the (batch,) frames in each utterance; by default all.
        """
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


def _plain_tier(values: Mapping[str, str], repeats: bool, hmm: dict[str, Any]) -> dict[str, Any]:
    labels = sorted({SILENCE, *values.values()})
    units = [list(Unit(label)) for label in labels]
    return {"labels": labels, "units": units, "genders": [None], "repeats": repeats, "hmm": hmm}
