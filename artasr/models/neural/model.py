"""A network whose outputs are the scores of HMM states."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import interpolate, pad

from artasr.errors import InputError
from artasr.features.smoothing import CosineBasis
from artasr.graphs.state_graph import TransitionGraph
from artasr.graphs.tied_topology import chain_topology
from artasr.kernels.columns import over_frames
from artasr.models.acoustic_model import AcousticModel, frame_width
from artasr.models.criteria import Competitors, Criterion, target_log_probability, viterbi_pdfs
from artasr.models.mmi import LatticeFreeMMI
from artasr.models.neural.named_modules import BUILT_IN, OUR_ENCODERS, build_module, self_contained, takes
from artasr.registry import given_arguments
from artasr.values import Count, Positive, Size, Switch

_PROBE_FRAMES = 240
_CROSS_ENTROPY_WEIGHT = 0.1
_READER_WIDTH = 256  # the width of the hidden layer that reads the bottleneck


class NeuralModel(AcousticModel):
    """A hybrid neural network and HMM: an encoder, and a linear layer that gives each pdf's log posterior.

    A score is that log posterior minus the pdf's log prior, times `scale`.

    Args:
        phones: the phones' names.
        dimensions: the number of values in a frame, or in each of several streams, which it treats as one.
        encoder: a `_target_` and its arguments. The module maps (batch, frames, dimensions) features, and `lengths`
            if it takes them, to (batch, steps, width) values. It may have fewer steps than frames; the scores are
            then interpolated.
        takes_waveform: whether the encoder reads each utterance's frames as one row of samples.
        states: the number of emitting states in a phone.
        scale: the acoustic scale, which is needed because neighbouring frames are far from independent.
        bottleneck: if above 0, all outputs depend on the audio only through a path of this many dimensions.
        cutoff_hz: that path has no Fourier component above this frequency.
        frame_seconds: the time from one frame to the next.
        tier_sizes: the number of classes in each further output, for the feature tiers.
        tying: for triphones, the (left phones, states of all phones, right phones) pdf of each state in each
            context.
    """

    kind = "neural"
    ties_states = True
    language_weight = 1.0
    log_priors: Tensor

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        encoder: Mapping[str, Any] | None = None,
        takes_waveform: Switch = False,
        states: Size = 3,
        scale: Positive = 0.33,
        bottleneck: Count = 0,
        cutoff_hz: Positive = 12,
        frame_seconds: float = 0.01,
        tier_sizes: Sequence[int] = (),
        tying: Tensor | None = None,
    ) -> None:
        dimensions = frame_width(dimensions)
        encoder = dict(encoder or {"_target_": BUILT_IN})
        super().__init__(**given_arguments(locals()))
        self.takes_waveform, self.states, self.scale = takes_waveform, states, scale
        self.path_dimensions, self.cutoff = bottleneck, cutoff_hz * frame_seconds
        self.topology = chain_topology(phones, states, tying)
        self.sizes = [self.topology.num_columns, *tier_sizes]
        self.encoder = build_module(encoder, dimensions)
        self.ignores_padding = encoder["_target_"] in OUR_ENCODERS  # another may read past the lengths
        self._takes_lengths = takes(self.encoder.forward, "lengths")
        self.stride, width = self._probe(encoder["_target_"], dimensions)
        self.output = nn.Linear(width, bottleneck or sum(self.sizes))
        self.reader: nn.Module = nn.Identity()
        if bottleneck:
            layers = (
                nn.Linear(bottleneck, _READER_WIDTH),
                nn.ReLU(),
                nn.Linear(_READER_WIDTH, sum(self.sizes)),
            )
            self.reader = nn.Sequential(*layers)
        self.register_buffer("log_priors", torch.zeros(self.sizes[0]))

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        scores = self.scores(self.log_posteriors(features, lengths)[0])
        return scores if columns is None else scores.gather(2, over_frames(columns, scores))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"encoder": self_contained(self.arguments["encoder"], self.encoder)}

    def log_transitions(self) -> Tensor:
        """Return zeros, since the network sees for itself how long a sound has lasted."""
        return self.log_priors.new_zeros(len(self.topology.sources))

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return LF-MMI, regularised by the cross-entropy of the network's own Viterbi alignment."""
        mmi = LatticeFreeMMI(self.topology, competitors())
        return Criterion(mmi.graphs, partial(self._regularised_mmi, mmi))

    def _regularised_mmi(
        self, mmi: LatticeFreeMMI, features: Tensor, graphs: TransitionGraph, lengths: Tensor
    ) -> Tensor:
        log_posteriors = self.log_posteriors(features, lengths)[0]
        scores = self.scores(log_posteriors)
        aligned = target_log_probability(log_posteriors, viterbi_pdfs(scores, graphs.graph, lengths))
        return mmi(scores, graphs, lengths) + _CROSS_ENTROPY_WEIGHT * aligned

    def scores(self, log_posteriors: Tensor) -> Tensor:
        return self.scale * (log_posteriors - self.log_priors)

    def log_posteriors(self, features: Tensor, lengths: Tensor | None = None) -> list[Tensor]:
        """Return the (batch, frames, pdfs) log posteriors of the pdfs, and then those of each tier's classes."""
        logits = self.reader(self.paths(features, lengths)).to(self.log_priors.dtype)
        return [head.log_softmax(2) for head in logits.split(self.sizes, 2)]

    def tier_inputs(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Return the tiers' log posteriors side by side, as `OutputTiers` reads them."""
        return torch.cat(self.log_posteriors(features, lengths)[1:], 2)

    def paths(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Return the smoothed bottleneck as (batch, frames, bottleneck), or the logits if there is no bottleneck."""
        batch, frames, _ = features.shape
        lengths = torch.as_tensor([frames] * batch if lengths is None else lengths, device=features.device)
        steps = self._encode(features, lengths)
        # Each utterance's last step is held, so that what the encoder made of the padding is never blended in.
        last = ((lengths - 1) // self.stride).clamp(0, steps.shape[1] - 1)[:, None]
        held = torch.arange(-(-frames // self.stride), device=features.device).minimum(last)
        values = self.output(steps.take_along_dim(held[..., None], 1)).to(self.log_priors.dtype)
        if self.stride > 1:
            planes = rearrange(values[:, :, None], "batch steps unit outputs -> batch outputs steps unit")
            planes = interpolate(planes, None, (self.stride, 1), "bilinear")
            values = rearrange(planes[:, :, :frames, 0], "batch outputs frames -> batch frames outputs")
        return CosineBasis(lengths, frames, self.cutoff).smooth(values) if self.path_dimensions else values

    def _encode(self, features: Tensor, lengths: Tensor) -> Tensor:
        if self.takes_waveform:
            # Such encoders have wide first layers with no padding of their own.
            lengths = lengths * features.shape[2]
            features = pad(features, (0, 0, 0, max(8 - features.shape[1], 0)))
            features = rearrange(features, "batch frames samples -> batch (frames samples)")
        found = self.encoder(features, lengths=lengths) if self._takes_lengths else self.encoder(features)
        return found if isinstance(found, Tensor) else found[0]

    @torch.no_grad()
    def _probe(self, name: str, dimensions: int) -> tuple[int, int]:
        """Run the encoder on a trial input, and return its stride in frames and its width."""
        features = torch.zeros(1, _PROBE_FRAMES, dimensions)
        advice = f"it must map (batch, frames, {dimensions}) features to (batch, steps, width) values"
        self.encoder.eval()
        try:
            found = self._encode(features, torch.tensor([_PROBE_FRAMES]))
        except Exception as error:  # it is the user's code
            raise InputError(
                f"{name}: fails on a trial input ({' '.join(str(error).split())}); {advice}"
            ) from error
        self.encoder.train()
        if found.dim() != 3 or len(found) != 1 or not 1 < found.shape[1] < 2 * _PROBE_FRAMES:
            raise InputError(
                f"{name}: gives the shape {tuple(found.shape)} for {tuple(features.shape)}; {advice}"
            )
        return round(_PROBE_FRAMES / found.shape[1]), found.shape[2]
