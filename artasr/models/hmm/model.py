"""The Gaussian-mixture hidden Markov model."""

from collections.abc import Sequence

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.graphs.graph import scaled
from artasr.graphs.state_graph import TransitionGraph
from artasr.graphs.tied_topology import chain_topology
from artasr.kernels.mixtures import MixtureStatistics, mixture_scores, mixture_statistics, wanted_near
from artasr.kernels.ops import kernel_posteriors
from artasr.models.acoustic_model import EMModel, frame_width
from artasr.models.mixtures import GaussianMixtures, check_mixture_settings
from artasr.models.transitions import Transitions
from artasr.registry import given_arguments

# The kernel drops posteriors below exp(-35). With scores scaled by this, it keeps paths that are 175 nats behind.
_TEMPERING = 0.2


class GaussianHMM(EMModel):
    """Phones of `states` states, left to right, each with a diagonal Gaussian mixture.

    Args:
        phones: the phones' names.
        dimensions: values in a frame of features, or in each of several streams that it takes as one.
        states: emitting states in a phone.
        components: the most Gaussians that a state's mixture may grow to.
        frames_per_component: a state gets a Gaussian for each so many training frames.
        variance_floor: the lowest variance, as a share of that of all the data.
        tying: for phones in context, the (phones, all states, phones) mixture of each state between two phones.
    """

    kind = "hmm"
    ties_states = True

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        states: int = 3,
        components: int = 32,
        frames_per_component: float = 50,
        variance_floor: float = 0.01,
        tying: Tensor | None = None,
    ) -> None:
        dimensions = frame_width(dimensions)
        super().__init__(**given_arguments(locals()))
        check_mixture_settings(components, frames_per_component, variance_floor)
        self.components, self.frames_per_component = components, frames_per_component
        self.variance_floor = variance_floor
        self.topology = chain_topology(phones, states, tying)
        self.mixtures = GaussianMixtures(self.topology.num_columns, components, dimensions)
        self.transitions = Transitions(self.topology)

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        return self.mixtures(features, lengths, columns)

    def log_transitions(self) -> Tensor:
        return self.transitions()

    def flat_start(self, mean: Tensor, variance: Tensor) -> None:
        self.mixtures.flat_start(mean, variance, self.variance_floor)

    @torch.no_grad()
    def _expect_near(
        self, features: Tensor, graphs: TransitionGraph, lengths: Tensor, near: Tensor | None
    ) -> tuple[dict[str, Tensor], Tensor | None]:
        """Single Gaussians are cheap, and their alignments still jump, so they are scored everywhere."""
        mixtures, notes = self.mixtures.in_use(), [near]

        def score(columns: Tensor, graph: Graph) -> Tensor:
            scores = mixture_scores(features, mixtures, lengths, columns, near)
            if near is None and scores.is_cpu and mixtures.sizes.max() > 1:
                tempered = kernel_posteriors(_TEMPERING * scores, scaled(graph, _TEMPERING), lengths)
                notes.append(wanted_near(tempered.pdfs))
            return scores

        posteriors, columns, statistics = self._posteriors(score, graphs, lengths, torch.ones_like)
        return statistics | mixture_statistics(features, posteriors, mixtures, columns)._asdict(), notes[-1]

    def emission_statistics(self, features: Tensor, posteriors: Tensor, columns: Tensor) -> dict[str, Tensor]:
        return self.mixtures.statistics(features, posteriors, columns)._asdict()

    def maximise(self, statistics: dict[str, Tensor], growth: float = 0.0) -> None:
        """The M step. Then mixtures split to `components ** growth` Gaussians, for a `growth` from 0 to 1."""
        moments = MixtureStatistics(*(statistics[name] for name in MixtureStatistics._fields))
        self.mixtures.maximise(moments)
        self.transitions.maximise(statistics["transitions"])
        self.mixtures.split(moments.counts, round(self.components**growth), self.frames_per_component)
