from artasr.recipes.tiers.recipe import TiersRecipe

__all__ = ["TiersRecipe"]
