"""The production model's learned form: targets, co-articulation and one synthesis network, trained together."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, pad
from torch.nn.utils.rnn import pad_sequence

from artasr.errors import InputError
from artasr.graphs import Graph, Segmentation, Topology
from artasr.graphs.phone_graph import PhoneGraph
from artasr.kernels import forward
from artasr.models.acoustic_model import frame_width
from artasr.models.criteria import Competitors, Criterion, StateAlignment
from artasr.models.neural.encoding import build_encoder, held_steps
from artasr.models.neural.named_modules import BUILT_IN, self_contained
from artasr.models.production.gestures import Gestures
from artasr.models.production.stretches import NEIGHBOURS, Contexts, Spoken, Stretches, cropped, whole
from artasr.models.production.units import distinct_rows
from artasr.models.speech_model import SpeechModel
from artasr.registry import given_arguments
from artasr.values import Amount, Size, Switch

_SHIFTS = (-1, 0, 1)  # the steps by which the audio may lag behind the synthesis
_MOST_RIVAL_STEPS = 384  # that each step is told apart from


class Labels(NamedTuple):
    """A batch's `Spoken` labels, as `SynthesisModel.graphs` compiles them."""

    transcripts: Stretches
    pairs: Stretches | None  # for each confusion, the transcript's phones and then the rival's
    tracks: Tensor | None  # (batch, frames, channels)
    frames: Tensor  # (batch,) that the labels were timed in


