from artasr.models.neural.encoder import ConvolutionalEncoder
from artasr.models.neural.model import NeuralModel

__all__ = ["ConvolutionalEncoder", "NeuralModel"]
