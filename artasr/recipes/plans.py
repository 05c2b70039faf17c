"""What a run is to train: its first pass, and any members of its second."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

from artasr.blueprints import typed
from artasr.errors import InputError
from artasr.recipes.adaptation import AdaptationSettings
from artasr.recipes.catalogue import find_recipe
from artasr.recipes.contexts import ContextSettings
from artasr.recipes.recipe import Recipe
from artasr.recipes.settings import AlignerSettings, EMSettings, RecogniserSettings
from artasr.recogniser import Recogniser
from artasr.values import Count, Name, Switch, one_of


@dataclass(frozen=True)
class ModelSettings(RecogniserSettings):
    """What is done for any model, before its recipe."""

    recipe: Name
    transcripts: Annotated[str, one_of("required", "optional", "ignored")]
    aligner: AlignerSettings
    adaptation: AdaptationSettings
    contexts: ContextSettings
    em: EMSettings
    final_passes: Count
    learn_pronunciations: Switch

    def can_continue(self, given: Recogniser) -> bool:
        """Whether the given model can be trained into the one that is asked for. If not, it serves only to align."""
        is_other_kind = not isinstance(given.model, self.model.target) and self.aligner.from_init
        lacks_contexts = self.contexts.variants > 1 and given.model.describe().get("tying") is None
        return not (
            is_other_kind or lacks_contexts or (self.adaptation.enabled and not given.normaliser.adapts)
        )


class ModelPlan(NamedTuple):
    settings: ModelSettings
    recipe: Recipe

    @classmethod
    def from_config(cls, config: Mapping[str, Any], key: str = "") -> Self:
        """This is where a config ends: below it there are only typed settings. `key` is its place, for messages."""
        inherited = {name: config[name] for name in ("decoding", "silence_probability")}
        aligner = inherited | config["aligner"] if isinstance(config["aligner"], dict) else config["aligner"]
        settings = typed(ModelSettings, {**config, "aligner": aligner}, key)
        recipe = typed(find_recipe(settings.recipe), config, key)
        if settings.transcripts != "required" and recipe.needs_transcripts:
            raise InputError(
                "only experiment=continuity and continuity_neural can do without transcripts; set transcripts=required"
            )
        return cls(settings, recipe)
