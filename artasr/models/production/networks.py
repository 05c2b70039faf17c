"""A small network for each unit, all run as one batched operation."""

from typing import NamedTuple

import torch
from einops import rearrange
from torch import Tensor, nn


class Blocks(NamedTuple):
    """Frames sorted by unit into padded blocks, so that one batched product gives each its unit's matrix."""

    slots: Tensor  # (N,) the place of each frame
    units: Tensor  # (blocks,)
    size: int

    @classmethod
    def of(cls, units: Tensor, count: int) -> "Blocks":
        size, frames = (64 if len(units) > 200 * count else 16), units.bincount(minlength=count)
        blocks = (frames + size - 1) // size
        padding = size * (blocks.cumsum(0) - blocks) - (frames.cumsum(0) - frames)
        return cls(
            units.argsort(stable=True).argsort() + padding[units], torch.repeat_interleave(blocks), size
        )

    def pack(self, values: Tensor) -> Tensor:
        packed = values.new_zeros(len(self.units) * self.size, values.shape[1]).index_copy(
            0, self.slots, values
        )
        return rearrange(packed, "(blocks frames) values -> blocks frames values", frames=self.size)

    def unpack(self, packed: Tensor) -> Tensor:
        return rearrange(packed, "blocks frames values -> (blocks frames) values").index_select(0, self.slots)


class UnitNetworks(nn.Module):
    """One hidden layer of tanh. The outputs' weights start at zero, so an untrained unit gives its bias."""

    def __init__(self, units: int, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Parameter(torch.randn(units, inputs, hidden) / max(inputs, 1) ** 0.5)
        self.first_bias = nn.Parameter(torch.zeros(units, 1, hidden))
        self.second = nn.Parameter(torch.zeros(units, hidden, outputs))
        self.second_bias = nn.Parameter(torch.zeros(units, 1, outputs))

    def forward(self, inputs: Tensor, units: Tensor) -> Tensor:
        """(N, inputs) to (N, outputs), each frame through the network of its (N,) unit."""
        blocks = Blocks.of(units, len(self.first))
        return blocks.unpack(self.on_blocks(blocks.pack(inputs), blocks.units))

    def on_blocks(self, packed: Tensor, units: Tensor) -> Tensor:
        first, first_bias, second, second_bias = (one.index_select(0, units) for one in self.parameters())
        return torch.baddbmm(second_bias, torch.baddbmm(first_bias, packed, first).tanh(), second)

    @torch.no_grad()
    def transform_outputs(self, matrix: Tensor) -> None:
        self.second.copy_(self.second @ matrix)
        self.second_bias.copy_(self.second_bias @ matrix)

    @torch.no_grad()
    def take(self, source: "UnitNetworks", units: Tensor) -> None:
        """Copy the networks of the units in a mask from a set that is no wider."""
        hidden = source.first.shape[2]
        self.second[units] = 0
        self.first[units, :, :hidden], self.first_bias[units, :, :hidden] = (
            source.first[units],
            source.first_bias[units],
        )
        self.second[units, :hidden], self.second_bias[units] = source.second[units], source.second_bias[units]
