from artasr.models.tiers.model import FeatureTiers, Tiers

__all__ = ["FeatureTiers", "Tiers"]
