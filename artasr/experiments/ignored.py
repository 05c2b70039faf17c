"""Settings that a recipe would ignore."""

from functools import cache
from typing import Any

from omegaconf import OmegaConf

from artasr.errors import InputError
from artasr.experiments.composing import CONFIGS
from artasr.experiments.configs import Config, flattened
from artasr.recipes.recipe import Recipe

# Scripts for the first release give this to every experiment to make it quick, and they must keep working.
_TOLERATED = "em.iterations"


def refuse_ignored(config: Config, recipe: Recipe, place: str = "") -> None:
    """Refuse the first setting that differs from its default, though the recipe never reads it."""
    for key, value in _ignored_changes(config, recipe).items():
        if key != _TOLERATED:
            raise InputError(
                f'{place}{key}={value} would be ignored, since the recipe "{config["recipe"]}" never reads it; '
                "leave it out, or choose another experiment"
            )


def ignored_warning(config: Config, recipe: Recipe) -> str | None:
    if _TOLERATED not in _ignored_changes(config, recipe):
        return None
    return f"{_TOLERATED} was ignored, since a network learns by gradient; set neural.epochs or aligner.em.iterations"


def _ignored_changes(config: Config, recipe: Recipe) -> Config:
    values = flattened(config)
    return {key: values[key] for key in recipe.ignores if key in values and values[key] != _default(key)}


@cache
def _default(key: str) -> Any:
    files = (OmegaConf.load(CONFIGS / name) for name in ("experiment/neural.yaml", "train.yaml"))
    return OmegaConf.select(OmegaConf.merge(*files), key)
