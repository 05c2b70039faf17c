"""What training, decoding and alignment need from a model."""

from collections.abc import Sequence

from torch import Tensor

from artasr.graphs import Topology
from artasr.graphs.phone_graph import PhoneGraph
from artasr.graphs.state_graph import TransitionGraph
from artasr.kernels import forward
from artasr.registry import Described


class AcousticModel(Described):
    """Scores frames for the states of its `topology`, and weighs that topology's transitions."""

    topology: Topology

    def forward(self, features: Tensor, lengths: Tensor | None = None, pdfs: Tensor | None = None) -> Tensor:
        """(B, T, D) features to (B, T, states) log scores.

        Given (B,) `lengths`, or the (B, S) `pdfs` of some graphs, it may skip the scores that they never read.
        """
        raise NotImplementedError

    def log_transitions(self) -> Tensor:
        """The log probability of each of the topology's transitions."""
        raise NotImplementedError

    def graphs(self, phone_graphs: Sequence[PhoneGraph]) -> TransitionGraph:
        """Compile a batch for `log_likelihood`. It stays valid as the parameters change."""
        return TransitionGraph.stack([self.topology.expand(one).without_junctions() for one in phone_graphs])

    def log_likelihood(
        self, features: Tensor, graphs: TransitionGraph, lengths: Tensor | None = None
    ) -> Tensor:
        """(B,) log sum over each graph's paths, differentiable in the features and in every parameter."""
        graph = graphs.weighted(self.log_transitions())
        return forward(self(features, lengths, graph.pdfs), graph, lengths)


class EMModel(AcousticModel):
    """A model that expectation-maximisation can train."""

    def flat_start(self, mean: Tensor, variance: Tensor) -> None:
        """Give every state the mean and variance of all the data, so that no timed labels are needed."""
        raise NotImplementedError

    def expect(self, features: Tensor, graphs: TransitionGraph, lengths: Tensor) -> dict[str, Tensor]:
        """The E step for a batch: sums that add up over batches, among them `log_likelihood` and `frames`."""
        raise NotImplementedError

    def maximise(self, statistics: dict[str, Tensor], growth: float = 0.0) -> None:
        """The M step. Then the model may grow towards its full size, as `growth` goes from 0 to 1."""
        raise NotImplementedError
