"""wav2vec 2.0, HuBERT and WavLM, which all put a Transformer on strided convolutions over the samples."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import layer_norm, pad

from artasr.features.pretrained.backbone import Backbone, first_of
from artasr.features.pretrained.steps import SAMPLE_RATE, StepTiming

_WINDOW_SECONDS = 30  # the cost of attention grows with the square of the length


class Wav2Vec2Backbone(Backbone):
    """Runs the modules of transformers or of torchaudio, which have the same parts under the same names.

    Args:
        convolutions: the blocks that read the samples. They are never fine-tuned, as in the papers.
        projection: the module between those and the Transformer.
        transformer: has `pos_conv_embed`, `layer_norm`, `dropout` and `layers`.
        architecture: has `norm_first`, for a Transformer with pre-norm layers, and `waveform_epsilon`, which is
            added to the variance when the waveform is standardised, or is None if it is not.
        layers: the chosen layers' numbers.
    """

    def __init__(
        self,
        convolutions: nn.ModuleList,
        projection: nn.Module,
        transformer: Any,
        architecture: Mapping[str, Any],
        layers: Sequence[int],
    ) -> None:
        super().__init__(architecture, layers)
        self.convolutions, self.projection = convolutions.requires_grad_(False), projection
        self.positions, self.dropout = transformer.pos_conv_embed, transformer.dropout
        self.positions.conv = _without_weight_norm(self.positions.conv)
        norm, norm_first = transformer.layer_norm, architecture["norm_first"]
        self.first_norm = nn.Identity() if norm_first else norm
        self.blocks = nn.ModuleList(transformer.layers[: max(layers)])
        self.final_norm = norm if norm_first and self.reaches_top else nn.Identity()
        self.width = self.positions.conv.out_channels
        hop, self.receptive_field = 1, 1
        for convolution in convolutions.modules():
            if isinstance(convolution, nn.Conv1d):
                self.receptive_field += (convolution.kernel_size[0] - 1) * hop
                hop *= convolution.stride[0]
        self.timing = StepTiming(hop, self.receptive_field / 2)  # the convolutions have no padding
        self.longest_steps = _WINDOW_SECONDS * SAMPLE_RATE // hop

    def hidden_states(self, waveform: Tensor) -> list[Tensor]:
        if (epsilon := self.architecture["waveform_epsilon"]) is not None:
            waveform = layer_norm(waveform, waveform.shape, eps=epsilon)
        values = pad(waveform, (0, max(self.receptive_field - len(waveform), 0)))[None, None]
        is_torchaudio = self.architecture["library"] == "torchaudio"
        for convolution in self.convolutions:
            values = convolution(values, None)[0] if is_torchaudio else convolution(values)
        values = first_of(self.projection(rearrange(values, "1 channels steps -> 1 steps channels")))
        states, bias = [self.dropout(self.first_norm(values + self.positions(values)))], None
        for block in self.blocks:
            if is_torchaudio or self.architecture["family"] == "wavlm":
                # WavLM's first layer makes the relative position bias for all of them.
                values, bias = block(states[-1], position_bias=bias)[:2]
            else:
                values = first_of(block(states[-1]))
            states.append(values)
        states[-1] = self.final_norm(states[-1])
        return [state[0] for state in states]


@torch.no_grad()
def _without_weight_norm(given: Any) -> nn.Conv1d:
    """Give the same convolution with a plain weight, since a module with weight norm cannot be pickled."""
    plain = nn.Conv1d(
        given.in_channels, given.out_channels, given.kernel_size, padding=given.padding, groups=given.groups
    )
    plain.load_state_dict({"weight": given.weight, "bias": given.bias})
    return plain
