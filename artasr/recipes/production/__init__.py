from artasr.recipes.production.recipe import ProductionRecipe

__all__ = ["ProductionRecipe"]
