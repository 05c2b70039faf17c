from artasr.recipes.neural.recipe import NeuralRecipe

__all__ = ["NeuralRecipe"]
