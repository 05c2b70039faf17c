"""Forward-backward for several utterances in one graph, with an utterance in each lane.

The recursions run on scaled float32 probabilities, as Kaldi's do for the denominator of LF-MMI. An arc then costs one
instruction for all the utterances, however the graph is laid out. The two directions are separate tasks: each runs to
the middle, and then on through the other's half, where it finds the posteriors.

Both add a floor to every value, so no path is lost. What the floors add to a frame's sum of alpha times beta is at
most about 1. So if that sum is far above 1 in every frame, the result is exact. If not, the utterance is left for
other kernels.
"""

import math
import threading

import numpy as np
import torch

from artasr.kernels.cpu.columns import find_columns
from artasr.kernels.cpu.diagonals import GraphArrays, find_diagonals
from artasr.kernels.cpu.lanes.arcs import arrange_directions
from artasr.kernels.cpu.lanes.halves import Halves, sum_lanes
from artasr.kernels.cpu.lanes.recursion import SharedGraph
from artasr.kernels.cpu.simd import LANES
from artasr.kernels.cpu.threads import share_tasks

_FEWEST_ARCS = 300  # with fewer, the layout costs more than it saves
# A transcript has fewer. Its paths fall far behind, so its results would seldom be proven.
_ARCS_A_STATE = 3.5
_ARCS_A_DIAGONAL = 2  # that cost as much

_kept = threading.local()  # the trellis of a thread's largest call


def suits_lanes(graphs: GraphArrays, batch: int) -> bool:
    """Whether the batch shares a graph that is quicker arc by arc than by its diagonals."""
    (count, arcs), states = graphs.weights.shape, graphs.initial.shape[1]
    if count > 1 or arcs < max(_FEWEST_ARCS, _ARCS_A_STATE * states):
        return False
    # A diagonal holds at most LANES arcs, so half a group of utterances is always enough.
    is_enough = _ARCS_A_DIAGONAL * batch >= LANES
    return is_enough or arcs < _ARCS_A_DIAGONAL * batch * find_diagonals(graphs, 0).first[-1]


def sum_in_lanes(
    scores: np.ndarray, graphs: GraphArrays, lengths: np.ndarray, cells: int, results: tuple[np.ndarray, ...]
) -> np.ndarray:
    """Fill the arrays of `Posteriors`, with about `cells` values of the trellis in each thread.

    Returns:
        (B,) marks on the utterances whose results are not proven, and may be anything.
    """
    (batch, frames, columns), arcs = scores.shape, results[2]
    doubts = np.zeros((2, batch), bool)
    used, stride = (
        find_columns(graphs.pdfs[0], columns, frames * columns),
        min(1 << (batch - 1).bit_length(), LANES),
    )
    if (directions := arrange_directions(graphs, used.ranks, stride, merges=results[3].size == 0)) is None:
        return ~doubts[0]
    graph = SharedGraph(directions, used, graphs.final[0])
    half, width = (frames + 1) // 2, (len(directions[0].start) * stride // LANES + 3) * LANES
    span = min(half, max(cells // width, math.isqrt(half)))
    at_once = LANES * min(max(torch.get_num_threads() // 2, 1), math.ceil(batch / LANES))
    tasks = 2 * at_once // LANES
    spans = math.ceil(half / span) + 1
    rows, kept = np.split(_room(tasks * (span + spans) * width), [tasks * span * width])
    room = rows.reshape(tasks, span, width), kept.reshape(tasks, spans, width), np.zeros((tasks, LANES))
    results[0][:] = -np.inf
    for first in range(0, batch, at_once):
        own, size = slice(first, first + at_once), min(at_once, batch - first)
        halves = Halves(*(part[: 2 * math.ceil(size / LANES)] for part in room))
        counts = np.zeros((2, size, arcs.shape[1]))
        own_results, own_doubts = tuple(part[own] for part in results), np.zeros((2, size), bool)
        for is_second_half in (False, True):
            arguments = (graph, halves, is_second_half, own_results, counts, own_doubts)
            share_tasks(sum_lanes, len(halves.rows), scores[own], lengths[own], *arguments)
        arcs[own], doubts[:, own] = counts.sum(0), own_doubts
    return doubts[0] | doubts[1]


def _room(size: int) -> np.ndarray:
    """Give floats in which no vector straddles two cache lines. Fresh memory would take a third of a call's time."""
    if len(getattr(_kept, "room", ())) < size + LANES:
        _kept.room = np.empty(size + LANES, np.float32)
    first = -_kept.room.ctypes.data // _kept.room.itemsize % LANES
    return _kept.room[first : first + size]
