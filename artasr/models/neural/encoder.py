"""The built-in encoder, small enough to train on a laptop."""

from collections.abc import Sequence

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import glu, pad, relu, silu

_TAPS = 5  # of a depthwise convolution


class ConvolutionalEncoder(nn.Module):
    """A small convolutional encoder for `NeuralModel`.

    Two convolutions over time and frequency share their weights between voices whose formants differ. Residual
    convolutions over time follow.

    Args:
        dimensions: the number of values in a frame of features.
        width: the number of values in each step of the output.
        channels: the channels of the first two convolutions. 0 leaves them out, which suits MFCCs.
        dilations: the dilation of each residual convolution.
        stride: the number of frames in each step of the output.
        dropout: the probability of dropping each output of a residual convolution.
        gated_width: if above 0, each residual convolution is a Conformer's convolution module of this inner width: a
            gated linear unit, a depthwise convolution and a projection. That learns more from hours of speech.
    """

    def __init__(
        self,
        dimensions: int,
        width: int = 160,
        channels: int = 32,
        dilations: Sequence[int] = (1, 1, 2, 2, 4, 4),
        stride: int = 3,
        dropout: float = 0.1,
        gated_width: int = 0,
    ) -> None:
        super().__init__()
        if min(width, stride, *dilations) < 1:
            raise ValueError("width, stride and dilations must be at least 1")
        self.stride, self.channels = stride, channels
        if channels:
            self.first = nn.Conv2d(1, channels, (stride + 4, 5), (stride, 2), (0, 2))
            self.second = nn.Conv2d(channels, channels, 3, (1, 2), 1)
        self.project = nn.Linear(channels * -(-dimensions // 4) or (stride + 4) * dimensions, width)
        self.blocks = residual_blocks(width, dilations, dropout, gated_width)
        self.norm: nn.Module = nn.LayerNorm(width)

    def forward(self, features: Tensor, lengths: Tensor) -> Tensor:
        """Encode (batch, frames, dimensions) features as (batch, ceil(frames / stride), width) values.

        Padding past the (batch,) `lengths` does not affect the result.
        """
        return self.hidden_states(features, lengths)[-1]

    def hidden_states(self, features: Tensor, lengths: Tensor) -> list[Tensor]:
        """Give the input of the first residual convolution, and the output of each. The last is normalised."""
        heard = (torch.arange(features.shape[1], device=features.device) < lengths[:, None])[..., None]
        features = pad(features * heard, (0, 0, 2, 2 + -features.shape[1] % self.stride))
        inside = heard[:, :: self.stride]
        if self.channels:
            planes = relu(self.first(features[:, None]).contiguous(memory_format=torch.channels_last))
            planes = relu(self.second(planes * inside[:, None]))
            windows = rearrange(planes, "batch channels steps bands -> batch steps (bands channels)")
        else:
            windows = features.unfold(1, self.stride + 4, self.stride)
            windows = rearrange(windows, "batch steps dimensions window -> batch steps (dimensions window)")
        states = [self.project(windows)]
        for block in self.blocks:
            states.append(states[-1] + block(states[-1], inside))
        return [*states[:-1], self.norm(states[-1])]


def residual_blocks(width: int, dilations: Sequence[int], dropout: float, gated_width: int) -> nn.ModuleList:
    """Make convolutions over time, each of which maps values and their (batch, steps, 1) mask to what is added."""
    return nn.ModuleList(
        _GatedBlock(width, gated_width, dilation, dropout)
        if gated_width
        else _Block(width, dilation, dropout)
        for dilation in dilations
    )


class _Block(nn.Module):
    def __init__(self, width: int, dilation: int, dropout: float) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm, self.linear, self.dropout = (
            nn.LayerNorm(width),
            nn.Linear(3 * width, width),
            nn.Dropout(dropout),
        )

    def forward(self, values: Tensor, inside: Tensor) -> Tensor:
        centre, reach = self.norm(values) * inside, self.dilation
        padded = pad(centre, (0, 0, reach, reach))
        return self.dropout(
            relu(self.linear(torch.cat([padded[:, : -2 * reach], centre, padded[:, 2 * reach :]], 2)))
        )


class _GatedBlock(nn.Module):
    """After Gulati and others, "Conformer: convolution-augmented transformer for speech recognition"."""

    def __init__(self, width: int, inner: int, dilation: int, dropout: float) -> None:
        super().__init__()
        self.norm, self.widen, self.narrow = (
            nn.LayerNorm(width),
            nn.Linear(width, 2 * inner),
            nn.Linear(inner, width),
        )
        reach = dilation * (_TAPS // 2)
        self.depthwise = nn.Conv2d(inner, inner, (1, _TAPS), 1, (0, reach), (1, dilation), groups=inner)
        self.dropout = nn.Dropout(dropout)

    def forward(self, values: Tensor, inside: Tensor) -> Tensor:
        gated = glu(self.widen(self.norm(values))) * inside
        # As a plane one step high, the values stay in the layout that the CPU's quick convolutions take.
        mixed = self.depthwise(rearrange(gated, "batch steps channels -> batch channels 1 steps"))
        values = self.narrow(silu(rearrange(mixed, "batch channels 1 steps -> batch steps channels")))
        # A channel is dropped for the whole utterance, since neighbouring steps would stand in for each other.
        return values * self.dropout(torch.ones_like(values[:, :1]))
