"""The Gaussian-mixture hidden Markov model."""

from collections.abc import Sequence

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.graphs import Topology
from artasr.graphs.state_graph import TransitionGraph
from artasr.kernels import forward
from artasr.kernels.mixtures import MixtureStatistics
from artasr.models.acoustic_model import EMModel
from artasr.models.mixtures import GaussianMixtures
from artasr.models.transitions import Transitions


class GaussianHMM(EMModel):
    """Context-independent phones of `states` states, left to right, each with a diagonal Gaussian mixture.

    Args:
        phones: the phones' names.
        dimensions: values in a frame of features.
        states: emitting states in a phone.
        components: the most Gaussians that a state's mixture may grow to.
        frames_per_component: a state gets a Gaussian for each so many training frames.
        variance_floor: the lowest variance, as a share of that of all the data.
    """

    kind = "hmm"

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int,
        states: int = 3,
        components: int = 32,
        frames_per_component: float = 50,
        variance_floor: float = 0.01,
    ) -> None:
        super().__init__(
            phones=list(phones),
            dimensions=dimensions,
            states=states,
            components=components,
            frames_per_component=frames_per_component,
            variance_floor=variance_floor,
        )
        if components < 1 or frames_per_component <= 0 or variance_floor < 0:
            raise InputError(
                "model.components and model.frames_per_component must be above 0, the rest not below"
            )
        self.components, self.frames_per_component = components, frames_per_component
        self.variance_floor = variance_floor
        self.topology = Topology.left_to_right(phones, states)
        self.mixtures = GaussianMixtures(self.topology.num_states, components, dimensions)
        self.transitions = Transitions(self.topology)

    def forward(self, features: Tensor, lengths: Tensor | None = None, pdfs: Tensor | None = None) -> Tensor:
        return self.mixtures(features, lengths, pdfs)

    def log_transitions(self) -> Tensor:
        return self.transitions()

    def flat_start(self, mean: Tensor, variance: Tensor) -> None:
        self.mixtures.flat_start(mean, variance, self.variance_floor)

    def expect(self, features: Tensor, graphs: TransitionGraph, lengths: Tensor) -> dict[str, Tensor]:
        """Baum-Welch's E step for a batch. The statistics of several batches add up.

        The derivative of the log likelihood by a score is its state's posterior, and by a log transition
        probability it is the transition's expected count.
        """
        with torch.no_grad():
            scores = self(features, lengths, graphs.graph.pdfs)
        with torch.enable_grad():
            leaves = [scores.requires_grad_(), self.log_transitions().detach().double().requires_grad_()]
            totals = forward(scores, graphs.weighted(leaves[1]), lengths)
            posteriors, transition_counts = torch.autograd.grad(totals.sum(), leaves)
        has_path = totals > -torch.inf
        return {
            **self.mixtures.statistics(features, posteriors)._asdict(),
            "transitions": transition_counts,
            "log_likelihood": torch.where(has_path, totals.detach().double(), 0).sum(),
            "frames": (lengths * has_path).sum(),
        }

    def maximise(self, statistics: dict[str, Tensor], growth: float = 0.0) -> None:
        """The M step. Then mixtures split to `components ** growth` Gaussians, for a `growth` from 0 to 1."""
        moments = MixtureStatistics(*(statistics[name] for name in MixtureStatistics._fields))
        self.mixtures.maximise(moments)
        self.transitions.maximise(statistics["transitions"])
        self.mixtures.split(moments.counts, round(self.components**growth), self.frames_per_component)
