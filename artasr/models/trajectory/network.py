"""The trajectory mixtures' learned form: a segmental network, with an environment for each recording."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import torch
from einops import rearrange, reduce
from torch import Tensor, nn

from artasr.decoding.evidence import Evidence, SegmentScores
from artasr.errors import InputError
from artasr.graphs import Topology
from artasr.kernels.trajectories import point_spans, trajectory_scores
from artasr.models.acoustic_model import frame_width
from artasr.models.neural import NeuralModel
from artasr.models.neural.model import full_lengths
from artasr.models.new_phones import state_rows, with_output_rows
from artasr.models.trajectory.environment import Environment
from artasr.registry import given_arguments
from artasr.values import Count, Positive, Size, Switch

_OWN_SCALE = 0.3  # of a trajectory's own outputs, so that it starts near its phone's states
_FIRST_FRAMES, _FIRST_SPREAD = 9.0, 0.7  # the median duration, and the standard deviation of its log


class Trajectories(nn.Module):
    """Each phone's mixture of trajectories, and its log-normal duration. Durations count steps."""

    def __init__(self, width: int, phones: int, count: int, points: int, longest: int, stride: int) -> None:
        super().__init__()
        self.points, self.longest = points, longest
        self.departures = nn.Linear(width, phones * count * points)
        self.logits = nn.Parameter(torch.zeros(phones, count))
        self.log_medians = nn.Parameter(torch.full([phones], math.log(_FIRST_FRAMES / stride)))
        self.log_spreads = nn.Parameter(torch.full([phones], math.log(_FIRST_SPREAD)))

    def forward(self, steps: Tensor) -> Tensor:
        """Give how far each point of each trajectory departs from its phone's state, as (batch, steps, points)."""
        return _OWN_SCALE * self.departures(steps)

    def log_durations(self) -> Tensor:
        """Return the (durations, phones) log probabilities."""
        logs = torch.arange(1, self.longest + 1).to(self.log_medians).log()[:, None]
        return (-0.5 * ((logs - self.log_medians) / self.log_spreads.exp()).square() - logs).log_softmax(0)

    def segments(self, points: Tensor) -> Tensor:
        """Apply the paper's equations 11 and 12 to (batch, steps, points) scores, as (batch, steps, durations, phones).

        The utterances are scored as one, since the kernels ignore a segment that begins before the first step.
        """
        phones, count = self.logits.shape
        densities = rearrange(
            points,
            "batch steps (trajectories points) -> trajectories points (batch steps)",
            points=self.points,
        )
        spans = point_spans(torch.arange(1, self.longest + 1, device=points.device), self.points)
        sizes, log_weights = (
            torch.full([phones], count, device=points.device),
            self.logits.log_softmax(1).flatten(),
        )
        return trajectory_scores(densities.contiguous(), log_weights, sizes, spans).unflatten(
            0, points.shape[:2]
        )


