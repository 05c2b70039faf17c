"""A recipe is one kind of experiment: its settings, its stages in order, and its own metrics and pictures."""

from artasr.recipes.recipe import Context, Recipe, Trained
from artasr.recipes.weights import tune_decoding

__all__ = ["Context", "Recipe", "Trained", "tune_decoding"]
