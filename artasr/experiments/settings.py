"""A training config as typed settings. configs/train.yaml has their defaults, and says what each means."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from artasr.blueprints import typed
from artasr.experiments.configs import Config
from artasr.experiments.corpus_settings import CorpusSettings
from artasr.experiments.ignored import refuse_ignored
from artasr.experiments.sizing import check_steps
from artasr.models.neural.named_modules import foreign_names
from artasr.recipes.plans import ModelPlan
from artasr.recipes.rescoring import RescoringSettings
from artasr.recogniser import Recogniser, load
from artasr.values import Amount, Count, Names, PathName, Positive, Share, Size, Switch, one_of


@dataclass(frozen=True)
class DataModuleSettings:
    num_workers: Count
    validation_seconds: Positive
    tuning_seconds: Positive = 1000


@dataclass(frozen=True)
class TrainerSettings:
    """Those of the Trainer's arguments that we read too. Lightning checks the rest."""

    num_nodes: Size = 1
    max_epochs: int | None = None


@dataclass(frozen=True)
class RunSettings(CorpusSettings):
    output: PathName
    overwrite: Switch
    report: Switch
    save_seconds: Amount
    init: PathName | None
    allow: Names
    seed: Count
    choose_by: Annotated[str, one_of("error", "leave_out")]
    cut_untyped: Switch
    recognition: Switch
    events: Names
    development_share: Share
    datamodule: DataModuleSettings
    trainer: TrainerSettings
    rescoring: RescoringSettings


class Experiment(NamedTuple):
    """A run's settings, and the plans of its first pass and of the members of its second."""

    run: RunSettings
    plan: ModelPlan
    members: dict[str, ModelPlan]
    allow: Sequence[str]

    @classmethod
    def from_config(cls, config: Config) -> Self:
        run = typed(RunSettings, config)
        check_steps(config)
        members = {
            name: ModelPlan.from_config(config | changes, f"rescoring.members.{name}")
            for name, changes in config["rescoring"]["members"].items()
            if changes is not None
        }
        plan = ModelPlan.from_config(config)
        refuse_ignored(config, plan.recipe)
        for name, member in members.items():
            refuse_ignored(config["rescoring"]["members"][name], member.recipe, f"rescoring.members.{name}.")
        # A checkpoint that the config names may import the encoder that the config names too.
        return cls(run, plan, members, [*run.allow, *foreign_names(config["model"].get("encoder"))])

    def load(self, path: str) -> Recogniser:
        return load(Path(path).expanduser(), self.allow)

    def load_init(self) -> tuple[Recogniser | None, Recogniser | None]:
        """Give the recogniser in `init`, and the same again if training goes on with its model."""
        given = None if self.run.init is None else self.load(self.run.init)
        goes_on = given is not None and (
            self.plan.recipe.continues_any or self.plan.settings.can_continue(given)
        )
        return given, given if goes_on else None
