from artasr.models.neural.encoder import ConvolutionalEncoder
from artasr.models.neural.model import NeuralModel
from artasr.models.neural.pretrained import PretrainedEncoder

__all__ = ["ConvolutionalEncoder", "NeuralModel", "PretrainedEncoder"]
