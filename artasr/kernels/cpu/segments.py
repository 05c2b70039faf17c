"""The CPU back end for semi-Markov paths."""

import math

import numpy as np
import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels import cpu
from artasr.kernels.cpu.segment_paths import segment_paths
from artasr.kernels.cpu.threads import share_tasks, wide_enough
from artasr.kernels.results import BestSegments, Posteriors


def forward_backward(
    scores: Tensor, graph: Graph, lengths: Tensor, with_pdfs: bool, with_weights: bool
) -> Posteriors:
    device, columns, scores = scores.device, scores.shape[3], wide_enough(scores.cpu())
    result = Posteriors.zeros(scores, graph, False, with_weights)
    if with_pdfs:  # NumPy's zeros come in large pages, and are not written twice
        result = result._replace(pdfs=torch.from_numpy(np.zeros(scores.shape, result.total.numpy().dtype)))
    _run(scores, graph, lengths, result.total, result, BestSegments.empty(scores[:, :0]))
    for row in np.flatnonzero(result.total.isnan()):  # so that a gradient scaler sees the overflow
        result.pdfs[row, : int(lengths[row])] = math.nan
    result = result._replace(pdfs=result.pdfs[..., :columns].contiguous())
    return Posteriors(*(part.to(device) for part in result))


def viterbi(scores: Tensor, graph: Graph, lengths: Tensor) -> BestSegments:
    device, scores = scores.device, wide_enough(scores.cpu())
    result = BestSegments.empty(scores)
    _run(scores, graph, lengths, result.best, Posteriors.zeros(scores, graph, False, False), result)
    return BestSegments(*(part.to(device) for part in result))


def _run(
    scores: Tensor, graph: Graph, lengths: Tensor, totals: Tensor, gradients: Posteriors, paths: BestSegments
) -> None:
    _, frames, durations, _ = scores.shape
    # A block has three tables, and one of sqrt(frames * durations) takes least memory with what is saved.
    span = min(frames, max(cpu.TRELLIS_CELLS // (4 * graph.num_states), math.isqrt(frames * durations)))
    outputs = (tuple(part.numpy() for part in result[1:]) for result in (gradients, paths))
    share_tasks(
        segment_paths, len(scores), *cpu.input_arrays(scores, graph, lengths), span, totals.numpy(), *outputs
    )
