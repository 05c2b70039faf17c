"""Lattice-free maximum mutual information.

After Povey and others, "Purely sequence-trained neural networks for ASR based on lattice-free MMI".
"""

from collections.abc import Iterable, Sequence

import torch
from einops import rearrange
from torch import Tensor
from torch.nn.functional import pad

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
    """The LF-MMI objective, log P(transcript | audio).

    It is the log sum over the numerator graph, which holds the transcript's paths, minus the log sum over the
    denominator graph, which holds all phone strings under a phone n-gram model.

    Args:
        topology: says which pdf each state of each phone emits.
        transcripts: the `alignment_graph` of every training utterance. The phone n-grams are counted in these.
        order: the order of the phone n-grams.
        boost: for boosted MMI, the margin by which the transcript should win in each frame where a competing path
            has another pdf.
    """

    def __init__(
        self, topology: Topology, transcripts: Iterable[PhoneGraph], order: int = 2, boost: float = 0
    ) -> None:
        self.topology, self.boost = topology, boost
        self.ngrams = PhoneNgrams(transcripts, order, topology.has_word_positions)
        self.denominator = compacted(topology.expand(self.ngrams.graph()))

    def graphs(self, transcripts: Sequence[PhoneGraph]) -> TransitionGraph:
        """Compile a batch of transcripts' phone graphs into numerator graphs, which can be used in every epoch."""
        return compile_batch(self.topology, [self.ngrams.weighted(graph) for graph in transcripts])

    def __call__(self, scores: Tensor, graphs: TransitionGraph, lengths: Tensor | None = None) -> Tensor:
        """Compute each utterance's log P(transcript | audio).

        Args:
            scores: (batch, frames, pdfs) log scores, or a segmental model's (batch, frames, durations, pdfs).
            graphs: the numerator graphs, from `graphs`.
            lengths: the (batch,) frames in each utterance; by default all.

        Returns:
            (batch,) log posteriors. Audio that is too short for its transcript gives -inf and no gradient.
        """
        scores = rivals = scores if scores.dtype == torch.float64 else scores.float()
        if scores.dim() == 4:
            return self._of_segments(scores, graphs, lengths)
        if self.boost:
            occupancy = kernel_posteriors(scores, graphs.graph, lengths).pdfs
            rivals = scores + self.boost * (occupancy.sum(2, keepdim=True) - occupancy)
        denominators = forward(rivals, self._denominator_for(scores).graph, lengths)
        return log_posteriors(forward(scores, graphs.graph, lengths), denominators)

    def _of_segments(self, scores: Tensor, graphs: TransitionGraph, lengths: Tensor | None) -> Tensor:
        rivals = scores
        if self.boost:
            occupancy = kernel_posteriors(scores, graphs.graph, lengths, segmental=True).pdfs
            rivals = scores + self.boost * _wrong_frames(occupancy)
        denominators = segmental_forward(rivals, self._denominator_for(scores).graph, lengths)
        return log_posteriors(segmental_forward(scores, graphs.graph, lengths), denominators)

    def of_evidence(
        self,
        evidence: Sequence[BatchEvidence],
        graphs: TransitionGraph,
        lengths: Tensor,
        scale: float,
        transition_weight: float,
    ) -> Tensor:
        """Compute the objective from a model's `batch_evidence`, with its transitions, durations and environments.

        `scale` is the acoustic scale, which multiplies all of those.
        """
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


def _wrong_frames(posteriors: Tensor) -> Tensor:
    """Count each segment's frames that belong to another pdf, from (batch, frames, durations, pdfs) posteriors."""
    durations = posteriors.shape[2]
    # A frame lies in the segments that end `later` frames after it, and are longer than that.
    longer = pad(posteriors.flip(2).cumsum(2).flip(2), (0, 0, 0, 0, 0, durations))
    occupancy = longer.unfold(1, posteriors.shape[1], 1).diagonal(0, 1, 2).sum(3)
    wrong = pad(occupancy.sum(1, keepdim=True) - occupancy, (durations - 1, 0)).unfold(2, durations, 1)
    return rearrange(wrong.flip(3).cumsum(3), "batch pdfs frames durations -> batch frames durations pdfs")


def log_posteriors(numerators: Tensor, denominators: Tensor) -> Tensor:
    return torch.where(numerators == -torch.inf, -torch.inf, numerators - denominators)
