"""The acoustic models: plain torch modules that turn features into scores."""

from artasr.models.acoustic_model import AcousticModel
from artasr.models.hmm import GaussianHMM

__all__ = ["AcousticModel", "GaussianHMM"]
