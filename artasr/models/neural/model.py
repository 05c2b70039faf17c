"""A network whose outputs are the scores of HMM states."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import torch
from einops import rearrange
from torch import Tensor, nn

from artasr.decoding.evidence import Evidence
from artasr.decoding.list_scoring import sentence_scores
from artasr.decoding.reduced_rate import ReducedRate
from artasr.errors import InputError
from artasr.features.smoothing import CosineBasis
from artasr.graphs import Topology
from artasr.graphs.phone_graph import PhoneGraph
from artasr.graphs.tied_topology import chain_topology, tied
from artasr.kernels.columns import over_frames
from artasr.models.acoustic_model import AcousticModel, frame_width
from artasr.models.criteria import Competitors, Criterion, target_log_probability, viterbi_pdfs
from artasr.models.mmi import LatticeFreeMMI
from artasr.models.neural.encoding import BuiltEncoder, at_stride, build_encoder, by_frame, held_steps
from artasr.models.neural.named_modules import BUILT_IN, OUR_ENCODERS, self_contained
from artasr.models.new_phones import retied, state_rows, with_output_rows
from artasr.registry import given_arguments
from artasr.values import Count, Positive, Size, Switch

_CROSS_ENTROPY_WEIGHT = 0.1
_READER_WIDTH = 256  # the width of the hidden layer that reads the bottleneck


class TrainingOutputs(NamedTuple):
    """One run of a network over a batch."""

    encoded: Tensor  # (batch, steps, width)
    searched: Tensor  # the scores of the search topology
    steps: Tensor  # (batch,) their lengths
    heads: list[Tensor]  # what `frame_log_probability` reads, beginning with the `log_posteriors`
    unsupervised: Tensor | float = 0.0  # (batch,) the part of the objective that needs no transcript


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
        subsampling: if above 1, LF-MMI and the search run in steps of so many frames, on an output layer of their
            own. That has two pdfs a phone, and takes the `tying`. The output for each frame then serves to align.
    """

    kind = "neural"
    ties_states = is_network = True
    scores_by_tiers: ClassVar[bool] = False  # if so, `frame_log_probability` trains the tiers too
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
        subsampling: Size = 1,
    ) -> None:
        dimensions = frame_width(dimensions)
        encoder = dict(encoder or {"_target_": BUILT_IN})
        super().__init__(**given_arguments(locals()))
        self.takes_waveform, self.states, self.scale = takes_waveform, states, scale
        self.path_dimensions, self.cutoff = bottleneck, cutoff_hz * frame_seconds
        self.topology = chain_topology(phones, states, tying if subsampling == 1 else None)
        self.sizes = [self.topology.num_columns, *tier_sizes]
        self.encoder, self.stride, width = self.new_encoder(encoder, dimensions)
        self.ignores_padding = encoder["_target_"] in OUR_ENCODERS  # another may read past the lengths
        self.output = nn.Linear(width, bottleneck or self.output_frames() * sum(self.sizes))
        if subsampling > 1:
            if bottleneck or states > subsampling:
                raise InputError(
                    "model.subsampling above 1 needs no bottleneck, and at least model.states frames"
                )
            searched, self.reduced_output = self.new_search_layer(phones, tying, width)
            self.reduced_rate = ReducedRate(searched, subsampling)
        self.reader = path_reader(bottleneck, sum(self.sizes)) if bottleneck else nn.Identity()
        self.register_buffer("log_priors", torch.zeros(self.sizes[0]))

    def new_encoder(self, description: Mapping[str, Any], dimensions: int) -> BuiltEncoder:
        """Make the module that `held_steps` runs. The constructor calls this."""
        return build_encoder(description, dimensions, self.takes_waveform)

    def new_search_layer(
        self, phones: Sequence[str], tying: Tensor | None, width: int
    ) -> tuple[Topology, nn.Module]:
        """Make the topology of a search at a reduced rate, and the layer that scores it. The constructor calls this."""
        topology = tied(Topology.chain(phones), tying)
        return topology, nn.Linear(width, topology.num_columns)

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        scores = self.scores_from(self.log_posteriors(features, lengths))
        return scores if columns is None else scores.gather(2, over_frames(columns, scores))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"encoder": self_contained(self.arguments["encoder"], self.encoder)}

    def with_tiers(self, table: Mapping[str, Mapping[str, str]], sizes: Sequence[int]) -> Self:
        """Make an untrained model like this one, with outputs of these sizes for the tiers of a feature table."""
        return self.rebuilt(tier_sizes=sizes)

    def with_phones(self, phones: Sequence[str], originals: Sequence[int]) -> Self:
        state, tying, frames = self.state_for_phones(originals), self.arguments["tying"], self.output_frames()
        if self.reduced_rate is None:
            tying, rows = retied(tying, originals, self.states)
        else:
            (tying, searched), rows = retied(tying, originals, 2), state_rows(originals, self.states)
            with_output_rows(state, "reduced_output", searched, self.search_topology.num_columns)
        last_layer = "reader.2" if self.arguments.get("bottleneck") else "output"
        with_output_rows(state, last_layer, rows, self.sizes[0], frames)
        model = self.rebuilt(phones=phones, tying=tying, encoder=self.describe()["encoder"])
        model.load_state_dict(state | {"log_priors": self.log_priors[rows]})
        return model.train(self.training)

    def state_for_phones(self, originals: Sequence[int]) -> dict[str, Tensor]:
        """Give the state dict, with any layers of a subclass's own made ready for `with_phones`."""
        return self.state_dict()

    def log_transitions(self) -> Tensor:
        """Return zeros, since the network sees for itself how long a sound has lasted."""
        return self.log_priors.new_zeros(len(self.topology.sources))

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return LF-MMI, regularised by the cross-entropy of the network's own Viterbi alignment."""
        mmi = LatticeFreeMMI(self.search_topology, competitors())
        if self.reduced_rate is None:
            return Criterion(mmi.graphs, partial(self._regularised_mmi, mmi))
        return Criterion(partial(self._at_both_rates, mmi), partial(self._regularised_mmi, mmi))

    def _at_both_rates(self, mmi: LatticeFreeMMI, transcripts: Sequence[PhoneGraph]) -> tuple[Any, Any]:
        return mmi.graphs(transcripts), self.graphs(transcripts)

    def _regularised_mmi(self, mmi: LatticeFreeMMI, features: Tensor, graphs: Any, lengths: Tensor) -> Tensor:
        _, searched, steps, heads, unsupervised = self.training_outputs(features, lengths)
        numerators, full_rate = graphs if self.reduced_rate else (graphs, graphs)
        pdfs = viterbi_pdfs(self.scores_from(heads), full_rate.graph, lengths)
        by_frames = _CROSS_ENTROPY_WEIGHT * self.frame_log_probability(heads, pdfs)
        return mmi(searched, numerators, steps) + by_frames + unsupervised

    def training_outputs(self, features: Tensor, lengths: Tensor) -> TrainingOutputs:
        """Run the network once, and give all that its objective reads."""
        encoded = self.held_steps(features, lengths)
        return TrainingOutputs(encoded, *self.outputs_from(encoded, features, lengths))

    def frame_log_probability(self, heads: Sequence[Tensor], pdfs: Tensor) -> Tensor:
        """Give each utterance's log probability of the (batch, frames) target pdfs, from the heads of `outputs`."""
        return target_log_probability(heads[0], pdfs)

    def fit_priors(self, counts: Tensor) -> None:
        """Set the priors from the number of training frames of each pdf."""
        self.log_priors.copy_((counts / counts.sum()).log())

    @property
    def search_topology(self) -> Topology:
        """The topology that LF-MMI and the search run in."""
        return self.topology if self.reduced_rate is None else self.reduced_rate.topology

    def outputs(self, features: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Run the network once. Give the scores of the `search_topology`, their lengths, and the `log_posteriors`."""
        lengths = full_lengths(features, lengths)
        return self.outputs_from(self.held_steps(features, lengths), features, lengths)

    def outputs_from(
        self, steps: Tensor, features: Tensor, lengths: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Give the `outputs` for features whose `held_steps` are known."""
        frames = features.shape[1]
        if self.reduced_rate is None:
            log_posteriors = self.split_heads(self.reader(self._path(steps, lengths, frames)))
            return self.scores(log_posteriors[0]), lengths, log_posteriors
        stride = self.reduced_rate.stride
        steps = at_stride(steps, self.stride, stride, frames)
        logits = self.unfolded(self.output(steps), stride)
        searched = self.reduced_output(steps[:, : frames // stride]).to(self.log_priors.dtype)
        return searched, lengths // stride, self.split_heads(logits[:, :frames])

    def evidence(self, features: Tensor, columns: Tensor | None = None) -> list[Evidence]:
        if self.reduced_rate is None or columns is not None:
            return super().evidence(features, columns)
        return self.batched_evidence(features[None], full_lengths(features[None], None))[0]

    def batched_evidence(self, features: Tensor, lengths: Tensor) -> list[list[Evidence]]:
        if self.reduced_rate is None:
            return super().batched_evidence(features, lengths)
        counts = lengths.tolist()
        if not self.ignores_padding and len(counts) > 1:
            alone = (
                self.batched_evidence(features[[row], :count], lengths[[row]])
                for row, count in enumerate(counts)
            )
            return [evidence for (evidence,) in alone]
        searched, heads = self.search_evidence(features, lengths)
        return [
            [Evidence(scores[:count], self.log_transitions(), reduced=reduced)]
            for scores, count, reduced in zip(self.scores_from(heads), counts, searched, strict=True)
        ]

    def search_evidence(self, features: Tensor, lengths: Tensor) -> tuple[Sequence[Any], list[Tensor]]:
        """At a reduced rate, give what the search reads of each utterance, and the batch's `log_posteriors`."""
        searched, steps, heads = self.outputs(features, lengths)
        return [scores[:count] for scores, count in zip(searched, steps.tolist(), strict=True)], heads

    def rescore(
        self, features: Tensor, tree: PhoneGraph, alignments: Sequence[Tensor], transition_weight: float
    ) -> Tensor:
        if self.reduced_rate is None:
            return super().rescore(features, tree, alignments, transition_weight)
        (evidence,) = self.evidence(features)
        graph = self.search_topology.expand(tree)
        return sentence_scores(graph, [self.reduced_rate.evidence(evidence)], len(alignments), 1, 1)[:, None]

    def scores(self, log_posteriors: Tensor) -> Tensor:
        return self.scale * (log_posteriors - self.log_priors)

    def scores_from(self, heads: Sequence[Tensor]) -> Tensor:
        """Turn the result of `log_posteriors` into (batch, frames, pdfs) scores."""
        return self.scores(heads[0])

    def log_posteriors(self, features: Tensor, lengths: Tensor | None = None) -> list[Tensor]:
        """Return the (batch, frames, pdfs) log posteriors of the pdfs, and then those of each tier's classes."""
        return self.outputs(features, lengths)[2]

    def output_frames(self) -> int:
        """Count the frames that the output layer scores from each step of the encoder."""
        return self.arguments["subsampling"]

    @staticmethod
    def unfolded(logits: Tensor, frames: int) -> Tensor:
        """Lay out the `frames` that each step's logits hold one after another."""
        return rearrange(
            logits, "batch steps (frames outputs) -> batch (steps frames) outputs", frames=frames
        )

    def split_heads(self, logits: Tensor) -> list[Tensor]:
        """Turn (batch, frames, outputs) logits into the `log_posteriors`."""
        return [head.log_softmax(2) for head in logits.to(self.log_priors.dtype).split(self.sizes, 2)]

    def tier_inputs(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Return the tiers' log posteriors side by side, as `OutputTiers` reads them."""
        return torch.cat(self.log_posteriors(features, lengths)[1:], 2)

    def paths(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Return the smoothed bottleneck as (batch, frames, bottleneck), or the logits if there is no bottleneck."""
        frames, lengths = features.shape[1], full_lengths(features, lengths)
        if self.reduced_rate is not None:
            return torch.cat(self.log_posteriors(features, lengths), 2)
        return self._path(self.held_steps(features, lengths), lengths, frames)

    def _path(self, steps: Tensor, lengths: Tensor, frames: int) -> Tensor:
        values = self.by_frame(self.output(steps).to(self.log_priors.dtype), frames)
        is_bottleneck = self.arguments.get("bottleneck")
        return CosineBasis(lengths, frames, self.cutoff).smooth(values) if is_bottleneck else values

    def held_steps(self, features: Tensor, lengths: Tensor) -> Tensor:
        """Encode, and hold each utterance's last step, so that what the encoder made of the padding is never used."""
        return held_steps(self.encoder, self.stride, self.takes_waveform, features, lengths)

    def by_frame(self, values: Tensor, frames: int) -> Tensor:
        """Interpolate (batch, steps, outputs) values to so many frames."""
        return by_frame(values, self.stride, frames)


def path_reader(dimensions: int, outputs: int) -> nn.Module:
    """Make the small network that reads logits from a smooth path."""
    return nn.Sequential(nn.Linear(dimensions, _READER_WIDTH), nn.ReLU(), nn.Linear(_READER_WIDTH, outputs))


def full_lengths(features: Tensor, lengths: Tensor | None) -> Tensor:
    whole = [features.shape[1]] * len(features)
    return torch.as_tensor(whole if lengths is None else lengths, device=features.device)
