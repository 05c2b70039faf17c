"""The CPU back end: numba kernels on vector instructions, an utterance to a thread."""

import math

import numpy as np
import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels.cpu.best_path import best_paths
from artasr.kernels.cpu.diagonals import GraphArrays
from artasr.kernels.cpu.sum_paths import sum_paths
from artasr.kernels.cpu.threads import as_array, share_tasks, wide_enough
from artasr.kernels.results import BestPath, Posteriors

TRELLIS_CELLS = 2**24  # frames times states that a thread holds at once


def forward_backward(
    scores: Tensor, graph: Graph, lengths: Tensor, with_pdfs: bool, with_weights: bool
) -> Posteriors:
    device, columns, scores = scores.device, scores.shape[2], wide_enough(scores.cpu())
    result = Posteriors.zeros(scores, graph, with_pdfs, with_weights)
    needs_float64 = np.zeros(len(scores), bool)
    span = _span(scores, graph) if with_pdfs or with_weights else min(_span(scores, graph), 64)
    outputs = (*(part.numpy() for part in result), np.zeros((len(scores), 0, 2), np.int32))
    share_tasks(sum_paths, len(scores), *input_arrays(scores, graph, lengths), span, outputs, needs_float64)

    for row in np.flatnonzero(needs_float64):
        own_graph = Graph(*(getattr(graph, name)[row % len(graph), None] for name in GraphArrays._fields))
        own_graph = own_graph.to("cpu", torch.float64)
        again = forward_backward(
            scores[row, None].double(), own_graph, lengths[row, None], with_pdfs, with_weights
        )
        for part, precise in zip(result, again, strict=True):
            part[row] = precise[0]
    for row in np.flatnonzero(np.isnan(outputs[0])):  # so that a gradient scaler sees the overflow
        outputs[1][row, : int(lengths[row])] = np.nan
    result = result._replace(pdfs=result.pdfs[..., :columns].contiguous())
    return Posteriors(*(part.to(device) for part in result))


def stays(scores: Tensor, graph: Graph, lengths: Tensor) -> np.ndarray:
    """(B, S, 2) ranges of the frames in which each state has a posterior above exp(-35).

    All are empty for an utterance that has no path, or that float32 cannot hold.
    """
    scores, found = wide_enough(scores), np.zeros((len(scores), graph.num_states, 2), np.int32)
    outputs = (*(part.numpy() for part in Posteriors.zeros(scores, graph, False, False)), found)
    inputs = input_arrays(scores, graph, lengths)
    share_tasks(sum_paths, len(scores), *inputs, _span(scores, graph), outputs, np.zeros(len(scores), bool))
    return found


def viterbi(scores: Tensor, graph: Graph, lengths: Tensor) -> BestPath:
    device, scores = scores.device, wide_enough(scores.cpu())
    result = BestPath.empty(scores)
    outputs = (part.numpy() for part in result)
    share_tasks(
        best_paths, len(scores), *input_arrays(scores, graph, lengths), _span(scores, graph), *outputs
    )
    return BestPath(*(part.to(device) for part in result))


def input_arrays(scores: Tensor, graph: Graph, lengths: Tensor) -> tuple[np.ndarray, GraphArrays, np.ndarray]:
    graph_arrays = GraphArrays(*(as_array(getattr(graph, name)) for name in GraphArrays._fields))
    return as_array(scores), graph_arrays, as_array(lengths)


def _span(scores: Tensor, graph: Graph) -> int:
    """Frames in the trellis: all if they fit, and never below the square root, where memory is least."""
    frames = scores.shape[1]
    return min(frames, max(TRELLIS_CELLS // graph.num_states, math.isqrt(frames)))
