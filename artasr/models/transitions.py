"""Learned transition probabilities."""

import torch
from torch import Tensor, nn

from artasr.graphs import Topology


class Transitions(nn.Module):
    """A probability for each transition of a topology. Those out of one state sum to one, and start equal."""

    sources: Tensor

    def __init__(self, topology: Topology) -> None:
        super().__init__()
        self.logits = nn.Parameter(torch.zeros(len(topology.sources)))
        self.register_buffer("sources", torch.tensor(topology.sources), persistent=False)

    def forward(self) -> Tensor:
        """Return the (transitions,) log probabilities."""
        return self.logits - self._totals(self.logits.exp()).log()

    @torch.no_grad()
    def maximise(self, counts: Tensor, floor: float = 0.01) -> None:
        """a[i, j] = count(i -> j) / count(i), kept above `floor`. A state that no frame visited stays as it is."""
        totals = self._totals(counts)
        self.logits.copy_(torch.where(totals > 0, (counts / totals).clamp_min(floor).log(), self.logits))

    def _totals(self, values: Tensor) -> Tensor:
        """Sum, for each transition, the values of all transitions that leave the same state."""
        return torch.zeros_like(values).index_add(0, self.sources, values)[self.sources]
