"""A small network for each unit, all run as one batched operation."""

from typing import NamedTuple

import torch
from einops import rearrange
from torch import Tensor, nn


class Blocks(NamedTuple):
    """Frames sorted by unit into padded blocks, so that one batched product gives each its unit's matrix."""

    slots: Tensor  # (frames,) the place of each frame in the blocks
    units: Tensor  # (blocks,) the unit of each block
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
    """A network with one tanh layer for each unit. Output weights start at 0, so an untrained unit gives its bias."""

    def __init__(self, units: int, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Parameter(torch.randn(units, inputs, hidden) / max(inputs, 1) ** 0.5)
        self.first_bias = nn.Parameter(torch.zeros(units, 1, hidden))
        self.second = nn.Parameter(torch.zeros(units, hidden, outputs))
        self.second_bias = nn.Parameter(torch.zeros(units, 1, outputs))

    def forward(self, inputs: Tensor, units: Tensor) -> Tensor:
        """Map (frames, inputs) to (frames, outputs), each frame through the network of its unit in `units`."""
        blocks = Blocks.of(units, len(self.first))
        return blocks.unpack(self.on_blocks(blocks.pack(inputs), blocks.units))

    def on_blocks(self, packed: Tensor, units: Tensor) -> Tensor:
        first, first_bias, second, second_bias = (
            weights.index_select(0, units) for weights in self.parameters()
        )
        return torch.baddbmm(second_bias, torch.baddbmm(first_bias, packed, first).tanh(), second)

    @torch.no_grad()
    def transform_outputs(self, matrix: Tensor) -> None:
        self.second.copy_(self.second @ matrix)
        self.second_bias.copy_(self.second_bias @ matrix)

    @torch.no_grad()
    def take(self, source: "UnitNetworks", units: Tensor) -> None:
        """Copy the networks that the mask `units` marks from `source`, which must have no more hidden nodes."""
        hidden = source.first.shape[2]
        self.second[units] = 0
        self.first[units, :, :hidden], self.first_bias[units, :, :hidden] = (
            source.first[units],
            source.first_bias[units],
        )
        self.second[units, :hidden], self.second_bias[units] = source.second[units], source.second_bias[units]
