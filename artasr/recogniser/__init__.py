"""A trained system from waveform to words, and its checkpoint."""

from artasr.recogniser.checkpoint import load, save
from artasr.recogniser.recogniser import Recogniser

__all__ = ["Recogniser", "load", "save"]
