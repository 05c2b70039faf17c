"""What a recipe is given, and what it returns."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

from artasr.data.corpus import Utterance
from artasr.errors import InputError
from artasr.recipes.alignments import TrainingAlignments
from artasr.recogniser import Recogniser
from artasr.recogniser.second_pass import Scorer
from artasr.training import SpeechDataModule, StageTrainer

Model = TypeVar("Model")


class Leader(NamedTuple):
    """A run's first pass, with its data, and the checkpoint that it came from if it is not new."""

    recogniser: Recogniser
    data: SpeechDataModule
    init: str | None


@dataclass(frozen=True)
class Context:
    """The place of a recipe's model in its run.

    Attributes:
        alignments: phone and state alignments of the training set. They are computed if a recipe asks for them.
        init: the checkpoint that the model came from, if it is to be fine-tuned; None if the model is new.
        leader: the run's first pass, if this model only rescores its lists.
        is_rescored: whether the run has a second pass, whose weights are still to be fitted on the development set.
        fixed_weights: the decoding weights that the config sets, and that are therefore not tuned.
    """

    alignments: TrainingAlignments
    init: str | None = None
    leader: Leader | None = None
    is_rescored: bool = False
    fixed_weights: Collection[str] = ()

    def for_fine_tuning(self, data: SpeechDataModule, trainer: StageTrainer) -> list[Utterance]:
        """A given model keeps its decoding weights, so only a second pass or a callback needs a development set."""
        return data.train if self.is_rescored or trainer.trainers.monitors else data.utterances

    def model_as(self, recogniser: Recogniser, expected: type[Model]) -> Model:
        """Give the recogniser's model, or refuse it if it is not of the class that the recipe trains."""
        if not isinstance(model := recogniser.model, expected):
            raise InputError(
                f'{self.init or "model="}: a model of kind "{model.kind}" does not suit this experiment; choose another'
            )
        return model


@dataclass(frozen=True)
class Trained:
    """What a recipe has made, beside the recogniser that it has trained in place. `first | second` joins two.

    Attributes:
        metrics: figures for metrics.json.
        analyses: larger tables, for analyses.json.
        scorer: a further model, to rescore the first pass's lists.
        finish: what is left to do once every weight has been tuned and the development set is free: usually a few
            passes over all the utterances.
    """

    metrics: dict[str, Any] = field(default_factory=dict)
    analyses: dict[str, Any] = field(default_factory=dict)
    scorer: Scorer | None = None
    finish: Callable[[], "Trained | None"] = lambda: None

    def __or__(self, later: "Trained") -> "Trained":
        metrics = self.metrics | later.metrics
        if "development" in self.metrics:
            metrics["development"] = self.metrics["development"] | later.metrics.get("development", {})
        return Trained(
            metrics,
            self.analyses | later.analyses,
            later.scorer or self.scorer,
            lambda: (self.finish() or Trained()) | (later.finish() or Trained()),
        )

    def finished(self) -> "Trained":
        """Do what was left."""
        return Trained(self.metrics, self.analyses, self.scorer) | (self.finish() or Trained())


@dataclass(frozen=True)
class Recipe:
    """The base of recipes. A subclass is a frozen dataclass, whose fields are its settings.

    Each field takes the config's top-level key of the same name, checked against its type. A field whose type is a
    dataclass takes a group of keys.
    """

    needs_transcripts: ClassVar[bool] = True
    continues_any: ClassVar[bool] = False  # whether it goes on with any model in `init`, and all its parts
    rescores: ClassVar[bool] = False  # whether it returns a scorer, which reads the first pass's frames
    ignores: ClassVar[tuple[str, ...]] = ()  # the shared keys that it never reads; changing one is refused

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        """Train the recogniser's model on `data.train`, and tune its decoding on `data.development`.

        Every rank runs this, and a restart runs it again from the top. So it must do the same things in the same
        order each time, and take random numbers from torch alone.
        """
        raise NotImplementedError
