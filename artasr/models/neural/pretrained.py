"""An encoder made of a pretrained one's layers, a learned mix of them, and a small head."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from einops import einsum, rearrange
from torch import Tensor, nn
from torch.nn.functional import dropout, layer_norm, pad

from artasr.features.pretrained.backbone import Backbone, listed_layers
from artasr.features.pretrained.libraries import make_backbone
from artasr.models.neural.encoder import ConvolutionalEncoder


class PretrainedEncoder(nn.Module):
    """A `ConvolutionalEncoder` as a head on a softmax-weighted sum of a pretrained encoder's layers.

    Frozen, it reads the layers as features, which a `PretrainedFeatures` front end with the same `name` and `layers`
    computes. To fine-tune, it holds the pretrained encoder itself, and reads the waveform at 16 kHz.

    Args:
        dimensions: the number of values in a frame of features. To fine-tune, the number of samples in a frame.
        library: "huggingface", "torchaudio", or "artasr" for a network of our own.
        name: the pretrained encoder's folder, hub id, pipeline name or checkpoint.
        layers: a layer's number, or several. 0 is the input of the first Transformer layer, and -1 is the last layer.
        fine_tune: whether the pretrained weights are part of this module, and are trained.
        channel_dropout: the probability of dropping each channel of the mix, for a whole utterance. It stands in for
            SpecAugment's frequency masks, since the channels have no order.
        architecture: what a checkpoint adds. With it nothing is read, and the weights are left random.
        head: the arguments of the `ConvolutionalEncoder`, such as `width`, `dilations` and `stride`.
    """

    backbone: Backbone | None

    def __init__(
        self,
        dimensions: int,
        library: str,
        name: str,
        layers: int | Sequence[int] = -1,
        fine_tune: bool = False,
        channel_dropout: float = 0.1,
        architecture: Mapping[str, Any] | None = None,
        **head: Any,
    ) -> None:
        super().__init__()
        count = len(listed_layers(layers))
        if not 0 <= channel_dropout < 1:
            raise ValueError("channel_dropout must be at least 0 and below 1")
        if not fine_tune and dimensions % count:
            raise ValueError(f"features of {dimensions} values cannot be {count} layers side by side")
        self.dimensions, self.channel_dropout = dimensions, channel_dropout
        self.backbone = make_backbone(library, name, layers, architecture).train() if fine_tune else None
        self.layer_logits = nn.Parameter(torch.zeros(count))
        width = dimensions // count if self.backbone is None else self.backbone.width
        head.setdefault("channels", 0)  # the channels are no frequencies to convolve over
        self.head = ConvolutionalEncoder(width, **head)

    @property
    def layer_weights(self) -> Tensor:
        """The share of each chosen layer in the mix."""
        return self.layer_logits.softmax(0)

    def checkpoint_arguments(self) -> dict[str, Any]:
        """Give the further arguments with which this module is built again from no folder or hub."""
        return {} if self.backbone is None else {"architecture": self.backbone.architecture}

    def forward(self, inputs: Tensor, lengths: Tensor) -> Tensor:
        """Encode (batch, frames, dimensions) features, or (batch, samples) to fine-tune, as (batch, steps, width).

        Padding past the (batch,) `lengths`, which count frames or samples, does not affect the result.
        """
        if self.backbone is None:
            layers = rearrange(
                inputs, "... (layers width) -> ... layers width", layers=len(self.layer_logits)
            )
            mixed = self._mix(layers)
        else:
            mixed = self._mixed_frames(self.backbone, inputs, lengths)
            lengths = -(-lengths // self.dimensions)
        if self.training and self.channel_dropout:
            mixed = mixed * dropout(torch.ones_like(mixed[:, :1]), self.channel_dropout)
        return self.head(mixed, lengths)

    def _mix(self, layers: Tensor) -> Tensor:
        if len(self.layer_logits) == 1:
            return layers[..., 0, :]
        return einsum(layers, self.layer_weights.to(layers), "... layers width, layers -> ... width")

    def _mixed_frames(self, backbone: Backbone, waveforms: Tensor, lengths: Tensor) -> Tensor:
        """Each utterance is encoded alone, since no attention mask keeps padding out of wav2vec 2.0's group norm."""
        shift, utterances = self.dimensions, []
        longest = -(-waveforms.shape[1] // shift)
        for waveform, samples in zip(waveforms, lengths.tolist(), strict=True):
            # The layers differ in scale, and no CMVN can be fitted to weights that are still changing.
            layers = layer_norm(backbone(waveform[:samples]), [backbone.width])
            frames = backbone.timing.at_frames(self._mix(layers).to(waveforms), -(-samples // shift), shift)
            utterances.append(pad(frames, (0, 0, 0, longest - len(frames))))
        return torch.stack(utterances)
