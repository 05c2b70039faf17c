"""The continuity map's learned form, in which a network finds the path and no quantiser stands before it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn

from artasr.features import LogMel
from artasr.features.smoothing import CosineBasis
from artasr.models.acoustic_model import frame_width
from artasr.models.continuity.model import leave_out_offsets
from artasr.models.criteria import Competitors, Criterion, no_labels
from artasr.models.neural import NeuralModel
from artasr.models.neural.encoding import at_stride, by_frame, hold_last, inside, mean_over_time
from artasr.models.neural.model import TrainingOutputs, full_lengths
from artasr.registry import given_arguments
from artasr.values import Amount, Positive, Size, Switch

_LEAVE_OUT_GUARD = 2  # frames
_WAVEFORM_BANDS = 40


class ContinuityNetwork(NeuralModel):
    """A continuity map whose smooth path emits continuous features, and is found by one run of an encoder.

    The path x is the encoder's output, projected and cut off above `cutoff_hz`. As in Hogden and Valdez's MO-MALCOM,
    all that is observed at a moment depends on the position alone:

        p(features(t) | x(t)) = N(W x(t) + b, diagonal variances),    P(state(t) | x(t)) = reader(x(t))

    Args:
        phones: the phones' names. With only silence it finds paths but no words, and needs no transcripts.
        dimensions: the number of values in a frame.
        encoder: as for `NeuralModel`.
        takes_waveform: whether the encoder reads each utterance's frames as one row of samples. The path then emits
            their log mel spectra.
        states: the number of emitting states in a phone.
        scale: the acoustic scale.
        map_dimensions: the dimensions of a path.
        cutoff_hz: paths have no Fourier component above this frequency. None leaves them rough, as a control.
        emission_weight: beside the transcripts' objective, the weight of log p(features | path), averaged over the
            features.
        frame_seconds: the time from one frame to the next.
        tying: as for `NeuralModel`.
        subsampling: as for `NeuralModel`.
        tier_sizes: as for `NeuralModel`.
    """

    kind = "continuity_network"
    predicts_frames = True

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        encoder: Mapping[str, Any] | None = None,
        takes_waveform: Switch = False,
        states: Size = 3,
        scale: Positive = 0.33,
        map_dimensions: Size = 96,
        cutoff_hz: Positive | None = 6,
        emission_weight: Amount = 0.02,
        frame_seconds: float = 0.01,
        tying: Tensor | None = None,
        subsampling: Size = 1,
        tier_sizes: Sequence[int] = (),
    ) -> None:
        dimensions = frame_width(dimensions)
        arguments = given_arguments(locals())
        super().__init__(
            phones,
            dimensions,
            encoder,
            takes_waveform,
            states,
            scale,
            tier_sizes=tier_sizes,
            tying=tying,
            subsampling=subsampling,
        )
        self.arguments = arguments | {"encoder": self.arguments["encoder"]}
        self.path_dimensions, self.emission_weight = map_dimensions, emission_weight
        self.cutoff = 0.5 if cutoff_hz is None else cutoff_hz * frame_seconds
        self.spectra = None
        if takes_waveform:
            rate = round(dimensions / frame_seconds)
            self.spectra = LogMel(rate, 2.5 * frame_seconds, frame_seconds, bands=_WAVEFORM_BANDS)
        width, emitted = self.output.in_features, _WAVEFORM_BANDS if takes_waveform else dimensions
        self.position = nn.Linear(width, map_dimensions)
        self.emission = nn.Linear(map_dimensions, emitted)
        self.log_spreads = nn.Parameter(torch.zeros(emitted))
        self.phone_reader = nn.Sequential(nn.Linear(map_dimensions, width), nn.SiLU())

    def paths(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Find each utterance's smooth path, as (batch, frames, map_dimensions)."""
        lengths = full_lengths(features, lengths)
        return self._path_of(self.held_steps(features, lengths), lengths, features.shape[1])

    def path_inputs(self, features: Tensor) -> Tensor:
        return self._emitted(features, full_lengths(features, None))

    def outputs_from(
        self, steps: Tensor, features: Tensor, lengths: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        return self._outputs_along(self._path_of(steps, lengths, features.shape[1]), features, lengths)

    def training_outputs(self, features: Tensor, lengths: Tensor) -> TrainingOutputs:
        encoded = self.held_steps(features, lengths)
        path = self._path_of(encoded, lengths, features.shape[1])
        of_features = self.emission_weight * self._log_densities(path, features, lengths).sum(1)
        return TrainingOutputs(encoded, *self._outputs_along(path, features, lengths), of_features)

    def emission_log_likelihood(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Compute each utterance's log p(features | path), averaged over the features. It needs no transcript."""
        lengths = full_lengths(features, lengths)
        return self._log_densities(self.paths(features, lengths), features, lengths).sum(1)

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return a network's objective with the emissions added, or those alone if the model knows no phones."""
        if len(self.topology.phones) > 1:
            return super().criterion(competitors)
        return Criterion(
            no_labels, lambda features, _, lengths: self.emission_log_likelihood(features, lengths)
        )

    def leave_out_log_likelihood(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        lengths, times = lengths.to(features.device), torch.arange(features.shape[1], device=features.device)
        offsets = leave_out_offsets(times)
        path = self.paths(features * (offsets > _LEAVE_OUT_GUARD)[:, None], lengths)
        scored = (offsets == 0) & inside(lengths, len(times))
        return (self._log_densities(path, features, lengths) * scored).sum(), scored.sum()

    def _path_of(self, steps: Tensor, lengths: Tensor, frames: int) -> Tensor:
        rough = by_frame(self.position(steps).to(self.log_priors.dtype), self.stride, frames)
        if self.cutoff >= 0.5:
            return rough * inside(lengths, frames)[..., None]
        return CosineBasis(lengths, frames, self.cutoff).smooth(rough)

    def _outputs_along(
        self, path: Tensor, features: Tensor, lengths: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """The output layers read the position at each step's centre, or at the utterance's last frame."""
        frames = path.shape[1]
        positions = at_stride(hold_last(path, 1, frames, lengths), 1, self.stride, frames)
        steps = hold_last(self.phone_reader(positions), self.stride, frames, lengths)
        return super().outputs_from(steps, features, lengths)

    def _log_densities(self, path: Tensor, features: Tensor, lengths: Tensor) -> Tensor:
        """Compute (batch, frames) log densities. Values of exactly 0 are padding or SpecAugment's, and do not count."""
        emitted = self._emitted(features, lengths)
        deviations = (emitted - self.emission(path)) * (-self.log_spreads).exp()
        densities = -0.5 * deviations.square() - (self.log_spreads + 0.5 * math.log(2 * math.pi))
        return (densities * (emitted != 0)).mean(2) * inside(lengths, path.shape[1])

    def _emitted(self, features: Tensor, lengths: Tensor) -> Tensor:
        if self.spectra is None:
            return features
        spectra = self.spectra(rearrange(features, "batch frames samples -> batch (frames samples)"))
        spectra = spectra - mean_over_time(spectra, lengths)
        return spectra / mean_over_time(spectra.square(), lengths).clamp_min(1e-6).sqrt()
