"""Whisper's encoder, after Radford and others, "Robust speech recognition via large-scale weak supervision"."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from artasr.features.pretrained.backbone import Backbone, first_of
from artasr.features.pretrained.steps import SAMPLE_RATE, StepTiming
from artasr.features.signals import mel_filters

# Whisper was trained with silence up to 30 s. A second of it takes away over a third of the difference.
_SILENT_STEPS = 50


class WhisperBackbone(Backbone):
    """Runs the modules of transformers' `WhisperEncoder`, whose own `forward` takes nothing but 30 s."""

    window: Tensor
    filters: Tensor

    def __init__(self, encoder: Any, architecture: Mapping[str, Any], layers: Sequence[int]) -> None:
        super().__init__(architecture, layers)
        self.first, self.second = encoder.conv1, encoder.conv2
        self.positions = encoder.embed_positions.requires_grad_(False)
        self.dropout = nn.Dropout(encoder.dropout)
        self.blocks = nn.ModuleList(encoder.layers[: max(layers)])
        self.final_norm = encoder.layer_norm if self.reaches_top else nn.Identity()
        self.longest_steps, self.width = self.positions.weight.shape
        fft_size, self.mel_hop = architecture["fft_size"], architecture["mel_hop"]
        self.timing = StepTiming(2 * self.mel_hop, 0)  # the spectra and both convolutions are centred
        filters = mel_filters(fft_size, self.first.in_channels, SAMPLE_RATE, slaney=True)
        self.register_buffer("filters", filters, persistent=False)
        self.register_buffer("window", torch.hann_window(fft_size), persistent=False)

    def log_mel(self, waveform: Tensor) -> Tensor:
        """Compute the (bands, spectra) input, as `WhisperFeatureExtractor` does, but with gradients."""
        with torch.autocast(waveform.device.type, enabled=False):  # small powers vanish in half precision
            spectra = torch.stft(
                waveform.to(self.window),
                len(self.window),
                self.mel_hop,
                window=self.window,
                return_complex=True,
            )
            powers = torch.add(*torch.view_as_real(spectra[:, :-1]).square().unbind(-1))
            logs = (self.filters.T @ powers).clamp_min(1e-10).log10()
            return (logs.maximum(logs.max() - 8) + 4) / 4

    def hidden_states(self, waveform: Tensor) -> list[Tensor]:
        steps = max(-(-len(waveform) // self.timing.hop), 1)
        padded_steps = min(steps + _SILENT_STEPS, self.longest_steps)
        bands = self.log_mel(pad(waveform, (0, padded_steps * self.timing.hop - len(waveform))))
        values = rearrange(gelu(self.second(gelu(self.first(bands)))), "width steps -> 1 steps width")
        states = [self.dropout(values + self.positions.weight[:padded_steps])]
        for block in self.blocks:
            states.append(first_of(block(states[-1], None)))
        states[-1] = self.final_norm(states[-1])
        return [state[0, :steps] for state in states]
