"""What training, decoding and alignment need from a model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from artasr.decoding.evidence import Evidence
from artasr.errors import InputError
from artasr.graphs import Graph
from artasr.graphs.batching import compile_batch
from artasr.graphs.phone_graph import PhoneGraph
from artasr.graphs.state_graph import TransitionGraph
from artasr.kernels import forward
from artasr.kernels.columns import distinct_columns
from artasr.kernels.ops import kernel_posteriors
from artasr.models.criteria import Competitors, Criterion
from artasr.models.speech_model import SpeechModel

Weigh = Callable[[Tensor], Tensor]


class BatchEvidence(NamedTuple):
    """`Evidence` for a batch, differentiable throughout."""

    scores: Tensor  # (B, T, P), or (B, T, D, P) for segments
    log_transitions: Tensor
    log_priors: Tensor | float = 0.0  # (B,)


class AcousticModel(SpeechModel):
    """Scores frames for the states of its `topology`, and weighs that topology's transitions."""

    ties_states: ClassVar[bool] = (
        False  # whether its `tying` chooses a pdf for each state, or whole allophones
    )
    scores_by_frame: ClassVar[bool] = True  # whether `forward` gives (batch, frames, pdfs) in one environment
    predicts_frames: ClassVar[bool] = False  # whether it has a `leave_out_log_likelihood`
    ignores_padding = False  # whether an utterance is sure to get the same scores in any batch
    path_dimensions = 0  # of `paths`, if it finds any

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        """(B, T, D) features to (B, T, P) log scores, or to (B, T, U) if (B, U) `columns` name which.

        It may skip the frames past the (B,) `lengths`, and the columns marked -1.
        """
        raise NotImplementedError

    def log_transitions(self) -> Tensor:
        """The log probability of each of the topology's transitions."""
        raise NotImplementedError

    def graphs(self, phone_graphs: Sequence[PhoneGraph]) -> TransitionGraph:
        """Compile a batch for `log_likelihood`. It stays valid as the parameters change."""
        return compile_batch(self.topology, phone_graphs)

    def log_likelihood(
        self, features: Tensor, graphs: TransitionGraph, lengths: Tensor | None = None
    ) -> Tensor:
        """(B,) log sum over each graph's paths, differentiable in the features and in every parameter."""
        columns, graph = _own_columns(graphs.weighted(self.log_transitions()))
        return forward(self(features, lengths, columns), graph, lengths)

    def evidence(self, features: Tensor, columns: Tensor | None = None) -> list[Evidence]:
        """One utterance's (T, D) features as search and alignment take them, with all or the (U,) `columns`."""
        return [
            Evidence(
                self(features[None], None, None if columns is None else columns[None])[0],
                self.log_transitions(),
            )
        ]

    def batch_evidence(self, features: Tensor, lengths: Tensor | None = None) -> list[BatchEvidence]:
        return [BatchEvidence(self(features, lengths), self.log_transitions())]

    def batched_evidence(self, features: Tensor, lengths: Tensor) -> list[list[Evidence]]:
        """Give each utterance's `evidence`, from a padded (batch, frames, dimensions) batch."""
        if not self.scores_by_frame:
            return [
                self.evidence(own[:length]) for own, length in zip(features, lengths.tolist(), strict=True)
            ]
        log_transitions = self.log_transitions()
        return [[Evidence(scores, log_transitions)] for scores in self.unpadded_scores(features, lengths)]

    def unpadded_scores(self, features: Tensor, lengths: Tensor) -> list[Tensor]:
        """Give each utterance the scores that it would get alone, in one call if padding cannot change them."""
        counts = lengths.tolist()
        if self.ignores_padding and len(counts) > 1:
            return [scores[:count] for scores, count in zip(self(features, lengths), counts, strict=True)]
        return [self(frames[None, :count])[0] for frames, count in zip(features, counts, strict=True)]

    def criterion(self, competitors: Competitors) -> Criterion:
        """By default, maximum likelihood: the forward probability of each transcript."""
        return Criterion(self.graphs, self.log_likelihood)

    def leave_out_log_likelihood(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """If `predicts_frames`: the summed log probability of frames that were hidden from it, and their number."""
        raise NotImplementedError

    def analyses(self) -> dict[str, Any]:
        """Give tables about the trained model itself, for a run's analyses.json and its report."""
        return {}

    def weight_streams(self, weights: Sequence[float]) -> None:
        """Set the exponent of each stream's density, in a model that has several streams."""
        raise InputError("this model has no streams; leave stream_weights out")

    def paths(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """(B, T, path_dimensions) smooth paths."""
        raise NotImplementedError

    def stream_states(self, pdfs: Tensor) -> list[list[str]]:
        """For a model whose streams move apart: the name of each stream's state at each frame."""
        return []


class EMModel(AcousticModel):
    """A model that expectation-maximisation can train."""

    def flat_start(self, mean: Tensor, variance: Tensor) -> None:
        """Give every state the mean and variance of all the data, so that no timed labels are needed."""
        raise NotImplementedError

    def expect(
        self, features: Tensor, graphs: TransitionGraph, lengths: Tensor, weigh: Weigh | None = None
    ) -> dict[str, Tensor]:
        """Baum-Welch's E step for a batch. The statistics of several batches add up.

        `weigh` gives each utterance's weight from the (B,) totals.
        """
        with torch.no_grad():
            columns, graph = self.compact_graph(graphs)
            posteriors, statistics = self.forward_backward(
                self(features, lengths, columns), graph, graphs, lengths, weigh
            )
        return {**self.emission_statistics(features, posteriors, columns), **statistics}

    def expect_near(
        self, features: Tensor, graphs: TransitionGraph, lengths: Tensor, near: Tensor | None
    ) -> tuple[dict[str, Tensor], Tensor | None]:
        """`expect`, and a note of where the paths went. Given an earlier pass's note, it may look only there."""
        return self.expect(features, graphs, lengths), None

    def compact_graph(self, graphs: TransitionGraph) -> tuple[Tensor, Graph]:
        return _own_columns(graphs.weighted(self.log_transitions().double()))

    def forward_backward(
        self,
        scores: Tensor,
        graph: Graph,
        graphs: TransitionGraph,
        lengths: Tensor,
        weigh: Weigh | None = None,
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """Those of the scores, for the `compact_graph` of `graphs`; and the statistics that all models have."""
        totals, posteriors, arcs, _, ends = kernel_posteriors(scores, graph, lengths, with_weights=True)
        if weigh is not None:
            weights = weigh(totals)[:, None]
            posteriors, arcs, ends = posteriors * weights[..., None], arcs * weights, ends * weights
        counts = graphs.count_transitions(arcs, ends, len(self.log_transitions()))
        return posteriors, {"transitions": counts, **fit_statistics(totals, lengths)}

    def count_densities(self) -> int:
        """Count the Gaussians that are in use, so that models of equal size can be compared."""
        raise NotImplementedError

    def emission_statistics(self, features: Tensor, posteriors: Tensor, columns: Tensor) -> dict[str, Tensor]:
        """What the M step needs for the scores' parameters, given the (B, T, U) posteriors of `columns`."""
        raise NotImplementedError

    def maximise(self, statistics: dict[str, Tensor], growth: float = 0.0) -> None:
        """The M step. Then the model may grow towards its full size, as `growth` goes from 0 to 1."""
        raise NotImplementedError


def frame_width(dimensions: int | Sequence[int]) -> int:
    """For a model that takes several streams as one."""
    return sum(dimensions) if isinstance(dimensions, Sequence) else dimensions


def fit_statistics(totals: Tensor, lengths: Tensor) -> dict[str, Tensor]:
    """The log likelihood and the frames of the utterances that have a path."""
    has_path = totals > -torch.inf
    return {
        "log_likelihood": torch.where(has_path, totals.detach().double(), 0).sum(),
        "frames": (lengths * has_path).sum(),
    }


def sum_environments(totals: Tensor) -> Tensor:
    """(B, E) log probabilities to (B,)."""
    has_path = (totals > -torch.inf).any(1)  # the gradient of an empty sum would be NaN
    return torch.where(has_path, torch.where(has_path[:, None], totals, 0).logsumexp(1), -torch.inf)


def _own_columns(graph: Graph) -> tuple[Tensor, Graph]:
    """The columns that each graph reads, and the graphs as they would read only those."""
    columns, places = distinct_columns(graph.pdfs)
    return columns, replace(graph, pdfs=places)
