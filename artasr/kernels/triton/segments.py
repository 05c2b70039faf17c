"""The GPU back end for semi-Markov paths. The kernel does what must go frame by frame, and torch the rest."""

from dataclasses import replace

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels.reference.segments import Trellis, for_each_utterance, posteriors
from artasr.kernels.results import BestSegments, Posteriors
from artasr.kernels.triton import launch
from artasr.kernels.triton.layout import Arcs
from artasr.kernels.triton.segment_paths import segment_kernel, walk_back_kernel


def forward_backward(
    scores: Tensor, graph: Graph, lengths: Tensor, with_pdfs: bool, with_weights: bool
) -> Posteriors:
    goes_back = with_pdfs or with_weights
    rows = scores.shape[1 if goes_back else 2]
    alpha, beta = _recurse(scores, graph, lengths, 1, rows), None
    if goes_back:
        mirrored = replace(graph, initial=graph.final, sources=graph.targets, targets=graph.sources)
        beta = _recurse(scores, mirrored, lengths, -1, rows)
    total, graph = _endings(alpha, graph, lengths).logsumexp(1), for_each_utterance(graph, len(scores))
    return posteriors(scores, graph, lengths, total, alpha, beta, with_pdfs, with_weights)


def viterbi(scores: Tensor, graph: Graph, lengths: Tensor) -> BestSegments:
    batch, frames, durations, _ = scores.shape
    result = BestSegments.empty(scores)
    pointers = [scores.new_empty(batch, frames, graph.num_states, dtype=torch.int32) for _ in range(2)]
    best, last = _endings(_recurse(scores, graph, lengths, 1, durations, *pointers), graph, lengths).max(1)
    result.best.copy_(torch.where(best == torch.inf, torch.nan, best))
    with torch.cuda.device_of(scores):
        walk_back_kernel[(batch,)](
            lengths * best.isfinite(), last, frames, graph.num_states, *pointers, *result[1:], num_warps=1
        )
    return result


def _recurse(
    scores: Tensor, graph: Graph, lengths: Tensor, direction: int, rows: int, *pointers: Tensor
) -> Trellis:
    shape = (len(scores), rows, graph.num_states)
    trellis = Trellis(*(scores.new_full(shape, -torch.inf, dtype=torch.float64) for _ in range(2)))
    rest = (scores.shape[2], direction, rows, *trellis, *(pointers or trellis), bool(pointers))
    launch(segment_kernel, scores, graph, lengths, Arcs.incoming(graph), *rest)
    return trellis


def _endings(trellis: Trellis, graph: Graph, lengths: Tensor) -> Tensor:
    batch, rows, _ = trellis.leaving.shape
    return trellis.leaving[torch.arange(batch, device=lengths.device), (lengths - 1) % rows] + graph.final
