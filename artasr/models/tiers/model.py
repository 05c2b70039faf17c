"""Articulatory features, each recognised on a tier of its own.

After Kanokphara and Carson-Berndsen, "Backing-off context- and gender-dependent models for better articulatory
feature extraction".
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from artasr.errors import InputError
from artasr.formats.labels import Interval
from artasr.graphs import Topology
from artasr.graphs.lexicon import SILENCE
from artasr.models.module_list import ModuleList
from artasr.models.tiers.label_loop import LabelLoop, Segment
from artasr.models.tiers.tier import Tier
from artasr.registry import Described

_SMALLEST_POSTERIOR = 1e-4  # so that no one tier can veto a combination


@dataclass(frozen=True, eq=False)
class Tiers:
    """The features of a recording, by the name of the tier.

    Attributes:
        intervals: the recognised values, which cover the recording.
        posteriors: (frames, labels) probabilities.
        labels: the value that each column of the posteriors stands for.
        gender: the one whose models fit best, or None if the models have none.
    """

    intervals: dict[str, tuple[Interval, ...]]
    posteriors: dict[str, Tensor] = field(repr=False)
    labels: dict[str, list[str]] = field(repr=False)
    gender: str | None


class Decoded(NamedTuple):
    """One utterance, with a list entry for each tier."""

    segments: list[list[Segment]]
    posteriors: list[Tensor]  # (T, labels, states in a unit)
    gender: str | None


def tier_labels(phones: Iterable[str], values: Mapping[str, str], merge: bool) -> list[str]:
    """A phone string on one tier. Neighbouring silences always become one, and with `merge` all equals do."""
    runs = groupby(values[phone] for phone in phones)
    return [label for value, run in runs for label in ([value] if merge or value == SILENCE else run)]


class FeatureTiers(Described):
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
        super().__init__(table=table, tiers=list(tiers), merge=merge)
        self.table, self.merge = table, merge
        self.tiers: ModuleList[Tier] = ModuleList(Tier(**arguments) for arguments in tiers)
        self.genders, self.states = tiers[0]["genders"], tiers[0]["hmm"]["states"]

        # A combination of values is possible if some phone has it. It goes by that phone's name.
        rows = {
            phone: tuple(values[phone] for values in table.values()) for phone in next(iter(table.values()))
        }
        first_with = {row: phone for phone, row in reversed(rows.items())} | {rows[SILENCE]: SILENCE}
        self.combination_of = {phone: first_with[row] for phone, row in rows.items()}
        trained = [
            row
            for row in first_with
            if all(value in one["labels"] for value, one in zip(row, tiers, strict=True))
        ]
        names = sorted(first_with[row] for row in trained)
        self.joint_loop = LabelLoop(names, Topology.left_to_right(names, self.states), 1, not merge)

    def forward(self, features: Tensor, lengths: Tensor | None = None) -> dict[str, Tensor]:
        return {name: tier.hmm(features, lengths) for name, tier in zip(self.table, self.tiers, strict=True)}

    @torch.no_grad()
    def recognise(self, features: Tensor, times: np.ndarray, consistent: bool = False) -> Tiers:
        """The tiers of one recording's (T, D) features, whose frames begin and end at (T + 1,) `times`."""
        if len(features) < self.states:
            raise InputError(f"at {times[-1]:.2f} s it is too short to hold a sound; check the recording")
        (found,) = self.decode(features[None], torch.tensor([len(features)]))
        segments = self.reconcile([found])[0] if consistent else found.segments
        intervals = [
            tuple(Interval(float(times[a]), float(times[b]), label) for a, b, label in one)
            for one in segments
        ]
        return Tiers(
            intervals=dict(zip(self.table, intervals, strict=True)),
            posteriors={name: one.sum(2) for name, one in zip(self.table, found.posteriors, strict=True)},
            labels={name: list(tier.labels) for name, tier in zip(self.table, self.tiers, strict=True)},
            gender=found.gender,
        )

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

    @torch.no_grad()
    def reconcile(self, utterances: Sequence[Decoded]) -> list[list[list[Segment]]]:
        """Decode again over the possible combinations, each scored by the sum of its values' log posteriors.

        The result has no unvoiced vowel, unless the table has. In exchange, all tiers change value together.
        """
        combinations = self.joint_loop.labels
        columns = [
            [tier.labels.index(values[one]) for one in combinations]
            for tier, values in zip(self.tiers, self.table.values(), strict=True)
        ]
        scores = [
            torch.stack(
                [
                    (one[:, own] + _SMALLEST_POSTERIOR).log()
                    for one, own in zip(found.posteriors, columns, strict=True)
                ]
            )
            .sum(0)
            .flatten(1)
            for found in utterances
        ]
        padded, lengths = nn.utils.rnn.pad_sequence(scores, True), torch.tensor([len(one) for one in scores])
        paths = self.joint_loop.decode(padded, lengths, padded.new_zeros(2 * padded.shape[2]), 0)[1]
        return [[self._on_tier(path, values) for values in self.table.values()] for path in paths]

    def _on_tier(self, path: Sequence[Segment], values: Mapping[str, str]) -> list[Segment]:
        segments: list[Segment] = []
        for start, end, combination in path:
            if self.merge and segments and segments[-1][2] == values[combination]:
                start = segments.pop()[0]
            segments.append((start, end, values[combination]))
        return segments
