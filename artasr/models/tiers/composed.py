"""A network whose score for a phone is composed from the phone's articulatory features.

The tiers are those of Kanokphara and Carson-Berndsen. Building the phones from them follows Zhu and others,
"Multilingual and crosslingual speech recognition using phonological-vector based phone embeddings", who add up
logits. Here each tier is a classifier of its own, which keeps a combination that was never heard within bounds.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from artasr.decoding.evidence import Evidence
from artasr.errors import InputError
from artasr.features.smoothing import CosineBasis
from artasr.formats.feature_tables import phone_features
from artasr.graphs import Topology
from artasr.graphs.lexicon import SILENCE
from artasr.models.criteria import target_log_probability
from artasr.models.neural import NeuralModel
from artasr.models.neural.model import full_lengths, path_reader
from artasr.models.new_phones import state_rows, with_output_rows
from artasr.models.tiers.composition import Table, composition, labels_of, nearest_phones, state_values
from artasr.models.tiers.speaker_gaussians import SpeakerGaussians
from artasr.registry import given_arguments, sharing_copy
from artasr.values import Amount, Count, Positive, Size, Switch, UnitInterval

_LEAST_PROBABILITY = 1e-12
_PHONE_WEIGHT = 0.25
_PATH_WEIGHT = 0.1  # of the cross-entropy of what is read from the path, beside the network's own


class ComposedModel(NeuralModel):
    """A hybrid network with a softmax for each feature tier, from which it scores any phone, heard or not.

    With V(t, s) for the values that state s has on tier t, and q for the state of the nearest phone that the network
    has an output for:

        score(s) = scale ((1 - phone_weight) mean_t log P(V(t, s) | x) / P(V(t, s)) + phone_weight log P(q | x) / P(q))

    Args:
        phones: the phones' names. Those that the `table` lacks are read as IPA, or else have no features.
        dimensions: the number of values in a frame.
        encoder: as for `NeuralModel`.
        takes_waveform: whether the encoder reads each utterance's frames as one row of samples.
        states: the number of emitting states in a phone. Each value of a tier has as many.
        scale: the acoustic scale.
        phone_weight: 0 scores by the features alone, and 1 as the nearest phone.
        pause_penalty: is taken from the score of silence, which otherwise fits sounds that were never heard best.
        adapts: whether alignment first adapts it to each speaker in hand.
        path: the dimensions of a smooth path from which the tiers can be read, as a further output. 0 is none.
        cutoff_hz: that path has no Fourier component above this frequency.
        frame_seconds: the time from one frame to the next.
        table: for each tier, the value of each phone that it is trained on. By default the built-in table's.
        outputs: the phones that have an output of their own. By default those of the `table`.
        searcher: the description of a `NeuralModel` with `subsampling`, and the same features. It then scores the
            search, while this network aligns: recognition needs a wide context, and boundaries a narrow one.
    """

    kind = "composed"
    ties_states = False
    scores_by_tiers = True
    speaker_gaussians: SpeakerGaussians | None
    class_priors: Tensor
    class_weights: Tensor
    output_rows: Tensor

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        encoder: Mapping[str, Any] | None = None,
        takes_waveform: Switch = False,
        states: Size = 3,
        scale: Positive = 0.6,
        phone_weight: UnitInterval = _PHONE_WEIGHT,
        pause_penalty: Amount = 0,
        adapts: Switch = False,
        path: Count = 0,
        cutoff_hz: Positive = 12,
        frame_seconds: float = 0.01,
        table: Table | None = None,
        outputs: Sequence[str] | None = None,
        searcher: Mapping[str, Any] | None = None,
    ) -> None:
        table = _default_table(phones) if table is None else table
        outputs = list(next(iter(table.values()))) if outputs is None else outputs
        arguments = given_arguments(locals())
        sizes = [states * len(labels) for labels in labels_of(table)]
        super().__init__(
            outputs, dimensions, encoder, takes_waveform, states, scale, 0, cutoff_hz, frame_seconds, sizes
        )
        self.arguments = arguments | {name: self.arguments[name] for name in ("dimensions", "encoder")}
        self.table: dict[str, dict[str, str]] = self.arguments["table"]
        self.table_phones = list(next(iter(table.values())))
        self.phone_weight, self.pause_penalty, self.adapts_itself = phone_weight, pause_penalty, adapts
        self.path_dimensions, self.speaker_gaussians = path, None
        self.register_buffer("class_priors", torch.full([sum(sizes)], 1 / max(sizes)))
        if path:
            self.path_output = nn.Linear(self.output.in_features, path)
            self.path_reader = path_reader(path, sum(sizes))
        self.searcher = None if searcher is None else NeuralModel.build(**searcher)
        if self.searcher is not None:
            if self.searcher.reduced_rate is None or self.searcher.topology.phones != tuple(phones):
                raise InputError("the searcher needs subsampling above 1, and the same phones")
            self.reduced_rate = self.searcher.reduced_rate
        self._compose(phones)

    def _compose(self, phones: Sequence[str]) -> None:
        self.topology, like = Topology.left_to_right(phones, self.states), self.class_priors
        weights = torch.cat(composition(self.table, phones, self.states))
        rows = state_rows(nearest_phones(self.table, phones, self.arguments["outputs"]), self.states)
        self.register_buffer("class_weights", weights.to(like), persistent=False)
        self.register_buffer("output_rows", rows.to(like.device), persistent=False)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"searcher": self.searcher and self.searcher.describe()}

    def with_tiers(self, table: Table, sizes: Sequence[int]) -> Self:
        return self.rebuilt(table=table, outputs=None)

    def knowing(self, phones: Iterable[str]) -> Self:
        if not (new := sorted(set(phones) - set(self.topology.phones))):
            return self
        if unread := [phone for phone in new if not any(state_values(self.table, phone, 1)[0])]:
            raise InputError(f'the model has no phone "{unread[0]}", and cannot read it as IPA; correct it')
        other = sharing_copy(self)
        other.searcher, other.reduced_rate = None, None  # it serves to align
        other.arguments = self.arguments | {"phones": [*self.topology.phones, *new], "searcher": None}
        other._compose(other.arguments["phones"])
        return other

    def with_phones(self, phones: Sequence[str], originals: Sequence[int]) -> Self:
        """Each phone gets an output of its own, for what its features do not tell apart."""
        state, rows = self.state_dict(), self.output_rows[state_rows(originals, self.states)]
        with_output_rows(state, "output", rows, self.sizes[0], self.stride)
        searcher = self.searcher and self.searcher.with_phones(phones, originals)
        model = self.rebuilt(
            phones=phones,
            outputs=phones,
            phone_weight=max(self.phone_weight, _PHONE_WEIGHT),
            encoder=self.describe()["encoder"],
            searcher=searcher and searcher.describe(),
        )
        state |= searcher.state_dict(prefix="searcher.") if searcher else {}
        model.load_state_dict(state | {"log_priors": self.log_priors[rows]})
        return model.train(self.training)

    def with_gaussians(self, gaussians: SpeakerGaussians) -> Self:
        """Give a model that shares this network, and aligns one speaker with their own Gaussians beside it."""
        other = sharing_copy(self)
        other.speaker_gaussians = gaussians
        return other

    def fit_priors(self, counts: Tensor) -> None:
        priors = (counts / counts.sum()).to(self.class_priors)
        self.log_priors.copy_(torch.zeros_like(self.log_priors).index_add(0, self.output_rows, priors).log())
        self.class_priors.copy_(self.class_weights @ priors)

    def log_posteriors(self, features: Tensor, lengths: Tensor | None = None) -> list[Tensor]:
        return self._own_heads(self.held_steps(features, full_lengths(features, lengths)), features.shape[1])

    def scores_from(self, heads: Sequence[Tensor]) -> Tensor:
        priors = self._of_pdfs(self.class_priors.split(self.sizes[1:]))
        by_tiers = self._of_pdfs([head.exp() for head in heads[1 : len(self.sizes)]]) - priors
        scores = (1 - self.phone_weight) * by_tiers
        if self.phone_weight:
            scores = scores + self.phone_weight * (heads[0] - self.log_priors)[..., self.output_rows]
        is_pause = torch.as_tensor(self.topology.column_phones == self.topology.phones.index(SILENCE))
        return self.scale * scores - self.pause_penalty * is_pause.to(scores)

    def _of_pdfs(self, probabilities: Sequence[Tensor]) -> Tensor:
        """Give mean_t log P(V(t, s)) for each state s, from each tier's (..., classes) probabilities."""
        tiers = zip(probabilities, self.class_weights.split(self.sizes[1:]), strict=True)
        with torch.autocast(self.class_weights.device.type, enabled=False):
            logs = [((own @ weights) + _LEAST_PROBABILITY).log() for own, weights in tiers]
        return sum(logs[1:], logs[0]) / len(logs)

    def outputs_from(
        self, steps: Tensor, features: Tensor, lengths: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """After the `log_posteriors` come those that are read from any path, and any searcher's for each frame."""
        heads = self._own_heads(steps, features.shape[1])
        if self.path_dimensions:
            logits = self.path_reader(self._path(steps, lengths, features.shape[1])).to(self.log_priors.dtype)
            heads += [tier.log_softmax(2) for tier in logits.split(self.sizes[1:], 2)]
        if self.searcher is None:
            return self.scores_from(heads), lengths, heads
        searched, lengths, (by_frame, *_) = self.searcher.outputs(features, lengths)
        return searched, lengths, [*heads, by_frame]

    def frame_log_probability(self, heads: Sequence[Tensor], pdfs: Tensor) -> Tensor:
        def of_tiers(tiers: Sequence[Tensor]) -> Tensor:
            return target_log_probability(self._of_pdfs([tier.exp() for tier in tiers]), pdfs)

        count, further = len(self.sizes), list(heads[len(self.sizes) :])
        total = of_tiers(heads[1:count]) + target_log_probability(heads[0][..., self.output_rows], pdfs)
        if self.searcher is not None:
            total = total + target_log_probability(further.pop(), pdfs)
        return total + _PATH_WEIGHT * of_tiers(further) if further else total

    def frame_evidence(self, features: Tensor) -> list[Evidence]:
        scores = self(features[None])[0]
        if self.speaker_gaussians is not None:
            scores = self.speaker_gaussians.added_to(scores, features, self.class_weights)
        return [Evidence(scores, self.log_transitions())]

    def paths(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        lengths = full_lengths(features, lengths)
        return self._path(self.held_steps(features, lengths), lengths, features.shape[1])

    def _path(self, steps: Tensor, lengths: Tensor, frames: int) -> Tensor:
        values = self.by_frame(self.path_output(steps).to(self.log_priors.dtype), frames)
        return CosineBasis(lengths, frames, self.cutoff).smooth(values)

    def output_frames(self) -> int:
        return self.stride

    def _own_heads(self, steps: Tensor, frames: int) -> list[Tensor]:
        return self.split_heads(self.unfolded(self.output(steps), self.stride)[:, :frames])


def _default_table(phones: Sequence[str]) -> Table:
    """Phones that the built-in table lacks make a tier of their own, until `with_tiers` brings the user's table."""
    try:
        return phone_features(phones)
    except InputError:
        return {"phone": {phone: phone for phone in phones}}
