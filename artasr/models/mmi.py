"""Lattice-free maximum mutual information.

After Povey and others, "Purely sequence-trained neural networks for ASR based on lattice-free MMI".
"""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from artasr.graphs import Topology
from artasr.graphs.batching import compile_batch
from artasr.graphs.compaction import compacted
from artasr.graphs.phone_graph import PhoneGraph
from artasr.graphs.phone_ngrams import PhoneNgrams
from artasr.graphs.state_graph import TransitionGraph
from artasr.kernels import forward, segmental_forward
from artasr.kernels.ops import kernel_posteriors
from artasr.models.acoustic_model import BatchEvidence, sum_environments


class LatticeFreeMMI:
    """log P(transcript | audio): the sum over the transcript's paths, less that over all strings of phones.

    Args:
        topology: which column of the scores each state of each phone emits.
        transcripts: the `alignment_graph` of every training utterance. The phone n-grams are counted in these.
        order: of the n-grams.
        boost: the margin a frame by which the transcript is to beat a path in another column.
    """

    def __init__(
        self, topology: Topology, transcripts: Iterable[PhoneGraph], order: int = 2, boost: float = 0
    ) -> None:
        self.topology, self.boost = topology, boost
        self.ngrams = PhoneNgrams(transcripts, order)
        self.denominator = compacted(topology.expand(self.ngrams.graph()))

    def graphs(self, transcripts: Sequence[PhoneGraph]) -> TransitionGraph:
        """Compile a batch of the transcripts. It can be used in every epoch."""
        return compile_batch(self.topology, [self.ngrams.weighted(one) for one in transcripts])

    def __call__(self, scores: Tensor, graphs: TransitionGraph, lengths: Tensor | None = None) -> Tensor:
        """(B,) log posteriors from (B, T, P) scores. Audio too short for its transcript gives -inf and no gradient."""
        scores = rivals = scores if scores.dtype == torch.float64 else scores.float()
        if self.boost:
            occupancy = kernel_posteriors(scores, graphs.graph, lengths).pdfs
            rivals = scores + self.boost * (occupancy.sum(2, keepdim=True) - occupancy)
        return log_posteriors(
            forward(scores, graphs.graph, lengths),
            forward(rivals, self._denominator_for(scores).graph, lengths),
        )

    def of_evidence(
        self,
        evidence: Sequence[BatchEvidence],
        graphs: TransitionGraph,
        lengths: Tensor,
        scale: float,
        transition_weight: float,
    ) -> Tensor:
        """The same for a model's `batch_evidence`, with its transitions, durations and environments, times `scale`."""
        totals = []
        for scores, log_transitions, log_priors in evidence:
            sides, weighted = (
                (graphs, self._denominator_for(scores)),
                scale * transition_weight * log_transitions,
            )
            if scores.dim() == 3:
                scores = scale * scores
                sums = [forward(scores, side.weighted(weighted), lengths) for side in sides]
            else:
                scores = torch.add(weighted, scores, alpha=scale)
                sums = [segmental_forward(scores, side.graph, lengths) for side in sides]
            totals.append(torch.stack(sums) + scale * log_priors)
        return log_posteriors(*map(sum_environments, torch.stack(totals, 2)))

    def _denominator_for(self, scores: Tensor) -> TransitionGraph:
        if self.denominator.graph.pdfs.device != scores.device:
            self.denominator = self.denominator.to(scores.device)
        return self.denominator


def log_posteriors(numerators: Tensor, denominators: Tensor) -> Tensor:
    return torch.where(numerators == -torch.inf, -torch.inf, numerators - denominators)