class SynthesisModel(SpeechModel):
    """A model for N-best rescoring, which synthesises what an encoder should hear in each hypothesis.

    After Blackburn and Young. A hypothesis's timed phones give articulator tracks, by learned `Gestures`. One network
    turns their positions and velocities at each step into a vector, whose product with the encoded audio is the log
    likelihood ratio of that step. The forward kernel sums over the ways in which the two may slip by a step, as the
    paper lets a boundary move by a frame.

    Args:
        phones: the phones' names.
        dimensions: the number of values in a frame.
        encoder: as for `NeuralModel`.
        takes_waveform: whether the encoder reads each utterance's frames as one row of samples.
        table: for each feature tier, the value of each phone. Each tier becomes an articulator of that name.
        tracks: the names of measured tracks. Each becomes an articulator, which is trained to follow it.
        articulator_size: the channels in a tier's articulator.
        width: the width of the synthesis network's two hidden layers.
        match_size: the values in which the synthesis and the audio are compared.
        articulatory: False is the control, with the same context but no shared articulators. See `Gestures`.
        confusion_weight: in training, the weight of each confusion, where a step of the transcript has 1.
        track_weight: and that of a step's mean squared error on the measured tracks.
    """

    kind = "synthesis"
    reads_timed_phones = explains_misfits = True

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        encoder: Mapping[str, Any] | None = None,
        takes_waveform: Switch = False,
        table: Mapping[str, Mapping[str, str]] | None = None,
        tracks: Sequence[str] = (),
        articulator_size: Size = 6,
        width: Size = 192,
        match_size: Size = 64,
        articulatory: Switch = True,
        confusion_weight: Amount = 3,
        track_weight: Amount = 3,
    ) -> None:
        dimensions, encoder = frame_width(dimensions), dict(encoder or {"_target_": BUILT_IN})
        super().__init__(**given_arguments(locals()))
        self.topology, self.takes_waveform = Topology.segmental(phones), takes_waveform
        self.confusion_weight, self.track_weight = confusion_weight, track_weight
        self.encoder, self.stride, encoded = build_encoder(encoder, dimensions, takes_waveform)
        self.gestures = Gestures(phones, table or {}, tracks, articulator_size, articulatory)
        self.heard = nn.Linear(encoded, match_size)
        self.synthesis = nn.Sequential(
            *(nn.Linear(2 * self.gestures.channels, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()),
            nn.Linear(width, match_size + 1),
        )
        self.slip_logits = nn.Parameter(torch.tensor([0.0, -3.0]))  # to keep the lag, and to change it
        self.log_sharpness = nn.Parameter(torch.tensor(-1.0))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"encoder": self_contained(self.arguments["encoder"], self.encoder)}

    def encode(self, features: Tensor, lengths: Tensor) -> Tensor:
        """Map (batch, frames, dimensions) features to the (batch, steps, values) that syntheses are compared with."""
        heard = self.heard(held_steps(self.encoder, self.stride, self.takes_waveform, features, lengths))
        return pad(heard.to(self.slip_logits.dtype) / heard.shape[2] ** 0.25, (0, 1), value=1)

    def synthesise(self, gestures: Tensor, rows: Tensor, edges: Tensor) -> tuple[Tensor, Tensor]:
        """Give some steps' (steps, channels) articulators and (steps, values) synthesis. See `Gestures.forward`."""
        before, after = (self.gestures(gestures, rows, edges + side * self.stride / 2) for side in (1, -1))
        positions = (before + after) / 2
        return positions, self.synthesis(torch.cat([positions, after - before], 1)).to(gestures.dtype)

    def forward(self, features: Tensor, alignments: Sequence[Segmentation]) -> Tensor:
        """Score hypotheses of one utterance's (frames, dimensions) features, as (hypotheses,) log likelihood ratios.

        Each alignment is stretched over all the frames. Steps that hypotheses share are synthesised once.
        """
        lengths = torch.tensor([len(features)], device=features.device)
        parts = [(0, sum(timed.durations), whole(timed)) for timed in alignments]
        stretches = Stretches.of(self.topology, parts)
        contexts = stretches.contexts(lengths, self.stride)
        keys = torch.cat([contexts.phones, (2 * contexts.edges).round(), contexts.steps[:, None]], 1)
        distinct, copies = distinct_rows(keys.int())
        heard, few = self.encode(features[None], lengths), Contexts(*(part[distinct] for part in contexts))
        synthesised = self.synthesise(self.gestures.of_phones(), few.phones, few.edges)[1]
        matches = self._matches(heard, synthesised, torch.zeros_like(few.steps), few.steps)
        return self._over_slips(matches[copies], contexts.stretches, len(alignments))

    def rescore(
        self, features: Tensor, tree: PhoneGraph, alignments: Sequence[Any], transition_weight: float
    ) -> Tensor:
        return self(features, alignments).double().cpu()[:, None]

    def graphs(self, utterances: Sequence[Spoken | Segmentation]) -> Labels:
        """Compile a batch's labels for `log_likelihood`. A `Segmentation` is an utterance with no rivals or tracks."""
        spoken = [one if isinstance(one, Spoken) else Spoken(one) for one in utterances]
        frames = [sum(one.phones.durations) for one in spoken]
        transcripts = [(row, frames[row], whole(one.phones)) for row, one in enumerate(spoken)]
        pairs = [
            (row, frames[row], side)
            for row, one in enumerate(spoken)
            for confusion in one.confusions
            for side in (cropped(one.phones, confusion.start, confusion.stop), confusion)
        ]
        tracks, channels = None, self.gestures.track_count
        if any(one.tracks is not None for one in spoken):
            rows = [
                torch.full((1, channels), torch.nan) if one.tracks is None else one.tracks for one in spoken
            ]
            if {row.shape[1] for row in rows} != {channels}:
                raise InputError(
                    f"the model has {channels} tracks; give so many channels, or name them in `tracks`"
                )
            tracks = pad_sequence(rows, True, torch.nan)
        confused = Stretches.of(self.topology, pairs) if pairs else None
        return Labels(Stretches.of(self.topology, transcripts), confused, tracks, torch.tensor(frames))

    def log_likelihood(
        self, features: Tensor, graphs: Labels, lengths: Tensor, across_batch: bool = False
    ) -> Tensor:
        """Compute each utterance's training objective, differentiably in every parameter.

        It is the log probability that each transcript's phones beat each of their confusions, and that each step of
        the audio picks its own synthesis from among others, less the squared error on any measured tracks.

        Args:
            features: a padded (batch, frames, dimensions) batch.
            graphs: the labels, as `graphs` compiled them. They are stretched to the `lengths`.
            lengths: the (batch,) frames in each utterance.
            across_batch: whether those other syntheses come from the whole batch, and not from the utterance alone.
        """
        heard, gestures = self.encode(features, lengths), self.gestures.of_phones()
        contexts = graphs.transcripts.contexts(lengths, self.stride)
        positions, synthesised = self.synthesise(gestures, contexts.phones, contexts.edges)
        by_step = self._picked(heard[contexts.stretches, contexts.steps], synthesised, contexts, across_batch)
        if graphs.tracks is not None:
            by_step = by_step - self.track_weight * self._track_errors(positions, contexts, graphs, lengths)
        totals = by_step.new_zeros(len(features)).index_add(0, contexts.stretches, by_step)
        if graphs.pairs is None or not self.confusion_weight:
            return totals
        contexts, owners = (
            graphs.pairs.contexts(lengths, self.stride),
            graphs.pairs.utterances.to(heard.device),
        )
        synthesised = self.synthesise(gestures, contexts.phones, contexts.edges)[1]
        matches = self._matches(heard, synthesised, owners[contexts.stretches], contexts.steps)
        right, wrong = self._over_slips(matches, contexts.stretches, len(owners)).view(-1, 2).T
        wins = logsigmoid(self.log_sharpness.exp() * (right - wrong))
        return totals.index_add(0, owners[::2], self.confusion_weight * wins)

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return `log_likelihood` along the first pass's alignment, with no confusions."""
        return Criterion(self._of_alignments, self.log_likelihood, needs_alignments=True)

    def _of_alignments(self, alignments: Sequence[StateAlignment]) -> Labels:
        return self.graphs([Segmentation(aligned.phones, aligned.durations) for aligned in alignments])

    def _picked(self, heard: Tensor, synthesised: Tensor, contexts: Contexts, across_batch: bool) -> Tensor:
        """Give each step's log probability of its own synthesis, which makes a match a log likelihood ratio."""
        if not across_batch:
            counts = contexts.stretches.bincount().tolist()
            pairs = zip(heard.split(counts), synthesised.split(counts), strict=True)
            return torch.cat([self._picked(*pair, contexts, True) for pair in pairs])
        own, others = (heard * synthesised).sum(1), synthesised[:: len(synthesised) // _MOST_RIVAL_STEPS + 1]
        return own - torch.logaddexp(own, (heard @ others.T).to(own.dtype).logsumexp(1))

    def _track_errors(self, positions: Tensor, contexts: Contexts, labels: Labels, lengths: Tensor) -> Tensor:
        assert labels.tracks is not None
        speeds = (labels.frames.to(lengths) / lengths)[contexts.stretches]
        frames = ((contexts.steps + 0.5) * self.stride * speeds).long().clamp_max(labels.tracks.shape[1] - 1)
        measured = labels.tracks.to(positions)[contexts.stretches, frames]
        errors = positions[:, : measured.shape[1]] - measured.nan_to_num()
        return (errors.square() * measured.isfinite()).mean(1)

    def _matches(self, heard: Tensor, synthesised: Tensor, utterances: Tensor, steps: Tensor) -> Tensor:
        """Compare each synthesised step with the audio at each lag, as (steps, lags)."""
        lagged = (steps[:, None] + torch.tensor(_SHIFTS, device=steps.device)).clamp(0, heard.shape[1] - 1)
        rows = nn.functional.embedding(utterances[:, None] * heard.shape[1] + lagged, heard.flatten(0, 1))
        return (rows * synthesised[:, None]).sum(2)

    def _over_slips(self, matches: Tensor, stretches: Tensor, count: int) -> Tensor:
        """Sum each stretch's matches over all sequences of lags that begin and end with none."""
        lengths = stretches.bincount(minlength=count)
        places = (
            torch.arange(len(stretches), device=stretches.device) - (lengths.cumsum(0) - lengths)[stretches]
        )
        scores = matches.new_zeros(count, int(lengths.max()), len(_SHIFTS)).index_put(
            (stretches, places), matches
        )
        lags = torch.arange(len(_SHIFTS), device=matches.device)
        sources, targets = torch.nonzero((lags[:, None] - lags).abs() <= 1).T
        weights = self.slip_logits.log_softmax(0)[(sources != targets).long()]
        ends = torch.where(lags == _SHIFTS.index(0), 0, -torch.inf).to(matches)
        graph = Graph(*(part[None] for part in (ends, ends, lags, sources, targets, weights)))
        return torch.where(lengths > 0, forward(scores, graph, lengths), 0)

    @torch.no_grad()
    def misfits(self, features: Tensor, timed: Segmentation) -> tuple[Tensor, list[list[str]]]:
        """Find how much better each phone would fit if one of its articulators did something else.

        A tier's articulator may take the gesture of any other value, and a measured one may move by a standard
        deviation either way.

        Returns:
            The (phones, articulators) gains in the score, for `gestures.names` but the last, and what gives each.
        """
        lengths, window = torch.tensor([len(features)], device=features.device), 2 * NEIGHBOURS + 1
        stretch = Stretches.of(self.topology, [(0, sum(timed.durations), whole(timed))])
        contexts, count = stretch.contexts(lengths, self.stride), len(timed.phones)
        heard = self.encode(features[None], lengths)[0, contexts.steps]
        usual = self.gestures.without_other()[stretch.phones[0].to(features.device)]

        def matches(gestures: Tensor) -> Tensor:
            return (heard * self.synthesise(gestures, contexts.places, contexts.edges)[1]).sum(1)

        def gains(changed: Tensor) -> Tensor:
            """Phones a window apart share no step, so all those are changed at once."""
            totals, places = heard.new_zeros(count), torch.arange(count, device=heard.device)
            for first in range(min(window, count)):
                differences = (
                    matches(torch.where((places % window == first)[:, None, None], changed, usual)) - base
                )
                owners = torch.where(contexts.places % window == first, contexts.places, -1).amax(1)
                totals.index_add_(0, owners.clamp_min(0), differences * (owners >= 0))
            return totals

        base, best, names = matches(usual), [], []
        for changes in self.gestures.changes(usual):
            gain, choices = torch.stack(list(map(gains, changes.values()))).max(0)
            best.append(gain.clamp_min(0))
            names.append([list(changes)[choice] for choice in choices.tolist()])
        if not best:
            raise InputError("this model has no named articulators; train it with a feature table or tracks")
        return torch.stack(best, 1), [list(row) for row in zip(*names, strict=True)]
