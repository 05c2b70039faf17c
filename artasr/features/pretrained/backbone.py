"""What the families of pretrained encoders share: the choice of layers, and windows over long recordings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import torch
from torch import Tensor, nn

from artasr.errors import InputError
from artasr.features.pretrained.steps import StepTiming
from artasr.values import Rule

_OVERLAP_SHARE = 1 / 6  # of a window: 5 s of 30


def _are_layers(value: Any) -> bool:
    numbers = value if isinstance(value, list | tuple) else [value]
    return bool(numbers) and all(type(number) is int for number in numbers)


LAYERS = Rule("a layer's number, or a list of them like [2,3,4]", _are_layers)
Layers = Annotated[int | Sequence[int], LAYERS]


def listed_layers(layers: int | Sequence[int]) -> list[int]:
    if not LAYERS.holds(layers):
        raise InputError(f"layers must be {LAYERS.expected}, got {layers!r}")
    return [layers] if isinstance(layers, int) else list(layers)


def chosen_layers(name: str, layers: int | Sequence[int], depth: int) -> list[int]:
    """Check layer numbers against an encoder of `depth` Transformer layers, and make the negative ones positive."""
    for layer in (listed := listed_layers(layers)):
        if not -depth - 1 <= layer <= depth:
            raise InputError(
                f"{name}: has no layer {layer}; choose layers from 0 to {depth}, or -1 for the last"
            )
    chosen = [layer % (depth + 1) for layer in listed]
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{name}: the layers {listed} name one of its layers twice; list each once")
    return chosen


class Backbone(nn.Module):
    """A pretrained encoder with its own preprocessing, cut off above the highest of the chosen layers.

    Layer 0 is the input of the first Transformer layer, and layer n the output of the nth. The encoder's last layer
    includes any final layer norm.

    Attributes:
        architecture: the plain values from which the same network is made again, without its weights.
        layers: the chosen layers' numbers.
        width: the number of values that each layer gives at each step.
        timing: when the steps happen.
        longest_steps: the most steps that are encoded at once.
    """

    width: int
    timing: StepTiming
    longest_steps: int

    def __init__(self, architecture: Mapping[str, Any], layers: Sequence[int]) -> None:
        super().__init__()
        self.architecture, self.layers = dict(architecture), list(layers)
        self.reaches_top = max(layers) == architecture["depth"]

    def hidden_states(self, waveform: Tensor) -> list[Tensor]:
        """Give the (steps, width) values of every layer from 0 up, for a (samples,) waveform that fits a window."""
        raise NotImplementedError

    def forward(self, waveform: Tensor) -> Tensor:
        """Encode a (samples,) waveform at 16 kHz, of any length, as (steps, chosen layers, width) values."""
        hop, parts = self.timing.hop, []
        for heard, kept in windows(-(-len(waveform) // hop), self.longest_steps):
            states = self.hidden_states(waveform[heard.start * hop : heard.stop * hop])
            parts.append(torch.stack([states[layer][kept] for layer in self.layers], 1))
        return torch.cat(parts)


def windows(steps: int, longest: int) -> Iterator[tuple[range, slice]]:
    """Cover the steps with equal, overlapping windows. Yield each, with the part of it whose outputs are kept."""
    margin = max(round(longest * _OVERLAP_SHARE / 2), 1)
    count = max(-(-(steps - 2 * margin) // (longest - 2 * margin)), 1)
    advance = -(-(steps - 2 * margin) // count)
    for number in range(count):
        start, is_last = number * advance, number == count - 1
        heard = range(start, steps if is_last else start + advance + 2 * margin)
        yield heard, slice(margin if number else 0, None if is_last else margin + advance)


def first_of(result: Tensor | tuple[Tensor, ...]) -> Tensor:
    """Some families' modules give their output alone, and others give it first in a tuple."""
    return result if isinstance(result, Tensor) else result[0]
