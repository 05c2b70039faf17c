"""Front ends whose features are the layers of a frozen, pretrained encoder."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import torch
from einops import rearrange
from torch import Tensor

from artasr.errors import InputError
from artasr.features.band_passing import band_passed
from artasr.features.front_end import CacheForm, FrontEnd
from artasr.features.pretrained.backbone import Layers
from artasr.features.pretrained.libraries import make_backbone
from artasr.features.pretrained.principal_components import PrincipalComponents
from artasr.features.pretrained.steps import SAMPLE_RATE
from artasr.values import Name, Positive, Size

_LARGEST_HALF = torch.finfo(torch.float16).max
_FITTING_SECONDS, _FITTING_SECONDS_EACH = 600, 10  # of audio for the PCA, in all and from one recording


class PretrainedFeatures(FrontEnd):
    """The chosen layers of a frozen encoder, side by side, interpolated from its steps to the frames.

    Args:
        name: the encoder's name in its library.
        layers: a layer's number, or several. 0 is the input of the first Transformer layer, and -1 is the last layer.
        components: if given, only so many principal components are kept. `fit` estimates them.
        sample_rate: the encoder's rate, which is 16,000 Hz.
        shift_seconds: the time from one frame to the next.
        architecture: what `describe` adds for a checkpoint. With it nothing is read, and `load_state_dict` must
            bring the weights.
        bands: above 1, the encoder hears each of so many frequency bands alone, and their layers lie side by side.
    """

    library: ClassVar[str]
    has_weights: Tensor

    def __init__(
        self,
        name: Name,
        layers: Layers = -1,
        components: Size | None = None,
        sample_rate: Size = SAMPLE_RATE,
        shift_seconds: Positive = 0.01,
        architecture: Mapping[str, Any] | None = None,
        bands: Size = 1,
    ) -> None:
        super().__init__(
            sample_rate, shift_seconds, shift_seconds, name=name, layers=layers, components=components
        )
        self.bands = self.arguments["bands"] = bands
        del self.arguments["window_seconds"]
        if sample_rate != SAMPLE_RATE:
            raise InputError(
                f"{name}: reads audio at {SAMPLE_RATE} Hz; set features.sample_rate={SAMPLE_RATE}"
            )
        self.backbone = make_backbone(self.library, name, layers, architecture).requires_grad_(False).eval()
        self.register_buffer("has_weights", torch.tensor(architecture is None))
        width = bands * len(self.backbone.layers) * self.backbone.width
        if components is not None and components > width:
            raise InputError(
                f"{name}: its chosen layers have {width} values; lower features.components to that"
            )
        self.reduction = None if components is None else PrincipalComponents(width, components)
        self.dimensions = components or width

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"architecture": self.backbone.architecture}

    def train(self, mode: bool = True) -> Self:
        """The encoder stays in eval mode, so that its dropout never changes the features."""
        super().train(mode)
        self.backbone.eval()
        return self

    @torch.no_grad()
    def fit(self, recordings: Iterable[tuple[Tensor, int]]) -> None:
        """Estimate any principal components, from the first 10 s of each recording and ten minutes in all."""

        def sample() -> Iterator[Tensor]:
            seconds = 0.0
            for waveform, rate in recordings:
                yield self._layers(self.at_own_rate(start := waveform[: _FITTING_SECONDS_EACH * rate], rate))
                if (seconds := seconds + len(start) / rate) >= _FITTING_SECONDS:
                    return

        if self.reduction is not None:
            self.reduction.fit(sample())

    def forward(self, waveform: Tensor) -> Tensor:
        """Map a (..., samples) waveform at 16 kHz to (..., frames, dimensions) features."""
        if waveform.dim() > 1:
            return torch.stack([self(row) for row in waveform])
        return self.backbone.timing.at_frames(
            self.steps(waveform), self.count_frames(len(waveform)), self.shift
        )

    def steps(self, waveform: Tensor) -> Tensor:
        """Map a (samples,) waveform at 16 kHz to (steps, dimensions) features, at the encoder's own rate.

        They are rounded to float16 as in the cache, so that a model gets the same features in training and in use.
        """
        steps = self._layers(waveform)
        steps = steps if self.reduction is None else self.reduction(steps)
        steps = steps.clamp(-_LARGEST_HALF, _LARGEST_HALF)
        return steps + (steps.half().to(steps) - steps).detach()  # the gradient is not rounded

    def cache_form(self) -> CacheForm:
        """The cache holds the steps in float16, under a key that follows the weights and not the name.

        This module computes them itself, on its own device, so the encoder is not loaded again.
        """
        digest = hashlib.sha256()
        for weights in self.state_dict().values():
            digest.update(weights.cpu().contiguous().flatten().view(torch.uint8).numpy().data)
        key = [self.backbone.architecture, self.backbone.layers, self.shift, digest.hexdigest()]
        key += [self.bands] * (self.bands > 1)
        at_frames = partial(self.backbone.timing.at_frames, shift=self.shift)
        return CacheForm(key, self._steps_and_frames, np.float16, at_frames)

    def _steps_and_frames(self, waveform: Tensor, sample_rate: int) -> tuple[Tensor, int]:
        waveform = self.at_own_rate(waveform, sample_rate)
        return self.steps(waveform), self.count_frames(len(waveform))

    def _layers(self, waveform: Tensor) -> Tensor:
        if not self.has_weights:
            raise InputError(
                f"{self.arguments['name']}: this front end was built from a description, which holds no weights; "
                "call load_state_dict first"
            )
        heard = band_passed(waveform, SAMPLE_RATE, self.bands) if self.bands > 1 else [waveform]
        return rearrange(
            list(map(self.backbone, heard)), "bands steps layers width -> steps (bands layers width)"
        )


class HuggingFaceFeatures(PretrainedFeatures):
    """The frozen layers of wav2vec 2.0, HuBERT, WavLM or Whisper. `name` is a folder or a Hugging Face hub id."""

    kind = library = "huggingface"


class TorchaudioFeatures(PretrainedFeatures):
    """The frozen layers of wav2vec 2.0, HuBERT or WavLM. `name` is a torchaudio pipeline's, such as "HUBERT_BASE"."""

    kind = library = "torchaudio"
