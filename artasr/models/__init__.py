"""The models: plain torch modules that turn features into scores."""

from artasr.models.acoustic_model import AcousticModel, EMModel
from artasr.models.asynchronous import AsynchronousHMM, BandNetwork
from artasr.models.continuity import ContinuityMap, ContinuityNetwork
from artasr.models.environments import EnvironmentMixture
from artasr.models.hmm import GaussianHMM
from artasr.models.mmi import LatticeFreeMMI
from artasr.models.neural import ConvolutionalEncoder, NeuralModel, PretrainedEncoder
from artasr.models.production import ProductionModel, SynthesisModel
from artasr.models.tiers import FeatureTiers
from artasr.models.tiers.composed import ComposedModel
from artasr.models.trajectory import TrajectoryModel, TrajectoryNetwork

__all__ = [
    "AcousticModel",
    "AsynchronousHMM",
    "BandNetwork",
    "ComposedModel",
    "ContinuityMap",
    "ContinuityNetwork",
    "ConvolutionalEncoder",
    "EMModel",
    "EnvironmentMixture",
    "FeatureTiers",
    "GaussianHMM",
    "LatticeFreeMMI",
    "NeuralModel",
    "PretrainedEncoder",
    "ProductionModel",
    "SynthesisModel",
    "TrajectoryModel",
    "TrajectoryNetwork",
]
