"""What all recognisers of feature tiers share: their results, and the ways in which tiers are put together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from einops import reduce
from torch import Tensor, nn

from artasr.decoding.evidence import Evidence
from artasr.formats.labels import Interval
from artasr.graphs import Topology
from artasr.graphs.lexicon import SILENCE
from artasr.models.acoustic_model import AcousticModel
from artasr.models.speech_model import SpeechModel
from artasr.models.tiers.label_loop import LabelLoop, Segment

_SMALLEST_POSTERIOR = 1e-4  # so that no one tier can veto a combination


@dataclass(frozen=True, eq=False)
class Tiers:
    """The features of a recording, by the name of the tier.

    Attributes:
        intervals: the recognised values, which cover the recording.
        posteriors: (frames, labels) probabilities.
        labels: the value that each column of the posteriors stands for.
        gender: the gender whose models fit best, or None if the models have none.
    """

    intervals: dict[str, tuple[Interval, ...]]
    posteriors: dict[str, Tensor] = field(repr=False)
    labels: dict[str, list[str]] = field(repr=False)
    gender: str | None


class Decoded(NamedTuple):
    """The result of decoding one utterance. Each list has an entry for each tier."""

    segments: list[list[Segment]]
    posteriors: list[Tensor]  # (frames, labels, states in a unit)
    gender: str | None


def tier_labels(phones: Iterable[str], values: Mapping[str, str], merge: bool) -> list[str]:
    """Map phones to one tier's labels. Adjacent silences always merge, and with `merge` all equal labels do."""
    runs = groupby(values[phone] for phone in phones)
    return [label for value, run in runs for label in ([value] if merge or value == SILENCE else run)]


class TierModel(SpeechModel):
    """The base of the recognisers of feature tiers.

    `table` gives each phone's value on each tier, and `labels` the values that each tier can recognise.
    """

    is_part_of_model: ClassVar[bool] = False  # whether it only decodes further outputs of the acoustic model

    def __init__(
        self, table: dict[str, dict[str, str]], labels: Sequence[Sequence[str]], states: int, merge: bool
    ) -> None:
        lists = [list(known) for known in labels]
        super().__init__(table=table, labels=lists, states=states, merge=merge)
        self.table, self.labels, self.states, self.merge = table, lists, states, merge

        # A combination of values is possible if some phone has it. It goes by that phone's name.
        rows = {
            phone: tuple(values[phone] for values in table.values()) for phone in next(iter(table.values()))
        }
        first_with = {row: phone for phone, row in reversed(rows.items())} | {rows[SILENCE]: SILENCE}
        self.combination_of = {phone: first_with[row] for phone, row in rows.items()}
        trained = [
            row for row in first_with if all(value in known for value, known in zip(row, labels, strict=True))
        ]
        names = sorted(first_with[row] for row in trained)
        self.joint_loop = LabelLoop(names, Topology.left_to_right(names, self.states), 1, not merge)
        self.topology = Topology.left_to_right(list(rows), states)

    def inputs(self, model: AcousticModel, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Give what `decode` reads, from the acoustic model and a batch of its features."""
        return features

    def decode(self, features: Tensor, lengths: Tensor) -> list[Decoded]:
        raise NotImplementedError

    def count_models(self) -> list[int]:
        return [len(labels) for labels in self.labels]

    def evidence(self, features: Tensor) -> list[Evidence]:
        """Score an utterance for rescoring: a phone's state gets the sum of its feature values' log posteriors."""
        (found,) = self.decode(features[None], torch.tensor([len(features)]))
        scores = self._phone_scores(found, self.topology.phones)
        return [Evidence(scores, scores.new_zeros(2 * scores.shape[1]))]

    @torch.no_grad()
    def recognise(self, features: Tensor, times: np.ndarray, consistent: bool = False) -> Tiers:
        """Recognise the tiers of one recording.

        Args:
            features: its (frames, dimensions) features.
            times: the (frames + 1,) boundaries of its frames, in seconds.
            consistent: whether to allow only the combinations of values that some phone has.
        """
        (found,) = self.decode(features[None], torch.tensor([len(features)]))
        segments = self.reconcile([found])[0] if consistent else found.segments
        intervals = [
            tuple(Interval(float(times[start]), float(times[end]), label) for start, end, label in tier)
            for tier in segments
        ]
        return Tiers(
            intervals=dict(zip(self.table, intervals, strict=True)),
            posteriors={
                name: by_state.sum(2) for name, by_state in zip(self.table, found.posteriors, strict=True)
            },
            labels={name: list(labels) for name, labels in zip(self.table, self.labels, strict=True)},
            gender=found.gender,
        )

    @torch.no_grad()
    def reconcile(self, utterances: Sequence[Decoded]) -> list[list[list[Segment]]]:
        """Decode again over the possible combinations, each scored by the sum of its values' log posteriors.

        The result has no unvoiced vowel, unless the table has. In exchange, all tiers change value together.
        """
        scores = [self._phone_scores(found, self.joint_loop.labels) for found in utterances]
        lengths = torch.tensor([len(utterance) for utterance in scores])
        padded = nn.utils.rnn.pad_sequence(scores, True).to(self.joint_loop.weights.device)
        paths = self.joint_loop.decode(padded, lengths, padded.new_zeros(2 * padded.shape[2]), 0)[1]
        return [[self._on_tier(path, values) for values in self.table.values()] for path in paths]

    def _on_tier(self, path: Sequence[Segment], values: Mapping[str, str]) -> list[Segment]:
        segments: list[Segment] = []
        for start, end, combination in path:
            if self.merge and segments and segments[-1][2] == values[combination]:
                start = segments.pop()[0]
            segments.append((start, end, values[combination]))
        return segments

    def _phone_scores(self, found: Decoded, phones: Sequence[str]) -> Tensor:
        """Sum the tiers' log posteriors, as (frames, phones * states). A value unseen in training gets the floor."""
        scores = []
        for posteriors, labels, values in zip(
            found.posteriors, self.labels, self.table.values(), strict=True
        ):
            columns = [labels.index(values[phone]) if values[phone] in labels else -1 for phone in phones]
            scores.append(
                (nn.functional.pad(posteriors, (0, 0, 0, 1))[:, columns] + _SMALLEST_POSTERIOR).log()
            )
        return reduce(scores, "tiers frames phones states -> frames (phones states)", "sum")
