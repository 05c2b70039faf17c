from artasr.recipes.production.recipe import ProductionRecipe
from artasr.recipes.production.synthesis import SynthesisRecipe

__all__ = ["ProductionRecipe", "SynthesisRecipe"]
