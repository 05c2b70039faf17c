from artasr.models.asynchronous.model import AsynchronousHMM
from artasr.models.asynchronous.network import BandNetwork

__all__ = ["AsynchronousHMM", "BandNetwork"]
