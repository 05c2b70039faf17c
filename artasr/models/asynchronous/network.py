"""The sub-band model's learned form: a network that finds out for itself which band to ignore."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.models.acoustic_model import frame_width
from artasr.models.asynchronous.band_encoder import BandEncoder
from artasr.models.criteria import target_log_probability
from artasr.models.neural import NeuralModel
from artasr.models.neural.encoding import BuiltEncoder, build_encoder, by_frame, hold_last
from artasr.models.neural.model import TrainingOutputs, full_lengths
from artasr.models.neural.named_modules import self_contained
from artasr.models.new_phones import with_output_rows
from artasr.registry import Described, given_arguments
from artasr.values import Amount, Positive, Size, Switch


class BandNetwork(NeuralModel):
    """A hybrid network with an encoder for each frequency band, and a learned weight for each band and step.

    After Tomlinson and others. Noise in one band reaches only that band's encoder. The convolutions that follow the
    weighted sum see several steps, so the bands need not move together. See `BandEncoder` for the weights.

    Args:
        phones: the phones' names.
        dimensions: the number of values in a frame. The bands lie side by side in it, lowest first and of equal
            width, as in a mel spectrum.
        encoder: as for `NeuralModel`. Each band gets one of its own.
        takes_waveform: whether the encoders read each utterance's frames as one row of samples.
        states: the number of emitting states in a phone.
        scale: the acoustic scale.
        bands: the number of bands. 1 is a full-band network, as a control.
        merger: the `width`, `dilations`, `dropout` and `gated_width` of the convolutions after the sum.
        guess_weight: the weight of the bands' own cross-entropy, beside that of the whole network.
        frame_seconds: the time from one frame to the next.
        tier_sizes: as for `NeuralModel`.
        tying: as for `NeuralModel`.
        subsampling: as for `NeuralModel`.
    """

    kind = "band_network"
    encoder: BandEncoder

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        encoder: Mapping[str, Any] | None = None,
        takes_waveform: Switch = False,
        states: Size = 3,
        scale: Positive = 0.33,
        bands: Size = 4,
        merger: Mapping[str, Any] | None = None,
        guess_weight: Amount = 0.3,
        frame_seconds: float = 0.01,
        tier_sizes: Sequence[int] = (),
        tying: Tensor | None = None,
        subsampling: Size = 1,
    ) -> None:
        dimensions = frame_width(dimensions)
        arguments = given_arguments(locals())
        if dimensions % bands and not takes_waveform:
            raise InputError(
                f"{dimensions} features make no {bands} equal bands; change model.bands or features.bands"
            )
        self._band_count, self._merger, self.guess_weight = bands, merger or {}, guess_weight
        self._sample_rate = round(dimensions / frame_seconds) if takes_waveform else None
        shared = {"tier_sizes": tier_sizes, "tying": tying, "subsampling": subsampling}
        super().__init__(phones, dimensions, encoder, takes_waveform, states, scale, **shared)  # type: ignore[arg-type]
        self.arguments = arguments | {"encoder": self.arguments["encoder"]}

    def new_encoder(self, description: Mapping[str, Any], dimensions: int) -> BuiltEncoder:
        width = dimensions if self.takes_waveform else dimensions // self._band_count
        bands = [build_encoder(description, width, self.takes_waveform) for _ in range(self._band_count)]
        try:
            encoder = BandEncoder(bands, self._sample_rate, len(self.topology.phones), **self._merger)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"model.merger cannot be built ({error}); correct its settings") from error
        return BuiltEncoder(encoder, encoder.stride, encoder.width)

    def describe(self) -> dict[str, Any]:
        encoder = self_contained(self.arguments["encoder"], self.encoder.bands[0])
        return Described.describe(self) | {"encoder": encoder}

    def state_for_phones(self, originals: Sequence[int]) -> dict[str, Tensor]:
        state = self.state_dict()
        for band in range(self._band_count):
            with_output_rows(
                state, f"encoder.guesses.{band}", torch.tensor(originals), len(self.topology.phones)
            )
        return state

    def band_weights(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Give the (batch, frames, bands) weight, from 0 to 1, with which each band is heard. The lowest is first."""
        lengths, frames = full_lengths(features, lengths), features.shape[1]
        weights = hold_last(self.encoder(features, lengths).weights, self.stride, frames, lengths)
        return by_frame(weights, self.stride, frames)

    def held_steps(self, features: Tensor, lengths: Tensor) -> Tensor:
        return hold_last(self.encoder(features, lengths).values, self.stride, features.shape[1], lengths)

    def training_outputs(self, features: Tensor, lengths: Tensor) -> TrainingOutputs:
        """The bands' guesses are the last of the heads."""
        values, guesses, _ = self.encoder(features, lengths)
        encoded = hold_last(values, self.stride, features.shape[1], lengths)
        searched, steps, heads = self.outputs_from(encoded, features, lengths)
        return TrainingOutputs(encoded, searched, steps, [*heads, guesses])

    def frame_log_probability(self, heads: Sequence[Tensor], pdfs: Tensor) -> Tensor:
        centres = pdfs[:, self.stride // 2 :: self.stride]
        phones = torch.where(centres < 0, centres, centres.new_tensor(self.topology.column_phones)[centres])
        of_guesses = self.stride * target_log_probability(heads[-1][:, : phones.shape[1]].mean(2), phones)
        return super().frame_log_probability(heads, pdfs) + self.guess_weight * of_guesses
