"""The Gaussian-mixture hidden Markov model."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from artasr.graphs.state_graph import TransitionGraph
from artasr.graphs.tied_topology import chain_topology
from artasr.kernels.corridors import expect_in_corridor, find_corridor
from artasr.kernels.mixtures import MixtureStatistics, mixture_scores, mixture_statistics, suits_numba
from artasr.models.acoustic_model import EMModel, fit_statistics, frame_width
from artasr.models.mixtures import GaussianMixtures, check_mixture_settings
from artasr.models.new_phones import retied, state_rows
from artasr.models.transitions import Transitions
from artasr.registry import given_arguments
from artasr.values import Amount, Positive, Size


class GaussianHMM(EMModel):
    """A GMM-HMM: each phone is a left-to-right chain of states, and each pdf is a GMM with diagonal covariances.

    Args:
        phones: the phones' names.
        dimensions: the number of values in a frame, or in each of several streams, which it treats as one.
        states: the number of emitting states in a phone.
        components: the most Gaussians that a GMM may grow to.
        frames_per_component: the occupancy, in frames, that a GMM needs for each of its Gaussians.
        variance_floor: the lowest variance, as a share of the variance of all the data.
        tying: for triphones, the (left phones, states of all phones, right phones) pdf of each state in each
            context.
    """

    kind = "hmm"
    ties_states = True
    ignores_padding = True
    variance_prior_frames = 0.0  # of its GMM's average variance, by which the M step smooths a Gaussian's

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        states: Size = 3,
        components: Size = 32,
        frames_per_component: Positive = 50,
        variance_floor: Amount = 0.01,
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

    @torch.no_grad()
    def with_phones(self, phones: Sequence[str], originals: Sequence[int]) -> Self:
        states = self.arguments["states"]
        tying, pdfs = retied(self.arguments["tying"], originals, states)
        model = self.rebuilt(phones=phones, tying=tying)
        model.mixtures.copy_from(self.mixtures, pdfs)
        model.transitions.logits.copy_(self.transitions.logits[state_rows(originals, 2 * states)])
        return model

    def flat_start(self, mean: Tensor, variance: Tensor) -> None:
        self.mixtures.flat_start(mean, variance, self.variance_floor)

    @torch.no_grad()
    def expect_near(
        self, features: Tensor, graphs: TransitionGraph, lengths: Tensor, near: Tensor | None
    ) -> tuple[dict[str, Tensor], Tensor | None]:
        """Run the E step inside the corridor `near`, or else everywhere, and return the corridor for the next pass.

        Single Gaussians get no corridor: they are cheap to score, and their alignments still jump.
        """
        mixtures = self.mixtures.in_use()
        if near is not None:
            totals, counts, moments = expect_in_corridor(
                features, graphs, lengths, near, self.log_transitions(), mixtures
            )
            statistics = {**moments._asdict(), "transitions": counts, **fit_statistics(totals, lengths)}
            if (left_out := totals == -torch.inf).any():
                rest = self.expect(features, graphs, lengths * left_out)
                statistics = {name: sums + rest[name] for name, sums in statistics.items()}
            return statistics, near
        columns, graph = self.compact_graph(graphs)
        scores = mixture_scores(features, mixtures, lengths, columns)
        posteriors, statistics = self.forward_backward(scores, graph, graphs, lengths)
        if suits_numba(features, mixtures) and mixtures.sizes.max() > 1:
            near = find_corridor(scores, graph, lengths)
        return statistics | mixture_statistics(features, posteriors, mixtures, columns)._asdict(), near

    def grow(self, size: int) -> None:
        self.mixtures.grow(size)

    def count_densities(self) -> int:
        return int(self.mixtures.sizes.sum())

    def emission_statistics(self, features: Tensor, posteriors: Tensor, columns: Tensor) -> dict[str, Tensor]:
        return self.mixtures.statistics(features, posteriors, columns)._asdict()

    def maximise(self, statistics: dict[str, Tensor], growth: float = 0.0) -> None:
        """Run the M step on the summed `statistics`, and then split each GMM to `components ** growth` Gaussians.

        `growth` goes from 0 to 1. A GMM stays smaller if its occupancy is too low.
        """
        moments = MixtureStatistics(*(statistics[name] for name in MixtureStatistics._fields))
        self.mixtures.maximise(moments, self.variance_prior_frames)
        self.transitions.maximise(statistics["transitions"])
        self.mixtures.split(moments.counts, round(self.components**growth), self.frames_per_component)
