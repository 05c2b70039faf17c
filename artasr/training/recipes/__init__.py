"""A recipe is the stages of one kind of experiment, in order."""

from collections.abc import Callable

from artasr.training.recipes.asynchronous import train_asynchronous
from artasr.training.recipes.continuity import train_continuity
from artasr.training.recipes.environments import train_environments
from artasr.training.recipes.hmm import train_hmm
from artasr.training.recipes.neural import train_neural
from artasr.training.recipes.production import train_production
from artasr.training.recipes.tiers import train_tiers
from artasr.training.workbench import Workbench

RECIPES: dict[str, Callable[[Workbench], None]] = {
    "asynchronous": train_asynchronous,
    "continuity": train_continuity,
    "environments": train_environments,
    "hmm": train_hmm,
    "neural": train_neural,
    "production": train_production,
    "tiers": train_tiers,
}
