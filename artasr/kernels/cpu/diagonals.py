"""A graph's arcs as diagonals of its transition matrix, so that the recursions need no gathers.

States are taken in blocks of LANES. A diagonal holds the arcs into one block that span the same number
of states, so their sources are neighbours too and come in one load. A left-to-right graph has two or
three full diagonals a block. At worst each arc has its own, which costs what scalar code would.
"""

from typing import NamedTuple

import numpy as np

from artasr.kernels.cpu.simd import LANES
from artasr.kernels.cpu.threads import kernel

MARGIN = LANES  # unreachable states on both sides of a trellis row, for diagonals that stick out


class GraphArrays(NamedTuple):
    """A `Graph` as contiguous numpy arrays."""

    initial: np.ndarray
    final: np.ndarray
    pdfs: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray


class Diagonals(NamedTuple):
    first: np.ndarray  # (blocks + 1,) block k has diagonals first[k] to first[k + 1] - 1
    origins: np.ndarray  # (diagonals,) where in a trellis row the source of lane 0 is
    slots: np.ndarray  # (A,) diagonal * LANES + lane for each arc, or -1 for an absent one
    pdfs: np.ndarray  # (blocks * LANES,)


@kernel
def find_diagonals(graphs: GraphArrays, index: int) -> Diagonals:
    """Lay out one graph of the batch. Trailing states that no path can enter, such as padding, are dropped."""
    sources, targets, weights = graphs.sources[index], graphs.targets[index], graphs.weights[index]
    states = 1
    for state in range(graphs.initial.shape[1]):
        if graphs.initial[index, state] != -np.inf:
            states = state + 1
    latest_arc = np.full(graphs.initial.shape[1] // LANES + 1, -1)  # heads a linked list for each block
    earlier_arc = np.full(len(weights), -1)
    for arc in range(len(weights)):
        if weights[arc] != -np.inf:
            states = max(states, max(sources[arc], targets[arc]) + 1)
            earlier_arc[arc] = latest_arc[targets[arc] // LANES]
            latest_arc[targets[arc] // LANES] = arc

    blocks = (states + LANES - 1) // LANES
    first = np.full(blocks + 1, 0)
    origins = np.full(len(weights), 0)
    slots = np.full(len(weights), -1)
    lanes_taken = np.full(len(weights), 0)
    diagonal_from = np.full(states + MARGIN, -1)
    count = 0
    for block in range(blocks):
        arc = latest_arc[block]
        while arc >= 0:
            lane = targets[arc] % LANES
            origin = MARGIN + sources[arc] - lane
            diagonal = diagonal_from[origin]
            if diagonal < first[block] or lanes_taken[diagonal] >> lane & 1:  # taken by a parallel arc
                diagonal = diagonal_from[origin] = count
                origins[diagonal] = origin
                count += 1
            lanes_taken[diagonal] |= 1 << lane
            slots[arc] = diagonal * LANES + lane
            arc = earlier_arc[arc]
        first[block + 1] = count

    pdfs = np.full(blocks * LANES, 0)
    for state in range(len(pdfs)):
        pdfs[state] = graphs.pdfs[index, min(state, states - 1)]
    return Diagonals(first, origins, slots, pdfs)


@kernel
def arrange_weights(graphs: GraphArrays, index: int, diagonals: Diagonals) -> np.ndarray:
    """Give float64 rows of LANES weights: one a diagonal, then one a block of initial, then of final."""
    arc_slots, states = diagonals.first[-1] * LANES, len(diagonals.pdfs)
    rows = np.full(arc_slots + 2 * states, -np.inf)
    for arc in range(len(diagonals.slots)):
        if diagonals.slots[arc] >= 0:
            rows[diagonals.slots[arc]] = graphs.weights[index, arc]
    for state in range(min(states, graphs.initial.shape[1])):
        rows[arc_slots + state] = graphs.initial[index, state]
        rows[arc_slots + states + state] = graphs.final[index, state]
    return rows
