"""What the two passes share: the scale of their numbers, the graph's layout and their memory."""

from typing import Any, NamedTuple

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.bands import Band
from artasr.kernels.cpu.columns import Columns
from artasr.kernels.cpu.diagonals import GROUP, Diagonals
from artasr.kernels.cpu.simd import LANES, element, inline, load

# Alphas are float64, between FLOOR and about 2^TOP, which is 1,200 nats. Emissions are float32, and span 165 nats.
# The weights are divided by 2^HIGHEST_EMISSION, which cancels that of the emissions.
TOP, FLOOR = 880.0, 2.0**-850
HIGHEST_EMISSION, LEAST_EMISSION = 120.0, -120.0  # exponents
TINY = 2.0**-200  # added to products, so that none is a slow subnormal number


class Side(NamedTuple):
    """A graph's arcs, by the states that they enter or by those that they leave. The weights are probabilities."""

    diagonals: Diagonals
    weights: np.ndarray


class Network(NamedTuple):
    incoming: Side
    outgoing: Side
    columns: Columns
    band: Band


class Room(NamedTuple):
    """One thread's memory. The backward pass leaves `by_state` and `by_column` as zeros."""

    span: int
    trellis: np.ndarray  # rows of alphas, where one row's right margin is the next one's left
    scales: np.ndarray  # the factor by which each tile's last row was scaled
    kept: np.ndarray  # the last row of each span
    # A tile's scores, by column. On the way back, its emissions, with zeros for those that were raised.
    turned: np.ndarray
    shifts: np.ndarray  # the exponents that its frames' emissions were divided by
    emissions: np.ndarray  # each tile's, by used column
    fetched: np.ndarray  # one tile's, by frame and state
    betas: np.ndarray  # of an even and an odd frame, times its emissions
    blocks: np.ndarray  # the range of those that have any posterior, at the last two frames
    by_state: np.ndarray  # a tile's posteriors
    by_column: np.ndarray  # the same, turned


@inline
def along_diagonals(
    values: np.ndarray, row: int, origins: np.ndarray, weights: np.ndarray, begin: int, end: int
) -> Any:
    total, first = _along_group(values, row, origins, weights, begin), begin + GROUP
    while first < end:
        total, first = total + _along_group(values, row, origins, weights, first), first + GROUP
    return total


@inline
def _along_group(values: np.ndarray, row: int, origins: np.ndarray, weights: np.ndarray, first: int) -> Any:
    a, b, c = simd.load_three(weights, first * LANES)
    return (
        load(values, (row + element(origins, first),)) * a
        + load(values, (row + element(origins, first + 1),)) * b
        + load(values, (row + element(origins, first + 2),)) * c
    )
