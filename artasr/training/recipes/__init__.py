"""A recipe is the stages of one kind of experiment, in order."""

from collections.abc import Callable

from artasr.training.recipes.hmm import train_hmm
from artasr.training.workbench import Workbench

RECIPES: dict[str, Callable[[Workbench], None]] = {"hmm": train_hmm}
