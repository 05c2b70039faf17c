"""The band of a trellis: the blocks of states that can lie on a complete path at each frame.

In a transcript's graph, the late states cannot be reached in the first frames, and the early ones cannot reach the
end in the last. That is about a third of the trellis.
"""

from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.diagonals import Diagonals, GraphArrays
from artasr.kernels.cpu.simd import LANES, element, inline

_NEVER = 2**62


class Band(NamedTuple):
    """What decides the band, for each block."""

    opens: np.ndarray  # the first frame at which a path can be in it or in a later block
    closes: np.ndarray  # the fewest frames that a path needs after it or an earlier block
    lowest: np.ndarray  # the first block from which arcs lead to it or to a later one
    highest: np.ndarray  # the one after the last from which arcs lead to it or to an earlier one


@kernel
def find_band(graphs: GraphArrays, index: int, diagonals: Diagonals) -> Band:
    sources, targets, weights = graphs.sources[index], graphs.targets[index], graphs.weights[index]
    blocks = len(diagonals.first) - 1
    opens = _fewest_arcs(graphs.initial[index], sources, targets, weights, blocks)
    closes = _fewest_arcs(graphs.final[index], targets, sources, weights, blocks)
    lowest, highest = np.full(blocks, 0), np.full(blocks, 0)
    for block in range(blocks):
        mirrored = blocks - 1 - block
        earlier, later = max(block - 1, 0), min(mirrored + 1, blocks - 1)
        opens[mirrored], closes[block] = (
            min(opens[mirrored], opens[later]),
            min(closes[block], closes[earlier]),
        )
        lowest[mirrored] = min(diagonals.reach[mirrored, 0], lowest[later] if block else blocks)
        highest[block] = max(diagonals.reach[block, 1], highest[earlier])
    return Band(opens, closes, lowest, highest)


@kernel
def _fewest_arcs(
    starts: np.ndarray, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, blocks: int
) -> np.ndarray:
    """Count the arcs from any start to each block, by breadth-first search."""
    latest_arc, earlier_arc = np.full(len(starts), -1), np.full(len(weights), -1)
    for arc in range(len(weights)):
        if weights[arc] != -np.inf and sources[arc] != targets[arc]:
            earlier_arc[arc], latest_arc[sources[arc]] = latest_arc[sources[arc]], arc
    distances, queue, fewest = np.full(len(starts), -1), np.full(len(starts), 0), np.full(blocks, _NEVER)
    done = queued = 0
    for state in range(min(len(starts), blocks * LANES)):
        if starts[state] != -np.inf:
            distances[state], queue[queued] = 0, state
            queued += 1
    while done < queued:
        state, done = queue[done], done + 1
        fewest[state // LANES], arc = min(fewest[state // LANES], distances[state]), latest_arc[state]
        while arc >= 0:
            if distances[targets[arc]] < 0:
                distances[targets[arc]], queue[queued] = distances[state] + 1, targets[arc]
                queued += 1
            arc = earlier_arc[arc]
    return fewest


@inline
def moved_on(band: Band, frame: int, length: int, low: int, high: int) -> tuple[int, int]:
    """Give the range of blocks at `frame`, from that at any earlier frame, or from (0, 0). It may be empty."""
    while high < len(band.opens) and element(band.opens, high) <= frame:
        high += 1
    while low < len(band.closes) and element(band.closes, low) >= length - frame:
        low += 1
    return low, high


@inline
def moved_back(band: Band, frame: int, length: int, low: int, high: int) -> tuple[int, int]:
    """Give the range of blocks at `frame`, from that at any later frame."""
    while high > 0 and element(band.opens, high - 1) > frame:
        high -= 1
    while low > 0 and element(band.closes, low - 1) < length - frame:
        low -= 1
    return low, high


@inline
def read_by(band: Band, low: int, high: int) -> tuple[int, int]:
    """Give the range of blocks from which arcs lead into this one."""
    return (element(band.lowest, low), element(band.highest, high - 1)) if low < high else (0, 0)


@inline
def close_row(
    band: Band, trellis: np.ndarray, row: int, frame: int, length: int, low: int, high: int, nothing: float
) -> tuple[int, int]:
    """Give the range of blocks at the next frame, and put `nothing` wherever they read this row outside its own."""
    next_low, next_high = moved_on(band, frame + 1, length, low, high)
    lowest, highest = read_by(band, next_low, next_high)
    fill_around(
        trellis, row, low, high, (lowest - 1, highest + 1), nothing
    )  # a diagonal sticks out of its block
    return next_low, next_high


@inline
def fill_around(
    values: np.ndarray, row: int, low: int, high: int, wanted: tuple[int, int], value: float
) -> None:
    """Fill the `wanted` blocks of a row that lie outside those from `low` to `high`."""
    for block in range(wanted[0], min(low, wanted[1])):
        simd.store(values, (row + block * LANES,), simd.filled(values, value))
    for block in range(max(high, wanted[0]), wanted[1]):
        simd.store(values, (row + block * LANES,), simd.filled(values, value))
