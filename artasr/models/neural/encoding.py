"""Running any encoder on padded frames, and moving between its steps and those frames."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import interpolate, pad

from artasr.errors import InputError
from artasr.models.neural.named_modules import build_module, takes

_PROBE_FRAMES = 240


class BuiltEncoder(NamedTuple):
    module: nn.Module
    stride: int  # the frames in each of its steps
    width: int  # the values in each step


def build_encoder(description: Mapping[str, Any], dimensions: int, takes_waveform: bool) -> BuiltEncoder:
    """Build an encoder for frames of so many dimensions, and find its stride and width on a trial input."""
    name, encoder = description["_target_"], build_module(description, dimensions)
    features = torch.zeros(1, _PROBE_FRAMES, dimensions)
    advice = f"it must map (batch, frames, {dimensions}) features to (batch, steps, width) values"
    try:
        with torch.no_grad():
            found = _encode(encoder.eval(), takes_waveform, features, torch.tensor([_PROBE_FRAMES]))
    except Exception as error:  # it is the user's code
        raise InputError(
            f"{name}: fails on a trial input ({' '.join(str(error).split())}); {advice}"
        ) from error
    if found.dim() != 3 or len(found) != 1 or not 1 < found.shape[1] < 2 * _PROBE_FRAMES:
        raise InputError(
            f"{name}: gives the shape {tuple(found.shape)} for {tuple(features.shape)}; {advice}"
        )
    return BuiltEncoder(encoder.train(), round(_PROBE_FRAMES / found.shape[1]), found.shape[2])


def held_steps(
    encoder: nn.Module, stride: int, takes_waveform: bool, features: Tensor, lengths: Tensor
) -> Tensor:
    """Encode, and hold each utterance's last step, so that what the encoder made of the padding is never used."""
    return hold_last(_encode(encoder, takes_waveform, features, lengths), stride, features.shape[1], lengths)


def hold_last(steps: Tensor, stride: int, frames: int, lengths: Tensor) -> Tensor:
    """Cover so many frames with (batch, steps, width) values, repeating each utterance's last step after its end."""
    last = ((lengths - 1) // stride).clamp(0, steps.shape[1] - 1)[:, None]
    held = torch.arange(-(-frames // stride), device=steps.device).minimum(last)
    return steps.take_along_dim(held[..., None], 1)


def by_frame(values: Tensor, stride: int, frames: int) -> Tensor:
    """Interpolate (batch, steps, outputs) values, which are `stride` frames apart, to so many frames."""
    if stride == 1:
        return values
    planes = rearrange(values[:, :, None], "batch steps unit outputs -> batch outputs steps unit")
    planes = interpolate(planes, None, (stride, 1), "bilinear")
    return rearrange(planes[:, :, :frames, 0], "batch outputs frames -> batch frames outputs")


def at_stride(values: Tensor, stride: int, new_stride: int, frames: int) -> Tensor:
    """Interpolate (batch, steps, outputs) values to the centres of steps of another length."""
    if stride == new_stride:
        return values
    centres = torch.arange(new_stride // 2, frames + new_stride // 2, new_stride, device=values.device)
    return by_frame(values, stride, frames)[:, centres.clamp_max(frames - 1)]


def inside(lengths: Tensor, places: int) -> Tensor:
    """Mark the (batch, places) frames or steps that are not padding."""
    return torch.arange(places, device=lengths.device) < lengths[:, None]


def mean_over_time(values: Tensor, lengths: Tensor) -> Tensor:
    """Average (batch, steps, width) values over each utterance's own steps, as (batch, 1, width)."""
    weights = inside(lengths, values.shape[1]) / lengths.clamp_min(1)[:, None]
    return weights[:, None].to(values) @ values


def _encode(encoder: nn.Module, takes_waveform: bool, features: Tensor, lengths: Tensor) -> Tensor:
    if takes_waveform:
        # Such encoders have wide first layers with no padding of their own.
        lengths = lengths * features.shape[2]
        features = pad(features, (0, 0, 0, max(8 - features.shape[1], 0)))
        features = rearrange(features, "batch frames samples -> batch (frames samples)")
    found = encoder(features, lengths=lengths) if takes(encoder.forward, "lengths") else encoder(features)
    return found if isinstance(found, Tensor) else found[0]
