from artasr.models.continuity.articulators import Articulation, ArticulatorMap
from artasr.models.continuity.model import ContinuityMap
from artasr.models.continuity.network import ContinuityNetwork

__all__ = ["Articulation", "ArticulatorMap", "ContinuityMap", "ContinuityNetwork"]
