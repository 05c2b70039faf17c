"""The built-in encoder, small enough to train on a laptop."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, relu


class ConvolutionalEncoder(nn.Module):
    """(B, T, dimensions) spectra to (B, ceil(T / stride), width) values. Padding does not affect the result.

    Two convolutions over time and frequency share their weights between voices whose formants differ. Residual
    convolutions over time follow, one for each of `dilations`.
    """

    def __init__(
        self,
        dimensions: int,
        width: int = 192,
        channels: int = 32,
        dilations: Sequence[int] = (1, 1, 2, 2, 4, 4),
        stride: int = 3,
        dropout: float = 0.1,
        recurrent: int = 0,
    ) -> None:
        super().__init__()
        self.stride = stride
        self.first = nn.Conv2d(1, channels, (stride + 4, 5), (stride, 2), (2, 2))
        self.second = nn.Conv2d(channels, channels, 3, (1, 2), 1)
        self.project = nn.Linear(channels * -(-dimensions // 4), width)
        self.blocks = nn.ModuleList(_Block(width, dilation, dropout) for dilation in dilations)
        self.norm = nn.LayerNorm(width)
        self.rnn = nn.ModuleList(nn.LSTM(width, width // 2, batch_first=True) for _ in range(2 * recurrent))
        self.dropout = nn.Dropout(dropout)

    def forward(self, features: Tensor, lengths: Tensor) -> Tensor:
        features = (
            features * (torch.arange(features.shape[1], device=features.device) < lengths[:, None])[..., None]
        )
        planes = relu(
            self.first(pad(features, (0, 0, 0, -features.shape[1] % self.stride))[:, None]).contiguous(
                memory_format=torch.channels_last
            )
        )
        inside = (self.stride * torch.arange(planes.shape[2], device=planes.device) < lengths[:, None])[
            ..., None
        ]
        planes = relu(self.second(planes * inside[:, None]))
        values = self.project(planes.permute(0, 2, 3, 1).flatten(2))
        for block in self.blocks:
            values = values + block(values, inside)
        if len(self.rnn):
            steps = inside.sum(1)
            back = ((steps - 1 - torch.arange(values.shape[1])) % values.shape[1])[..., None]
            for a, b in zip(self.rnn[::2], self.rnn[1::2]):
                x = nn.functional.layer_norm(values, values.shape[2:])
                values = values + self.dropout(
                    torch.cat([a(x)[0], b(x.take_along_dim(back, 1))[0].take_along_dim(back, 1)], 2)
                )
        return self.norm(values)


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
        own, reach = self.norm(values) * inside, self.dilation
        padded = pad(own, (0, 0, reach, reach))
        return self.dropout(
            relu(self.linear(torch.cat([padded[:, : -2 * reach], own, padded[:, 2 * reach :]], 2)))
        )
