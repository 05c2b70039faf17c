"""The GPU back end: Triton kernels that each hold a whole time loop, an utterance to a program."""

from typing import Any

import numpy as np
import torch
import triton
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels.results import BestPath, Posteriors
from artasr.kernels.triton.best_path import viterbi_kernel
from artasr.kernels.triton.layout import Arcs, States
from artasr.kernels.triton.sum_paths import backward_kernel, forward_kernel
from artasr.kernels.triton.tiles import NUM_WARPS

INTERPRETED = not isinstance(forward_kernel, triton.JITFunction)


def forward_backward(
    scores: Tensor, graph: Graph, lengths: Tensor, with_pdfs: bool, with_weights: bool
) -> Posteriors:
    """Sum over paths: total = logsumexp_s(alpha[T, s] + final[s]), and the posteriors from alpha + beta."""
    batch, frames, columns = scores.shape
    result = Posteriors.zeros(scores, graph, with_pdfs, with_weights)
    rows = frames + 1 if with_pdfs or with_weights else 2
    trellis = scores.new_empty(batch, rows, graph.num_states, dtype=torch.float64)
    totals = trellis.new_empty(batch)
    launch(forward_kernel, scores, graph, lengths, Arcs.incoming(graph), trellis, rows, totals)
    result.total.copy_(totals)
    if not (with_pdfs or with_weights):
        return result

    outgoing = Arcs.outgoing(graph)
    two_rows = trellis.new_empty(batch, 2, graph.num_states)
    counts = trellis.new_zeros(result.arcs.shape)
    for_arcs = (int(with_weights), counts)
    for_pdfs = (int(with_pdfs), *graph.pdfs.contiguous().sort(dim=1, stable=True), columns, result.pdfs)
    launch(backward_kernel, scores, graph, lengths, outgoing, trellis, totals, two_rows, *for_arcs, *for_pdfs)
    if with_weights:
        result.arcs.scatter_(1, outgoing.origins.expand(batch, -1), counts.to(scores.dtype))
        # The trellis now holds the state posteriors, each a row later than its frame.
        no_path = (totals == -torch.inf)[:, None]
        result.initial.copy_(trellis[:, 1].masked_fill(no_path, 0))
        result.final.copy_(
            trellis[torch.arange(batch, device=scores.device), lengths].masked_fill(no_path, 0)
        )
    return result


def viterbi(scores: Tensor, graph: Graph, lengths: Tensor) -> BestPath:
    """Maximise over paths, then walk back along the arcs that gave each maximum."""
    batch, frames, _ = scores.shape
    result = BestPath.empty(scores)
    two_rows = scores.new_empty(batch, 2, graph.num_states, dtype=torch.float64)
    backpointers = scores.new_empty(batch, frames, graph.num_states, dtype=torch.int32)
    launch(viterbi_kernel, scores, graph, lengths, Arcs.incoming(graph), two_rows, backpointers, *result)
    return result


def launch(kernel: Any, scores: Tensor, graph: Graph, lengths: Tensor, arcs: Arcs, *rest: Any) -> None:
    sizes = (len(graph), scores.shape[1], graph.num_states, graph.num_arcs, *scores.stride())
    arguments = (scores, lengths.contiguous(), States.of(graph), arcs, *sizes, *rest)
    # Triton launches on the current device, wherever the tensors are. Its interpreter computes with NumPy,
    # which would warn of every log(0).
    with torch.cuda.device_of(scores), np.errstate(all="ignore"):
        kernel[(len(scores),)](*arguments, num_warps=NUM_WARPS)
