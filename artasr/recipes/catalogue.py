"""The recipes, by the names that configs give them."""

from artasr import plugins
from artasr.errors import InputError
from artasr.recipes.asynchronous import AsynchronousRecipe
from artasr.recipes.continuity import ContinuityNetworkRecipe, ContinuityRecipe
from artasr.recipes.environments import EnvironmentsRecipe
from artasr.recipes.fine_tuning import AdaptRecipe
from artasr.recipes.hmm import HMMRecipe
from artasr.recipes.neural import NeuralRecipe
from artasr.recipes.production import ProductionRecipe, SynthesisRecipe
from artasr.recipes.recipe import Recipe
from artasr.recipes.tiers import TiersRecipe

RECIPES: dict[str, type[Recipe]] = {
    "adapt": AdaptRecipe,
    "asynchronous": AsynchronousRecipe,
    "continuity": ContinuityRecipe,
    "continuity_network": ContinuityNetworkRecipe,
    "environments": EnvironmentsRecipe,
    "hmm": HMMRecipe,
    "neural": NeuralRecipe,
    "production": ProductionRecipe,
    "synthesis": SynthesisRecipe,
    "tiers": TiersRecipe,
}


def find_recipe(name: str) -> type[Recipe]:
    """Find one of ours, a plug-in's, or the class with this dotted name."""
    recipe = RECIPES.get(name) or plugins.load_plugin(plugins.RECIPES, name)
    if recipe is None and "." not in name:
        choices = ", ".join([*RECIPES, *plugins.plugin_names(plugins.RECIPES)])
        raise InputError(f'there is no recipe "{name}"; choose from {choices}')
    if not (isinstance(recipe := recipe or plugins.import_target(name), type) and issubclass(recipe, Recipe)):
        raise InputError(f'the recipe "{name}" is no subclass of artasr.recipes.Recipe; make it one')
    return recipe
