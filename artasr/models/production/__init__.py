from artasr.models.production.model import ProductionModel
from artasr.models.production.stretches import Confusion, Spoken
from artasr.models.production.synthesis import SynthesisModel

__all__ = ["Confusion", "ProductionModel", "Spoken", "SynthesisModel"]
