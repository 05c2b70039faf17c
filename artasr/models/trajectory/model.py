"""The mixture stochastic trajectory model.

After Gong, Illina and Haton, "Modeling long term variability information in mixture stochastic trajectory
framework".
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from einops import rearrange
from torch import Tensor
from torch.nn.functional import embedding_bag, pad

from artasr.decoding.evidence import Evidence, SegmentScores
from artasr.errors import InputError
from artasr.graphs import Graph, Topology
from artasr.graphs.segmentation import Segmentation, Segments
from artasr.graphs.state_graph import TransitionGraph
from artasr.graphs.topology import allophone_names
from artasr.kernels import segmental_forward, segmental_viterbi
from artasr.kernels.columns import distinct_columns
from artasr.kernels.trajectories import Spans, point_spans, trajectory_scores
from artasr.models.acoustic_model import EMModel, Weigh, fit_statistics, frame_width
from artasr.models.gaussians import Gaussians
from artasr.models.trajectory.mixtures import TrajectoryMixtures
from artasr.registry import given_arguments
from artasr.values import Amount, Positive, Size

_LOG_DURATION_FLOOR = 0.05  # the lowest variance of a log duration


class Parameters(NamedTuple):
    """The parameters in which a segment's log likelihood is linear. The gradients by them are EM's statistics."""

    gaussians: Tensor  # (gaussians, terms) natural parameters
    trajectories: Tensor  # (trajectories,) log weights
    durations: Tensor  # (phones, 3) natural parameters


class _Choice(NamedTuple):
    """The trajectories and Gaussians that are needed to score some phones."""

    trajectories: Tensor
    gaussians: Tensor
    places: Tensor  # the place in `gaussians` of each point of each trajectory
    sizes: Tensor  # the number of trajectories of each phone


class TrajectoryModel(EMModel):
    """A segmental model: a phone emits a whole segment along one of its trajectories, with a log-normal duration.

    Args:
        phones: the phones' names.
        dimensions: the number of values in a frame, or in each of several streams, which it treats as one.
        points: the number of Gaussians along a trajectory.
        trajectories: the most trajectories that a phone may grow to.
        segments_per_trajectory: the training segments that a phone needs for each of its trajectories.
        covariance: "diagonal" or "full".
        sampling: "frames" maps every frame to its point. "points" reads one frame for each point, as the paper
            does, and weighs it by the duration.
        longest_frames: the frames in the longest segment. A silence may be any number of segments.
        variance_floor: the lowest variance, as a share of the variance of all the data.
        tying: for triphones, the (left phones, phones, right phones) allophone of each phone in each context.
    """

    kind = "trajectory"
    scores_by_frame = False

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        points: Size = 5,
        trajectories: Size = 128,
        segments_per_trajectory: Positive = 25,
        covariance: str = "diagonal",
        sampling: str = "frames",
        longest_frames: Size = 50,
        variance_floor: Amount = 0.3,
        tying: Tensor | None = None,
    ) -> None:
        dimensions = frame_width(dimensions)
        super().__init__(**given_arguments(locals()))
        phones = allophone_names(phones, tying)
        if sampling not in ("frames", "points"):
            raise InputError(f'model.sampling is "{sampling}"; choose frames or points')
        if min(points, trajectories, longest_frames) < 1 or segments_per_trajectory <= 0:
            raise InputError(
                "points, trajectories, segments_per_trajectory and longest_frames must be above 0"
            )
        self.points, self.sampling, self.longest_frames = points, sampling, longest_frames
        self.trajectories, self.segments_per_trajectory = trajectories, segments_per_trajectory
        self.variance_floor = variance_floor
        self.topology = Topology.segmental(phones).with_allophones(tying)
        self.mixtures = TrajectoryMixtures(len(phones), points, dimensions, covariance)
        self.durations = Gaussians(len(phones), 1)
        self.durations.flat_start(torch.tensor(math.log(10)), torch.ones(1), _LOG_DURATION_FLOOR)

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        """Score every segment, as the (batch, frames, durations, pdfs) scores that `segmental_forward` takes.

        The arguments are those of `AcousticModel.forward`, and each phone is one pdf. The durations' log densities
        are not included: `log_transitions` gives them.
        """
        return self._scores(self._natural(), features, lengths, columns)

    def log_transitions(self) -> Tensor:
        """Return the (durations, phones) log densities of the durations, which stand in for transitions."""
        return self._log_durations(self._natural(), self._every_duration()).T

    def graphs(self, phone_graphs: Sequence[Any]) -> Any:
        """Compile a batch of phone graphs, or of `Segmentation`s, for `log_likelihood` and `expect`.

        With segmentations, the likelihood is that of their boundaries alone.
        """
        if not isinstance(phone_graphs[0], Segmentation):
            return super().graphs(phone_graphs)
        numbers = [
            self.topology.phone_numbers(self.topology.in_context(timed).phones).tolist()
            for timed in phone_graphs
        ]
        return Segments.stack(phone_graphs, numbers)

    def log_likelihood(
        self, features: Tensor, graphs: TransitionGraph | Segments, lengths: Tensor | None = None
    ) -> Tensor:
        return self._log_likelihood(self._natural(), features, graphs, lengths)

    def evidence(self, features: Tensor, columns: Tensor | None = None) -> list[Evidence]:
        phones = torch.arange(self.mixtures.phones, device=features.device) if columns is None else columns
        parameters, (choice,) = self._natural(), self._choose(phones[None])

        def compute(start: int, stop: int) -> Tensor:
            first = max(start - self.longest_frames + 1, 0)
            return self._segment_scores(parameters, features[first:stop], choice)[start - first :]

        log_durations = self._log_durations(parameters, self._every_duration())[phones].T
        return [Evidence(SegmentScores(len(features), compute), log_durations)]

    @torch.no_grad()
    def segment(
        self, features: Tensor, graphs: TransitionGraph, lengths: Tensor
    ) -> tuple[Tensor, list[Segmentation]]:
        """Find each utterance's best segmentation by Viterbi. The arguments are those of `log_likelihood`.

        Returns:
            The (batch,) best scores, and each utterance's `Segmentation`, which is empty if it has no path.
        """
        scores, graph = self._weighted_scores(self._natural(), features, graphs, lengths)
        best, states, starts = segmental_viterbi(scores, graph, lengths)
        found, names = [], list(self.topology.plain_names.values())
        for pdfs, path, marks in zip(graphs.graph.pdfs.cpu(), states.cpu(), starts.cpu(), strict=True):
            edges = torch.cat([torch.nonzero(marks)[:, 0], (path >= 0).sum(0, keepdim=True)])
            phones = tuple(names[number] for number in pdfs[path[marks]].tolist())
            found.append(Segmentation(phones, tuple(edges.diff().tolist())))
        return best, found

    def grow(self, size: int) -> None:
        """The parameters are replaced, so make the optimiser after this."""
        size = min(size, self.trajectories)
        while self.mixtures.sizes().min() < size:
            self.mixtures.counts.copy_(size * self.mixtures.log_weights().detach().exp())
            self.mixtures.split(size, 1)

    def count_densities(self) -> int:
        return len(self.mixtures.gaussians)

    def flat_start(self, mean: Tensor, variance: Tensor) -> None:
        self.mixtures.gaussians.flat_start(mean, variance, self.variance_floor)

    def expect(
        self,
        features: Tensor,
        graphs: TransitionGraph | Segments,
        lengths: Tensor,
        weigh: Weigh | None = None,
    ) -> dict[str, Tensor]:
        with torch.enable_grad():
            parameters = Parameters(*(part.detach().double().requires_grad_() for part in self._natural()))
            totals = self._log_likelihood(parameters, features, graphs, lengths)
            sums = torch.autograd.grad(totals, parameters, (weigh or torch.ones_like)(totals.detach()))
        return {**Parameters(*sums)._asdict(), **fit_statistics(totals, lengths)}

    def maximise(self, statistics: dict[str, Tensor], growth: float = 0.0) -> None:
        """Run the M step on the summed `statistics`, and then split towards `trajectories ** growth` for each phone.

        `growth` goes from 0 to 1. Splitting undoes any tying of Gaussians.
        """
        self.mixtures.maximise(statistics["trajectories"], statistics["gaussians"])
        self.durations.maximise(statistics["durations"])
        self.mixtures.split(round(self.trajectories**growth), self.segments_per_trajectory)

    def _natural(self) -> Parameters:
        mixtures = self.mixtures
        return Parameters(
            mixtures.gaussians.natural_parameters(),
            mixtures.log_weights(),
            self.durations.natural_parameters(),
        )

    def _every_duration(self) -> Tensor:
        return torch.arange(1, self.longest_frames + 1, device=self.durations.means.device)

    def _spans(self, durations: Tensor) -> Spans:
        """Find which of a segment's frames stand for each point (equation 10)."""
        return point_spans(durations, self.points, one_frame_each=self.sampling == "points")

    def _log_durations(self, parameters: Parameters, durations: Tensor) -> Tensor:
        """Compute the log-normal log density, log N(log d) - log d, as (phones, durations)."""
        logs = durations.to(parameters.durations).log()
        return (parameters.durations[:, None] * self.durations.expand(logs[:, None])).sum(2) - logs

    def _choose(self, columns: Tensor) -> list[_Choice]:
        """Find what each row of (batch, columns) phones needs. This runs on the host, with one trip each way."""
        mixtures, rows = self.mixtures, []
        owners, points, sizes = mixtures.owners.cpu(), mixtures.points.cpu(), mixtures.sizes().cpu()
        for row in columns.cpu():
            phones = row[row >= 0]
            trajectories = torch.nonzero(phones[:, None] == owners)[:, 1]
            used, places = points[trajectories].unique(return_inverse=True)
            rows += [trajectories, used, places.flatten(), sizes[phones]]
        moved = torch.cat(rows).to(mixtures.owners.device).split([len(part) for part in rows])
        return [_Choice(*moved[start : start + 4]) for start in range(0, len(moved), 4)]

    def _segment_scores(self, parameters: Parameters, frames: Tensor, choice: _Choice) -> Tensor:
        """Apply equations 11 and 12 to every segment of (frames, dimensions) features, for each chosen phone."""
        with torch.autocast(frames.device.type, enabled=False):
            expanded = self.mixtures.gaussians.expand(frames.to(parameters.gaussians))
            densities = parameters.gaussians[choice.gaussians] @ expanded.T
        if (
            not frames.is_cpu
        ):  # EM needs float64 for the sums of that product alone, and most GPUs are slow at it
            densities = densities.to(self.mixtures.logits.dtype)
        return trajectory_scores(
            densities[
                rearrange(choice.places, "(trajectories points) -> trajectories points", points=self.points)
            ],
            parameters.trajectories[choice.trajectories].to(densities.dtype),
            choice.sizes,
            self._spans(self._every_duration()),
        )

    def _scores(
        self, parameters: Parameters, features: Tensor, lengths: Tensor | None, columns: Tensor | None
    ) -> Tensor:
        batch, frames, _ = features.shape
        columns = torch.arange(self.mixtures.phones) if columns is None else columns
        ends = [frames] * batch if lengths is None else torch.as_tensor(lengths).clamp_min(1).tolist()
        parts = []
        for utterance, end, choice in zip(
            features, ends, self._choose(columns.expand(batch, -1)), strict=True
        ):
            scores = self._segment_scores(parameters, utterance[:end], choice)
            parts.append(pad(scores, (0, columns.shape[-1] - scores.shape[2], 0, 0, 0, frames - end)))
        return torch.stack(parts)

    def _weighted_scores(
        self, parameters: Parameters, features: Tensor, graphs: TransitionGraph, lengths: Tensor | None
    ) -> tuple[Tensor, Graph]:
        """Score the phones that each graph uses, durations included, and renumber the graphs to read those."""
        graph = graphs.graph.to(features.device)
        columns, places = distinct_columns(graph.pdfs)
        log_durations = self._log_durations(parameters, self._every_duration())[columns]
        log_durations = rearrange(log_durations, "batch phones durations -> batch 1 durations phones")
        scores = self._scores(parameters, features, lengths, columns)
        return scores + log_durations.to(scores.dtype), replace(graph, pdfs=places)

    def _log_likelihood(
        self,
        parameters: Parameters,
        features: Tensor,
        graphs: TransitionGraph | Segments,
        lengths: Tensor | None,
    ) -> Tensor:
        if isinstance(graphs, TransitionGraph):
            return segmental_forward(*self._weighted_scores(parameters, features, graphs, lengths), lengths)
        segments, mixtures = graphs.to(features.device), self.mixtures
        spans = self._spans(segments.durations)
        firsts = (segments.utterances * features.shape[1] + segments.starts)[:, None] + spans.begins
        firsts, counts = (
            rearrange(values, "segments points -> (segments points)")
            for values in (firsts, spans.ends - spans.begins)
        )
        offsets = counts.cumsum(0) - counts
        rows = torch.repeat_interleave(firsts - offsets, counts)
        rows += torch.arange(len(rows), device=rows.device)
        frames = rearrange(features, "batch frames dimensions -> (batch frames) dimensions")
        sums = embedding_bag(rows, mixtures.gaussians.expand(frames), offsets, mode="sum")
        sums = rearrange(sums, "(segments points) terms -> segments points terms", points=self.points)
        sums = rearrange(
            spans.weights[..., None].double() * sums, "segments points terms -> segments (points terms)"
        )

        sizes = mixtures.sizes().tolist()
        natural = parameters.gaussians[mixtures.points]
        natural = rearrange(natural, "trajectories points terms -> trajectories (points terms)")
        gaussians, log_weights = natural.double().split(sizes), parameters.trajectories.split(sizes)
        by_phone = zip(segments.counts, sums.split(list(segments.counts.values())), strict=True)
        scores = torch.cat(
            [
                (phone_sums @ gaussians[phone].T + log_weights[phone]).logsumexp(1)
                for phone, phone_sums in by_phone
            ]
        )
        logs = segments.durations.double().log()
        scores = (
            scores
            + (parameters.durations[segments.phones] * self.durations.expand(logs[:, None])).sum(1)
            - logs
        )
        return (
            scores.new_zeros(len(features))
            .index_add(0, segments.utterances, scores)
            .to(parameters.gaussians.dtype)
        )
