"""A graph's arcs as diagonals of its transition matrix, so that the recursions need no gathers.

States are taken in blocks of LANES. A diagonal holds the arcs into one block that span the same number
of states, so their sources are neighbours too and come in one load. A left-to-right graph has two or
three full diagonals a block, so they are taken in groups of three, filled up with empty ones. At worst each
arc has its own, which costs what scalar code would.
"""

from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu.simd import LANES, aligned

MARGIN = LANES  # unreachable states on both sides of a trellis row, for diagonals that stick out
GROUP = 3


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
    # (blocks, 4) the range of blocks that a block's arcs come from; the first that it or a later block leads to; and
    # the one after the last that it or an earlier block leads to.
    reach: np.ndarray
    slots: np.ndarray  # (A,) diagonal * LANES + lane for each arc, or -1 for an absent one
    pdfs: np.ndarray  # (blocks * LANES,)


@kernel
def find_diagonals(graphs: GraphArrays, index: int) -> Diagonals:
    """Lay out one graph of the batch. Trailing states that no path can enter, such as padding, are dropped."""
    sources, targets, weights = graphs.sources[index], graphs.targets[index], graphs.weights[index]
    initial, own_pdfs, states = graphs.initial[index], graphs.pdfs[index], 1
    for state in range(len(initial)):
        if initial[state] != -np.inf:
            states = state + 1
    latest_arc = np.full(len(initial) // LANES + 1, -1)  # heads a linked list for each block
    earlier_arc = np.full(len(weights), -1)
    for arc in range(len(weights)):
        if weights[arc] != -np.inf:
            states = max(states, max(sources[arc], targets[arc]) + 1)
            earlier_arc[arc] = latest_arc[targets[arc] // LANES]
            latest_arc[targets[arc] // LANES] = arc

    blocks = (states + LANES - 1) // LANES
    first = np.full(blocks + 1, 0)
    origins = np.full(len(weights) + GROUP * blocks, 0)
    reach = np.full((blocks, 4), 0)
    for block in range(blocks):
        reach[block, 2], reach[block, 3] = block, block + 1
    slots = np.full(len(weights), -1)
    lanes_taken = np.full(len(origins), 0)
    diagonal_from = np.full(states + MARGIN, -1)
    count = 0
    for block in range(blocks):
        arc, lowest, highest = latest_arc[block], block, block
        while arc >= 0:
            lowest, highest = min(lowest, sources[arc] // LANES), max(highest, sources[arc] // LANES)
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
        while count == first[block] or count % GROUP:
            origins[count] = MARGIN + block * LANES
            count += 1
        first[block + 1], reach[block, 0], reach[block, 1] = count, lowest, highest + 1
        reach[highest, 2], reach[lowest, 3] = min(reach[highest, 2], block), max(reach[lowest, 3], block + 1)

    for block in range(1, blocks):  # which spreads those two to the blocks between
        reach[block, 3] = max(reach[block, 3], reach[block - 1, 3])
        reach[blocks - 1 - block, 2] = min(reach[blocks - 1 - block, 2], reach[blocks - block, 2])
    pdfs = np.full(blocks * LANES, 0)
    for state in range(len(pdfs)):
        pdfs[state] = own_pdfs[min(state, states - 1)]
    return Diagonals(first, origins, reach, slots, pdfs)


@kernel
def arrange_weights(graphs: GraphArrays, index: int, diagonals: Diagonals) -> np.ndarray:
    """Give float64 rows of LANES weights: one a diagonal, then one a block of initial, then of final."""
    arc_slots, states = diagonals.first[-1] * LANES, len(diagonals.pdfs)
    slots, weights, initial, final = (
        diagonals.slots,
        graphs.weights[index],
        graphs.initial[index],
        graphs.final[index],
    )
    rows = aligned(arc_slots + 2 * states, np.full(0, 0.0))
    for slot in range(len(rows)):
        rows[slot] = -np.inf
    for arc in range(len(slots)):
        if slots[arc] >= 0:
            rows[slots[arc]] = weights[arc]
    for state in range(min(states, len(initial))):
        rows[arc_slots + state], rows[arc_slots + states + state] = initial[state], final[state]
    return rows
