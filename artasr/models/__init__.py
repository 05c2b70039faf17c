"""The models: plain torch modules that turn features into scores."""

from artasr.models.acoustic_model import AcousticModel
from artasr.models.asynchronous import AsynchronousHMM
from artasr.models.hmm import GaussianHMM
from artasr.models.tiers import FeatureTiers

__all__ = ["AcousticModel", "AsynchronousHMM", "FeatureTiers", "GaussianHMM"]
