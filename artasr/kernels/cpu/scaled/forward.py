"""The forward pass, whose alphas are upper bounds."""

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.bands import close_row, moved_on
from artasr.kernels.cpu.columns import read_tile, scaled_emissions
from artasr.kernels.cpu.diagonals import MARGIN
from artasr.kernels.cpu.scaled.network import (
    FLOOR,
    HIGHEST_EMISSION,
    LEAST_EMISSION,
    TOP,
    Network,
    Room,
    along_diagonals,
)
from artasr.kernels.cpu.simd import LANES, element, inline, inner, load, maximum, store


@inner
def advance(scores: np.ndarray, origin: int, start: int, length: int, network: Network, room: Room) -> float:
    """alpha[t, j] = emission[t, j] sum_i alpha[t - 1, i] weight[i, j], into row t - start + 1, for a span of frames.

    Returns the exponent that the scaling took out, or NaN if the scores are out of range.
    """
    ((first, origins, _, _, pdfs), weights), _, columns, band = network
    span, trellis, scales, kept, turned, shifts, emissions, fetched = room[:8]
    states, width, stop = len(pdfs), len(pdfs) + MARGIN, min(start + span, length)
    simd.copy(kept, start // span * width, trellis, 0, width if start else 0)
    store(trellis, (width,), simd.filled(trellis, 0.0))
    exponent, (low, high) = 0.0, moved_on(band, start, length, 0, 0)
    for tile in range(start, stop, LANES):
        frames, own = min(LANES, stop - tile), (tile - start) * len(columns.used)
        read_tile(scores, origin + tile, frames, columns, turned)
        found = scaled_emissions(turned, columns, HIGHEST_EMISSION, LEAST_EMISSION, emissions, own)
        store(shifts, (0,), found + HIGHEST_EMISSION)
        last_high = moved_on(band, tile + frames - 1, length, low, high)[1]
        for state in range(low * LANES, last_high * LANES, LANES):
            simd.transpose((emissions, own, columns.ranks, state), (fetched, state, states))
        for t in range(tile, tile + frames):
            row, emitted = (t - start) * width, (t - tile) * states
            after, end = row + width + MARGIN, element(first, low)
            for block in range(low, high):
                begin, end, state = end, element(first, block + 1), block * LANES
                if t == 0:
                    arriving = load(weights, (len(weights) - 2 * states + state,)) * 2.0**TOP
                else:
                    arriving = along_diagonals(trellis, row, origins, weights, begin, end)
                emission = simd.converted(load(fetched, (emitted + state,)), trellis)
                store(trellis, (after + state,), arriving * emission + FLOOR)
            if t == tile + frames - 1:
                gained, scale = _rescale(trellis, after + low * LANES, after + high * LANES)
                exponent, scales[(tile - start) // LANES] = exponent - gained, scale
            low, high = close_row(band, trellis, after, t, length, low, high, 0.0)
            exponent += element(shifts, t - tile)
    return exponent


@inline
def _rescale(trellis: np.ndarray, start: int, stop: int) -> tuple[float, float]:
    """Bring the largest of these alphas to 2^TOP, by a power of two. Give its exponent, and the power."""
    top = simd.filled(trellis, 1.0)
    for place in range(start, stop, LANES):
        top = maximum(top, load(trellis, (place,)))
    gained = simd.filled(trellis, TOP) - simd.split(simd.filled(trellis, simd.lane_maximum(top)))[1]
    for place in range(start, stop, LANES):
        store(trellis, (place,), load(trellis, (place,)) * simd.two_to(gained) + FLOOR)
    return simd.first_lane(gained), simd.first_lane(simd.two_to(gained))
