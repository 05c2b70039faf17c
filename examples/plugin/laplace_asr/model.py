"""The model: a torch module that scores frames."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from artasr.graphs import Topology
from artasr.models import AcousticModel


class LaplaceHMM(AcousticModel):
    """An HMM whose states each emit a Laplace density, which has heavier tails than a Gaussian."""

    kind = "laplace"

    def __init__(self, phones: Sequence[str], dimensions: Sequence[int], states: int = 3) -> None:
        # A checkpoint rebuilds the model from these arguments. `dimensions` has the width of each feature stream.
        super().__init__(phones=list(phones), dimensions=list(dimensions), states=states)
        self.topology = Topology.left_to_right(phones, states)
        # The features are normalised, so zeros are a flat start.
        self.centres = nn.Parameter(torch.zeros(self.topology.num_columns, sum(dimensions)))
        self.log_scales = nn.Parameter(torch.zeros_like(self.centres))

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        """Map (batch, frames, dimensions) features to the log densities of all pdfs, or of each row's `columns`."""
        pdfs = slice(None) if columns is None else columns[:, None]
        density = torch.distributions.Laplace(self.centres[pdfs], self.log_scales[pdfs].exp())
        return density.log_prob(features[:, :, None]).sum(3)

    def log_transitions(self) -> Tensor:
        """Staying in a state and leaving it are equally likely."""
        return self.centres.new_full((len(self.topology.sources),), 0.5).log()
