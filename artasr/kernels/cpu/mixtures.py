"""The sparse Gaussian kernels, as functions of float32 tensors."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from artasr.graphs.state_graph import NO_TRANSITION, TransitionGraph
from artasr.kernels.cpu import corridor, gaussians
from artasr.kernels.cpu.simd import LANES
from artasr.kernels.cpu.threads import as_array, share_tasks, wide_enough

# The mixtures that were last prepared: enough for the usual streams.
_recent: deque[tuple[list[np.ndarray], gaussians.MixtureArrays]] = deque(maxlen=4)


def scores(features: Tensor, lengths: Tensor, columns: Tensor, mixtures: Sequence[Tensor]) -> Tensor:
    (batch, frames, _), count = features.shape, columns.shape[1]
    found = features.new_empty(batch, frames, max(count, LANES))
    inputs = (*map(as_array, (wide_enough(features), lengths, columns)), _arrays(*mixtures))
    share_tasks(gaussians.score_frames, batch * -(-frames // gaussians.CHUNK), *inputs, found.numpy())
    return found[..., :count].contiguous()


def statistics(
    features: Tensor, posteriors: Tensor, columns: Tensor, mixtures: Sequence[Tensor]
) -> list[Tensor]:
    """The counts, sums and squares."""
    values = as_array(wide_enough(posteriors))
    batch, frames, count = values.shape
    marks = np.zeros((batch, -(-frames // gaussians.CHUNK), count), np.int64)
    share_tasks(gaussians.mark_occupied, batch, values, marks)
    utterances, chunks, places = found = marks.nonzero()
    firsts = utterances * frames + chunks * gaussians.CHUNK
    runs = _runs(as_array(columns)[utterances, places], marks[found], firsts, firsts * count + places, count)
    return _accumulate(features, values.ravel(), runs, _arrays(*mixtures), mixtures[2].shape)


def expect_within(
    features: Tensor,
    graphs: TransitionGraph,
    lengths: Tensor,
    stays: Tensor,
    log_transitions: Tensor,
    mixtures: Sequence[Tensor],
) -> tuple[Tensor, Tensor, list[Tensor]]:
    """The totals, the transitions' counts and the mixtures' statistics, over the paths that keep to the `stays`."""
    (batch, frames, _), arrays = features.shape, _arrays(*mixtures)
    own_lengths, transcripts = as_array(lengths).clip(0, frames), _transcripts(graphs, log_transitions)
    stops = np.clip(stays[..., 1].numpy(), 0, own_lengths[:, None])
    firsts = np.clip(stays[..., 0].numpy(), 0, stops)
    vectors = np.where(firsts < stops, (stops - firsts - 1) // LANES + 2, 0).ravel()
    edges = np.append(0, vectors.cumsum())
    places = LANES * np.lib.stride_tricks.sliding_window_view(edges, stops.shape[1] + 1)[:: stops.shape[1]]
    results = totals, counts, posteriors, bits = (
        np.full(batch, -np.inf),
        np.zeros((batch, 1 + len(log_transitions))),
        np.empty(edges[-1] * LANES, np.float32),
        np.zeros(edges[-1], np.int64),
    )
    inputs = (
        as_array(wide_enough(features)),
        own_lengths,
        transcripts,
        corridor.Corridor(firsts, stops, places),
    )
    share_tasks(corridor.expect, batch, *inputs, arrays, results)

    (used,) = bits.nonzero()
    states = np.arange(len(vectors)).repeat(vectors)[used]
    starts = states // stops.shape[1] * frames + firsts.ravel()[states] + LANES * (used - edges[states])
    runs = _runs(transcripts.pdfs.ravel()[states], bits[used], starts, LANES * used, 1)
    moments = _accumulate(features, posteriors, runs, arrays, mixtures[2].shape)
    return torch.from_numpy(totals), torch.from_numpy(counts[totals > -np.inf, 1:].sum(0)), moments


def _transcripts(graphs: TransitionGraph, log_transitions: Tensor) -> corridor.Transcripts:
    graph, table = graphs.graph, np.exp(np.append(0.0, as_array(log_transitions)))
    on_arcs, on_ends = (
        as_array(own) - NO_TRANSITION for own in (graphs.arc_transitions, graphs.final_transitions)
    )
    initial, final, weights = (
        np.exp(as_array(own)).astype(np.float64) for own in (graph.initial, graph.final, graph.weights)
    )
    pdfs, sources, targets = map(as_array, (graph.pdfs, graph.sources, graph.targets))
    return corridor.Transcripts(
        initial, final * table[on_ends], pdfs, sources, targets, weights * table[on_arcs], on_arcs, on_ends
    )


def _runs(
    owners: np.ndarray, bits: np.ndarray, frames: np.ndarray, places: np.ndarray, stride: int
) -> gaussians.Runs:
    # NumPy sorts short integers by radix, which is faster.
    order = owners.astype(np.int16 if owners.max(initial=0) < 2**15 else np.int64).argsort(kind="stable")
    return gaussians.Runs(owners[order], bits[order], frames[order], places[order], stride)


def _accumulate(
    features: Tensor,
    posteriors: np.ndarray,
    runs: gaussians.Runs,
    arrays: gaussians.MixtureArrays,
    shape: Sequence[int],
) -> list[Tensor]:
    (count, room, dimensions), width = shape, arrays.centres.shape[1]
    counts, sums, squares = (
        np.zeros((count, room)),
        np.zeros((count, room, width)),
        np.zeros((count, room, width)),
    )
    inputs = as_array(wide_enough(features)), posteriors, runs, runs.owners.searchsorted(np.arange(count + 1))
    share_tasks(gaussians.accumulate, count, *inputs, arrays, (counts, sums, squares))
    return [
        torch.from_numpy(np.ascontiguousarray(one))
        for one in (counts, sums[..., :dimensions], squares[..., :dimensions])
    ]


def _arrays(*mixtures: Tensor) -> gaussians.MixtureArrays:
    """Comparing the parameters costs a tenth of preparing them, and no way of changing them gets past it."""
    parameters = list(map(as_array, mixtures))
    for seen, arrays in list(_recent):
        if all(map(np.array_equal, seen, parameters)):
            return arrays
    _recent.appendleft(([part.copy() for part in parameters], arrays := _prepared(*mixtures)))
    return arrays


def _prepared(
    sizes: Tensor, log_weights: Tensor, means: Tensor, log_variances: Tensor
) -> gaussians.MixtureArrays:
    used, dimensions = as_array(sizes).clip(1, means.shape[1]), means.shape[2]
    room, groups = used.max(), -(-used.max() // gaussians.GROUP)
    log_variances, constants = (
        log_variances[:, :room],
        np.zeros((len(used), groups * gaussians.GROUP), np.float32),
    )
    constants[:, :room] = as_array(
        log_weights[:, :room] - 0.5 * (log_variances.sum(2) + dimensions * math.log(2 * math.pi))
    )
    factors = np.empty((len(used), groups, dimensions, 2 * gaussians.GROUP), np.float32)
    centres = np.zeros((len(used), max(dimensions, LANES)), np.float32)
    arrays = gaussians.MixtureArrays(used, constants, centres, factors)
    gaussians.prepare(as_array(means), as_array(log_variances.neg().exp_()), arrays)
    return arrays
