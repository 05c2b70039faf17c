"""The CPU back end: numba kernels on vector instructions."""

import math

import numpy as np
import torch
from torch import Tensor

from artasr.compiling import plain_kernel
from artasr.graphs import Graph
from artasr.kernels.cpu.best_path import best_paths
from artasr.kernels.cpu.diagonals import GraphArrays
from artasr.kernels.cpu.lanes import suits_lanes, sum_in_lanes
from artasr.kernels.cpu.scaled import sum_scaled_paths
from artasr.kernels.cpu.simd import LANES, element
from artasr.kernels.cpu.sum_paths import sum_paths
from artasr.kernels.cpu.threads import as_array, share_tasks, wide_enough
from artasr.kernels.indices import check_indices
from artasr.kernels.results import BestPath, Posteriors

TRELLIS_CELLS = 2**24  # frames times states that a thread holds at once

Arrays = tuple[np.ndarray, GraphArrays, np.ndarray]  # scores, graphs and lengths


def forward_backward(
    scores: Tensor, graph: Graph, lengths: Tensor, with_pdfs: bool, with_weights: bool
) -> Posteriors:
    return Posteriors(*_tensors(posterior_arrays(scores, graph, lengths, with_pdfs, with_weights), scores))


def posterior_arrays(
    scores: Tensor, graph: Graph, lengths: Tensor, with_pdfs: bool, with_weights: bool
) -> tuple[np.ndarray, ...]:
    """Give the parts of `Posteriors` as arrays."""
    results = _sum(_checked_arrays(scores, graph, lengths), with_pdfs, with_weights, False)
    if scores.shape[2] < LANES:
        return results[0], np.ascontiguousarray(results[1][..., : scores.shape[2]]), *results[2:5]
    return results[:5]


def stays(scores: Tensor, graph: Graph, lengths: Tensor) -> np.ndarray:
    """(B, S, 2) ranges of the frames in which each state has a posterior above exp(-35).

    All are empty for an utterance that has no path.
    """
    return _sum(_checked_arrays(scores, graph, lengths), False, False, with_stays=True)[-1]


def _sum(inputs: Arrays, with_pdfs: bool, with_weights: bool, with_stays: bool) -> tuple[np.ndarray, ...]:
    """Give the arrays of `Posteriors`, and the stays. Each utterance gets the quickest kernel that is exact for it."""
    scores, graphs, lengths = inputs
    (batch, frames, columns), states, dtype = scores.shape, graphs.initial.shape[1], scores.dtype
    is_single = scores.itemsize == 4
    in_lanes = is_single and not with_stays and suits_lanes(graphs, batch)
    no_counts = np.empty((batch, 0), dtype)
    results = (
        np.empty(batch, dtype),
        (np.empty if is_single and not in_lanes else np.zeros)((batch, frames * with_pdfs, columns), dtype),
        np.zeros((batch, graphs.weights.shape[1]), dtype) if with_weights else no_counts,
        np.zeros((batch, states), dtype) if with_weights else no_counts,
        np.zeros((batch, states), dtype) if with_weights else no_counts,
        np.zeros((batch, states * with_stays, 2), np.int32),
    )
    span, pending = _span(frames, states), np.array([True] * batch)
    if is_single:
        if in_lanes:
            pending = sum_in_lanes(*inputs, TRELLIS_CELLS, results)
            if not _cleared(results, pending):
                return results
        share_tasks(sum_scaled_paths, batch, *inputs, span, results, pending)
        if not _cleared(results, pending):
            return results
    goes_back = with_pdfs or with_weights or with_stays
    share_tasks(sum_paths, batch, *inputs, span if goes_back else min(span, 64), results, pending)
    for row in np.flatnonzero(pending):
        own = (part[row % len(part), None] for part in graphs)
        graph = GraphArrays(*(part.astype(np.float64) if part.dtype == dtype else part for part in own))
        precise = scores[row, None].astype(np.float64), graph, lengths[row, None]
        for part, again in zip(results, _sum(precise, with_pdfs, with_weights, with_stays), strict=True):
            with np.errstate(over="ignore"):
                part[row] = again[0]
    for row in np.flatnonzero(np.isnan(results[0])):  # so that a gradient scaler sees the overflow
        results[1][row, : lengths[row]] = np.nan
    return results


def _cleared(results: tuple[np.ndarray, ...], pending: np.ndarray) -> bool:
    """Make the pending utterances' results zeros again, and tell whether there are any."""
    if True not in pending.tolist():
        return False
    for part in results:
        part[pending] = 0
    return True


def viterbi(scores: Tensor, graph: Graph, lengths: Tensor) -> BestPath:
    inputs, (batch, frames, _) = _checked_arrays(scores, graph, lengths), scores.shape
    results = np.empty(batch, inputs[0].dtype), np.empty((batch, frames), np.int64)
    share_tasks(best_paths, batch, *inputs, _span(frames, graph.num_states), *results)
    return BestPath(*_tensors(results, scores))


def _checked_arrays(scores: Tensor, graph: Graph, lengths: Tensor) -> Arrays:
    inputs = input_arrays(wide_enough(scores), graph, lengths)
    if not _indices_fit(inputs[1], inputs[2], *scores.shape[1:]):
        check_indices(scores, graph, lengths)  # which is slower, and says what is wrong
    return inputs


@plain_kernel
def _indices_fit(graphs: GraphArrays, lengths: np.ndarray, frames: int, columns: int) -> bool:
    signs, last_state = 0, graphs.pdfs.shape[1] - 1
    for utterance in range(len(lengths)):
        signs |= element(lengths, utterance) | frames - element(lengths, utterance)
    for state in range(graphs.pdfs.size):
        signs |= element(graphs.pdfs, state) | columns - 1 - element(graphs.pdfs, state)
    for arc in range(graphs.sources.size):
        source, target = element(graphs.sources, arc), element(graphs.targets, arc)
        signs |= source | target | last_state - source | last_state - target
    return signs >= 0


def input_arrays(scores: Tensor, graph: Graph, lengths: Tensor) -> Arrays:
    parts = (graph.initial, graph.final, graph.pdfs, graph.sources, graph.targets, graph.weights)
    return as_array(scores), GraphArrays(*map(as_array, parts)), as_array(lengths)


def _tensors(arrays: tuple[np.ndarray, ...], like: Tensor) -> list[Tensor]:
    tensors = list(map(torch.from_numpy, arrays))
    return tensors if like.is_cpu else [tensor.to(like.device) for tensor in tensors]


def _span(frames: int, states: int) -> int:
    """Frames in the trellis: all if they fit, and never below the square root, where memory is least."""
    return min(frames, max(TRELLIS_CELLS // states, math.isqrt(frames)))
