"""What training, decoding and alignment need from a model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from artasr.decoding.evidence import Evidence
from artasr.decoding.reduced_rate import ReducedRate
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
    """The `Evidence` of a whole batch, differentiable throughout."""

    scores: Tensor  # (batch, frames, pdfs), or (batch, frames, durations, pdfs) for segments
    log_transitions: Tensor
    log_priors: Tensor | float = 0.0  # (batch,)


class AcousticModel(SpeechModel):
    """The base of the models that score frames for the pdfs of a `topology`, and weigh its transitions.

    A pdf is an HMM state's output distribution, which tied states (senones) share. Each is one column of the
    scores. A subclass sets `topology`, and implements `forward` and `log_transitions`.
    """

    ties_states: ClassVar[bool] = False  # whether `tying` gives each state a pdf, or each phone an allophone
    scores_by_frame: ClassVar[bool] = True  # whether `forward` gives (batch, frames, pdfs) in one environment
    predicts_frames: ClassVar[bool] = False  # whether it has a `leave_out_log_likelihood`
    is_network: ClassVar[bool] = False  # whether the neural recipe can train it
    ignores_padding = False  # whether an utterance is sure to get the same scores in any batch
    table_phones: Sequence[str] = ()  # if it composes phones from features, those that it reads by name
    adapts_itself = False  # whether alignment first adapts it to each speaker in hand
    path_dimensions = 0  # the width of what `paths` returns, or 0 if the model has none
    cutoff = 0.5  # the highest frequency in those paths, in cycles a frame
    reduced_rate: ReducedRate | None = None  # if recognition reads the `reduced` scores of its evidence

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        """Score every frame for every pdf, or for the chosen pdfs.

        Args:
            features: a padded (batch, frames, dimensions) batch.
            lengths: the (batch,) frames in each utterance. The model may skip the frames past them.
            columns: the (batch, columns) pdfs to score for each utterance. The model may skip those marked -1.

        Returns:
            Log scores, as (batch, frames, pdfs), or as (batch, frames, columns) if `columns` is given.
        """
        raise NotImplementedError

    def log_transitions(self) -> Tensor:
        """Return the log probability of each of the topology's transitions."""
        raise NotImplementedError

    def graphs(self, phone_graphs: Sequence[PhoneGraph]) -> TransitionGraph:
        """Compile one phone graph for each utterance into the batch that `log_likelihood` takes.

        The result stays valid as the parameters change, so it can be used in every epoch.
        """
        return compile_batch(self.topology, phone_graphs)

    def log_likelihood(
        self, features: Tensor, graphs: TransitionGraph, lengths: Tensor | None = None
    ) -> Tensor:
        """Sum over the paths of each utterance's graph, by the forward algorithm.

        Args:
            features: a padded (batch, frames, dimensions) batch.
            graphs: the transcripts, as `graphs` compiled them.
            lengths: the (batch,) frames in each utterance; by default all.

        Returns:
            (batch,) log likelihoods, differentiable in the features and in every parameter. An utterance with no
                path has -inf.
        """
        columns, graph = _compact(graphs.weighted(self.log_transitions()))
        return forward(self(features, lengths, columns), graph, lengths)

    def evidence(self, features: Tensor, columns: Tensor | None = None) -> list[Evidence]:
        """Score one utterance's (frames, dimensions) features for search and alignment.

        The list has an entry for each environment. If `columns` is given, only those pdfs are scored.
        """
        return [
            Evidence(
                self(features[None], None, None if columns is None else columns[None])[0],
                self.log_transitions(),
            )
        ]

    def frame_evidence(self, features: Tensor) -> list[Evidence]:
        """Score one utterance for forced alignment, which needs nothing that only the search reads."""
        return self.evidence(features)

    def knowing(self, phones: Iterable[str]) -> Self:
        """Give a model with the same weights that also aligns these phones. Most can add none, and give themselves."""
        return self

    def with_phones(self, phones: Sequence[str], originals: Sequence[int]) -> Self | None:
        """Make a model of these phones, each a copy of the one with its number in `originals`. None if it cannot."""
        return None

    def batch_evidence(self, features: Tensor, lengths: Tensor | None = None) -> list[BatchEvidence]:
        """Score a padded batch in each environment, with gradients, for discriminative training."""
        return [BatchEvidence(self(features, lengths), self.log_transitions())]

    def batched_evidence(self, features: Tensor, lengths: Tensor) -> list[list[Evidence]]:
        """Give each utterance's `evidence`, from a padded (batch, frames, dimensions) batch."""
        if not self.scores_by_frame:
            return [
                self.evidence(utterance[:length])
                for utterance, length in zip(features, lengths.tolist(), strict=True)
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
        """Return the training objective, which by default is the transcripts' log likelihood."""
        return Criterion(self.graphs, self.log_likelihood)

    def leave_out_log_likelihood(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """Hide some frames, and return their summed log probability and their number. Needs `predicts_frames`."""
        raise NotImplementedError

    def analyses(self) -> dict[str, Any]:
        """Give tables about the trained model itself, for a run's analyses.json and its report."""
        return {}

    def weight_streams(self, weights: Sequence[float]) -> None:
        """Set the exponent of each stream's density, in a model that has several streams."""
        raise InputError("this model has no streams; leave stream_weights out")

    def paths(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Find each utterance's smooth path through the model's latent space, as (batch, frames, path_dimensions).

        Only a model whose `path_dimensions` is above 0 has one.
        """
        raise NotImplementedError

    def path_inputs(self, features: Tensor) -> Tensor:
        """Give the (batch, frames, values) from which `paths` are found, for controls that have the same input."""
        return features

    def stream_states(self, pdfs: Tensor) -> list[list[str]]:
        """Name each stream's state at each frame of an alignment. A model without streams gives an empty list."""
        return []


class EMModel(AcousticModel):
    """The base of the acoustic models that expectation-maximisation (Baum-Welch) can train.

    Call `flat_start` once. Then, in each iteration, add up `expect` over the batches and pass the sums to
    `maximise`.
    """

    def flat_start(self, mean: Tensor, variance: Tensor) -> None:
        """Give every state the mean and variance of all the data, so that no timed labels are needed.

        Args:
            mean: the (dimensions,) mean of the training features.
            variance: their (dimensions,) variance.
        """
        raise NotImplementedError

    def expect(
        self, features: Tensor, graphs: TransitionGraph, lengths: Tensor, weigh: Weigh | None = None
    ) -> dict[str, Tensor]:
        """Run Baum-Welch's E step on a batch.

        Args:
            features: a padded (batch, frames, dimensions) batch.
            graphs: the transcripts, as `graphs` compiled them.
            lengths: the (batch,) frames in each utterance.
            weigh: maps the (batch,) log likelihoods to a weight for each utterance's statistics.

        Returns:
            Sufficient statistics by name, with the summed "log_likelihood" and "frames". Those of several batches
                add up.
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
        """Run `expect`, and also return the corridor of states and frames that the paths went through, or None.

        Given an earlier pass's corridor as `near`, the model may look only there.
        """
        return self.expect(features, graphs, lengths), None

    def compact_graph(self, graphs: TransitionGraph) -> tuple[Tensor, Graph]:
        """Return the (batch, columns) pdfs that each graph uses, and the weighted graphs renumbered to read those."""
        return _compact(graphs.weighted(self.log_transitions().double()))

    def forward_backward(
        self,
        scores: Tensor,
        graph: Graph,
        graphs: TransitionGraph,
        lengths: Tensor,
        weigh: Weigh | None = None,
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """Return the (batch, frames, columns) pdf posteriors, and the transition counts with the `fit_statistics`.

        `graph` is the `compact_graph` of `graphs`, and `scores` has its columns.
        """
        totals, posteriors, arcs, _, ends = kernel_posteriors(scores, graph, lengths, with_weights=True)
        if weigh is not None:
            weights = weigh(totals)[:, None]
            posteriors, arcs, ends = posteriors * weights[..., None], arcs * weights, ends * weights
        counts = graphs.count_transitions(arcs, ends, len(self.log_transitions()))
        return posteriors, {"transitions": counts, **fit_statistics(totals, lengths)}

    def grow(self, size: int) -> None:
        """Split every mixture until it has `size` components, or as many as it may have. Gradients alone split none."""
        raise NotImplementedError

    def count_densities(self) -> int:
        """Count the Gaussians that are in use, so that models of equal size can be compared."""
        raise NotImplementedError

    def emission_statistics(self, features: Tensor, posteriors: Tensor, columns: Tensor) -> dict[str, Tensor]:
        """Accumulate the pdfs' sufficient statistics, from the (batch, frames, columns) posteriors of `columns`."""
        raise NotImplementedError

    def maximise(self, statistics: dict[str, Tensor], growth: float = 0.0) -> None:
        """Run the M step, and then let the model grow, for example by splitting Gaussians.

        Args:
            statistics: the results of `expect`, summed over the batches.
            growth: how far to grow, from 0 for not at all to 1 for the model's full size.
        """
        raise NotImplementedError


def frame_width(dimensions: int | Sequence[int]) -> int:
    """Count the values in a frame, for a model that treats several streams as one."""
    return sum(dimensions) if isinstance(dimensions, Sequence) else dimensions


def fit_statistics(totals: Tensor, lengths: Tensor) -> dict[str, Tensor]:
    """Sum the log likelihoods and the frames of the utterances that have a path."""
    has_path = totals > -torch.inf
    return {
        "log_likelihood": torch.where(has_path, totals.detach().double(), 0).sum(),
        "frames": (lengths * has_path).sum(),
    }


def sum_environments(totals: Tensor) -> Tensor:
    """Marginalise (batch, environments) log probabilities over the environments."""
    has_path = (totals > -torch.inf).any(1)  # the gradient of an empty sum would be NaN
    return torch.where(has_path, torch.where(has_path[:, None], totals, 0).logsumexp(1), -torch.inf)


def _compact(graph: Graph) -> tuple[Tensor, Graph]:
    """Return the pdfs that each graph uses, and the graphs renumbered to read only those."""
    columns, places = distinct_columns(graph.pdfs)
    return columns, replace(graph, pdfs=places)
