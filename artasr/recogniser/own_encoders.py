"""The encoder of one of our own checkpoints, such as the built-in `english`, as a pretrained encoder."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.features import FrontEnd, Normaliser, PretrainedFeatures
from artasr.features.pretrained.backbone import Backbone, chosen_layers
from artasr.features.pretrained.steps import SAMPLE_RATE, StepTiming
from artasr.models import ConvolutionalEncoder
from artasr.models.neural.named_modules import BUILT_IN
from artasr.recogniser.first_pass import FirstPass

LIBRARY = "artasr"
_LONGEST_SECONDS = 60


class NetworkFeatures(PretrainedFeatures):
    """The frozen layers of a network that artasr trained. `name` is a built-in model's, or a checkpoint's path.

    Layer 0 is the input of the first residual convolution. Each recording is normalised by itself.
    """

    kind = library = LIBRARY


class NetworkBackbone(Backbone):
    """A checkpoint's front end, CMVN and `ConvolutionalEncoder`, with random weights until they are loaded."""

    def __init__(self, architecture: Mapping[str, Any], layers: Sequence[int]) -> None:
        super().__init__(architecture, layers)
        self.front_end = FrontEnd.build(**architecture["front_end"])
        self.normaliser = Normaliser.build(**architecture["normaliser"])
        self.encoder = ConvolutionalEncoder(self.front_end.dimensions, **architecture["encoder"])
        del self.encoder.blocks[max(layers) :]
        if not self.reaches_top:
            self.encoder.norm = torch.nn.Identity()
        hop = round(self.encoder.stride * self.front_end.frame_seconds * SAMPLE_RATE)
        self.width, self.timing = self.encoder.project.out_features, StepTiming(hop, hop / 2)
        self.longest_steps = _LONGEST_SECONDS * SAMPLE_RATE // hop

    def hidden_states(self, waveform: Tensor) -> list[Tensor]:
        features = self.normaliser(self.front_end.extract(waveform, SAMPLE_RATE))
        lengths = torch.tensor([len(features)], device=features.device)
        return [state[0] for state in self.encoder.hidden_states(features[None], lengths)]


def backbone_of(recogniser: FirstPass, name: str, layers: int | Sequence[int]) -> Backbone:
    """Copy the encoder that the recogniser recognises with."""
    network = getattr(recogniser.model, "searcher", None) or recogniser.model
    encoder, trained = dict(network.arguments.get("encoder", {})), getattr(network, "encoder", None)
    # A trajectory network's encoder needs its environment, and a band network's is no single one.
    is_plain = isinstance(trained, ConvolutionalEncoder) and not getattr(network, "environment", None)
    if not (trained and is_plain) or encoder.pop("_target_") != BUILT_IN or recogniser.normaliser.adapts:
        raise InputError(
            f"{name}: has no convolutional encoder to take; give english, ipa, or a run of experiment=neural"
        )
    architecture = {
        "library": LIBRARY,
        "depth": len(trained.blocks),
        "front_end": recogniser.front_end.describe(),
        "normaliser": recogniser.normaliser.describe(),
        "encoder": encoder,
    }
    backbone = NetworkBackbone(architecture, chosen_layers(name, layers, len(trained.blocks)))
    backbone.normaliser.load_state_dict(recogniser.normaliser.state_dict())
    backbone.front_end.load_state_dict(recogniser.front_end.state_dict())
    weights = trained.state_dict()
    backbone.encoder.load_state_dict({key: weights[key] for key in backbone.encoder.state_dict()})
    return backbone
