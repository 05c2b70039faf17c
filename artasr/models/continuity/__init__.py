from artasr.models.continuity.articulators import Articulation, ArticulatorMap
from artasr.models.continuity.model import ContinuityMap

__all__ = ["Articulation", "ArticulatorMap", "ContinuityMap"]
