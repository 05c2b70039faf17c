"""The `neural` group of settings. configs/experiment/neural.yaml has their defaults, and says what each means."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

from artasr.data.degradation import Degradation
from artasr.errors import InputError
from artasr.recipes.neural.teacher import TeacherSettings
from artasr.recipes.neural.tier_outputs import TierOutputSettings
from artasr.training.augmentation import SpecAugment
from artasr.values import (
    Amount,
    Count,
    PathName,
    Positive,
    Rule,
    Share,
    Size,
    is_number,
    list_of,
    number_from,
    one_of,
)

_SPEEDS = list_of(
    Rule("", lambda value: is_number(value) and 0.5 <= value <= 2),
    "a list of numbers from 0.5 to 2, like [0.9,1]",
    1,
)


@dataclass(frozen=True)
class NeuralSettings:
    epochs: Count
    batch_frames: Size
    optimiser: Annotated[str, one_of("muon", "adamw")]
    learning_rate: Positive
    weight_decay: Amount
    encoder_weights: PathName | None
    encoder_learning_rate: Amount | None
    cross_entropy_weight: Amount
    boost: Amount
    speeds: Annotated[Sequence[float], _SPEEDS]
    alone_share: Share
    masking: SpecAugment
    tiers: TierOutputSettings
    degradation: Degradation = field(default_factory=Degradation)
    mmi_weight: Amount = 1
    stretch: Annotated[float, number_from(1)] = 1
    teacher: TeacherSettings = field(default_factory=TeacherSettings)

    def refuse_further_outputs(self, learner: str) -> None:
        """For a network that has neither tiers nor a teacher."""
        for key, is_set in (("tiers.enabled", self.tiers.enabled), ("teacher.name", self.teacher.name)):
            if is_set:
                raise InputError(f"neural.{key} would be ignored by {learner}; leave it out")