class TrajectoryNetwork(NeuralModel):
    """A segmental network: a phone emits a whole segment along one of its trajectories, with a learned duration.

    After Gong, Illina and Haton. A trajectory has a point for each of its phone's states, stretched evenly over the
    segment. The point's score is that state's, plus a departure of the trajectory's own. LF-MMI and the search run
    on the segments. Forced alignment runs on the states, frame by frame.

    Each recording has an `Environment`, which is estimated from that recording alone and shifts all trajectories.

    Args:
        phones: the phones' names.
        dimensions: the number of values in a frame.
        encoder: as for `NeuralModel`.
        takes_waveform: whether the encoder reads each utterance's frames as one row of samples. The environment then
            acts on the encoder's output, and not on its input.
        states: the number of states in a phone, and of points on a trajectory.
        scale: the acoustic scale.
        subsampling: the frames in each step of a segment.
        trajectories: the number of trajectories in each phone.
        longest_frames: the frames in the longest segment. A silence may be any number of segments.
        environment_rank: the dimensions of an environment. 0 is none, as a control.
        frame_seconds: the time from one frame to the next.
        tier_sizes: as for `NeuralModel`.
    """

    kind = "trajectory_network"
    reduced_output: Trajectories

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        encoder: Mapping[str, Any] | None = None,
        takes_waveform: Switch = False,
        states: Size = 3,
        scale: Positive = 0.33,
        subsampling: Size = 3,
        trajectories: Size = 2,
        longest_frames: Size = 60,
        environment_rank: Count = 16,
        frame_seconds: float = 0.01,
        tier_sizes: Sequence[int] = (),
    ) -> None:
        dimensions = frame_width(dimensions)
        arguments = given_arguments(locals())
        if not max(states, 2) <= subsampling <= longest_frames:
            raise InputError(
                "model.subsampling must be at least 2 and model.states, and at most longest_frames"
            )
        self._shape = trajectories, states, longest_frames // subsampling, subsampling
        super().__init__(
            phones,
            dimensions,
            encoder,
            takes_waveform,
            states,
            scale,
            tier_sizes=tier_sizes,
            subsampling=subsampling,
        )
        self.arguments = arguments | {"encoder": self.arguments["encoder"]}
        width, stride = (self.output.in_features, 1) if takes_waveform else (dimensions, subsampling)
        self.environment = Environment(width, environment_rank, stride) if environment_rank else None

    def new_search_layer(
        self, phones: Sequence[str], tying: Tensor | None, width: int
    ) -> tuple[Topology, nn.Module]:
        return Topology.segmental(phones), Trajectories(width, len(phones), *self._shape)

    def with_phones(self, phones: Sequence[str], originals: Sequence[int]) -> Self:
        state, rows, layer = self.state_dict(), state_rows(originals, self.states), self.reduced_output
        with_output_rows(state, "output", rows, self.sizes[0], self.output_frames())
        points = state_rows(originals, layer.logits.shape[1] * self.states)
        with_output_rows(state, "reduced_output.departures", points, layer.departures.out_features)
        by_phone = layer.named_parameters("reduced_output", recurse=False)
        state |= {name: values[list(originals)] for name, values in by_phone}
        model = self.rebuilt(phones=phones, encoder=self.describe()["encoder"])
        model.load_state_dict(state | {"log_priors": self.log_priors[rows]})
        return model.train(self.training)

    def held_steps(self, features: Tensor, lengths: Tensor) -> Tensor:
        if self.environment is None:
            return super().held_steps(features, lengths)
        if self.takes_waveform:
            return self.environment(super().held_steps(features, lengths), -(-lengths // self.stride))
        return super().held_steps(self.environment(features, lengths), lengths)

    def outputs_from(
        self, steps: Tensor, features: Tensor, lengths: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """The search's scores are (batch, steps, durations, phones), and include the durations' own."""
        points, counts, heads = self._points(steps, features, lengths)
        return self.reduced_output.segments(points) + self.reduced_output.log_durations(), counts, heads

    def log_posteriors(self, features: Tensor, lengths: Tensor | None = None) -> list[Tensor]:
        lengths = full_lengths(features, lengths)
        return self._points(self.held_steps(features, lengths), features, lengths)[2]

    def search_evidence(self, features: Tensor, lengths: Tensor) -> tuple[Sequence[Any], list[Tensor]]:
        """A long recording's segments are scored a chunk at a time, as the search reaches them."""
        lengths = full_lengths(features, lengths)
        points, counts, heads = self._points(self.held_steps(features, lengths), features, lengths)
        return [
            Evidence(SegmentScores(count, partial(self._chunk, own)), self.reduced_output.log_durations())
            for own, count in zip(points, counts.tolist(), strict=True)
        ], heads

    def _chunk(self, points: Tensor, start: int, stop: int) -> Tensor:
        first = max(start - self.reduced_output.longest + 1, 0)
        return self.reduced_output.segments(points[None, first:stop])[0, start - first :]

    def _points(
        self, steps: Tensor, features: Tensor, lengths: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Give the (batch, steps, points) scores of every trajectory's points, their lengths, and the heads."""
        departures, counts, heads = super().outputs_from(steps, features, lengths)
        sizes = {"frames": self.output_frames(), "points": self.states}
        by_state = self.scores_from(heads)[:, : departures.shape[1] * sizes["frames"]]
        by_state = reduce(
            by_state, "batch (steps frames) (phones points) -> batch steps phones 1 points", "sum", **sizes
        )
        return (
            (departures.unflatten(2, (by_state.shape[2], -1, self.states)) + by_state).flatten(2),
            counts,
            heads,
        )
