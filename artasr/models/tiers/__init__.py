from artasr.models.tiers.model import FeatureTiers
from artasr.models.tiers.outputs import OutputTiers
from artasr.models.tiers.tier_model import TierModel, Tiers

__all__ = ["FeatureTiers", "OutputTiers", "TierModel", "Tiers"]
