from artasr.training.recipes.production.recipe import train_production

__all__ = ["train_production"]
