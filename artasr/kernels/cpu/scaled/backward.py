"""The backward pass, which visits only the blocks that have any posterior. Its betas are lower bounds."""

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.bands import fill_around, moved_back, moved_on, read_by
from artasr.kernels.cpu.columns import write_tile
from artasr.kernels.cpu.diagonals import MARGIN
from artasr.kernels.cpu.scaled.network import LEAST_EMISSION, TINY, Network, Room, along_diagonals
from artasr.kernels.cpu.simd import LANES, element, inline, inner, load, store

_RAISED_EMISSION = 2.0 ** (LEAST_EMISSION + 1)  # all that were raised lie below this
_LEAST_STAY = 2.0**-50  # the posterior from which a state counts as visited
# Unless stays are wanted, a posterior is dropped if it is below this divided by the number of cells in the trellis.
_DROPPED = 2.0**-21


@inner
def retreat(
    utterance: int,
    origin: int,
    start: int,
    length: int,
    norm: float,
    network: Network,
    room: Room,
    counts: np.ndarray,
    results: tuple[np.ndarray, ...],
) -> None:
    """beta[t, i] = sum_j weight[i, j] emission[t + 1, j] beta[t + 1, j], for a span of frames.

    The last frame's betas are scaled by `norm`, so that alpha times beta is the posterior throughout.
    """
    _, ((first, origins, _, _, pdfs), weights), columns, band = network
    span, trellis, scales, _, turned, _, emissions, fetched, betas, blocks, by_state, by_column = room
    _, pdf_posteriors, _, initial, final, stays = results
    states, width, stop = len(pdfs), len(pdfs) + MARGIN, min(start + span, length)
    band_low, band_high = moved_on(band, stop - 1, length, 0, 0)
    negligible = _LEAST_STAY if stays.size else _DROPPED / (length * states)
    later, stale = (blocks[0], blocks[1]), (blocks[2], blocks[3])
    for tile in range(start + (stop - start - 1) // LANES * LANES, start - 1, -LANES):
        frames, own = min(LANES, stop - tile), (tile - start) * len(columns.used)
        tile_low = tile_high = -1
        for place in range(0, len(columns.used) * LANES, LANES):
            store(turned, (place,), simd.where_above(load(emissions, (own + place,)), _RAISED_EMISSION))
        for t in range(tile + frames - 1, tile - 1, -1):
            band_low, band_high = moved_back(band, t, length, band_low, band_high)
            low, high = read_by(band, later[0], later[1]) if t < length - 1 else (band_low, band_high)
            low, high = max(low, band_low), min(high, band_high)
            if tile_low < 0:
                tile_low = tile_high = low
            while low < high and (low < tile_low or high > tile_high):
                block = tile_low - 1 if low < tile_low else tile_high
                simd.transpose((turned, 0, columns.ranks, block * LANES), (fetched, block * LANES, states))
                tile_low, tile_high = min(tile_low, block), max(tile_high, block + 1)

            row, emitted = (t - start + 1) * width + MARGIN, (t - tile) * states
            here, there = (t & 1) * width + MARGIN, (~t & 1) * width
            end = element(first, low)
            for block in range(low, high):
                begin, end, state = end, element(first, block + 1), block * LANES
                if t == length - 1:
                    beta = load(weights, (len(weights) - states + state,)) * norm
                else:
                    beta = along_diagonals(betas, there, origins, weights, begin, end)
                posterior = load(trellis, (row + state,)) * beta + TINY
                emission = simd.converted(load(fetched, (emitted + state,)), trellis)
                store(betas, (here + state,), simd.where_keys_above(posterior, negligible, beta) * emission)
                posterior = simd.where_above(posterior, negligible)
                store(by_state, (emitted + state,), simd.converted(posterior, by_state))
            fill_around(betas, here, low, high, stale, 0.0)
            while low < high and not simd.any_above(load(betas, (here + low * LANES,)), 0.0):
                low += 1
            while low < high and not simd.any_above(load(betas, (here + (high - 1) * LANES,)), 0.0):
                high -= 1
            later, stale = (low, high), later
            for place in range(
                here + low * LANES, here + high * LANES if t == tile + frames - 1 else 0, LANES
            ):
                store(betas, (place,), load(betas, (place,)) * element(scales, (tile - start) // LANES))

            for block in range(low, high if counts.size and t < length - 1 else 0):
                keys = simd.converted(load(by_state, (emitted + block * LANES,)), trellis)
                alpha = simd.where_keys_above(keys, 0.0, load(trellis, (row + block * LANES,)))
                for diagonal in range(element(first, block), element(first, block + 1)):
                    place = diagonal * LANES
                    onward = load(betas, (there + element(origins, diagonal),)) * load(weights, (place,))
                    store(counts, (place,), alpha * onward + load(counts, (place,)))
            if stays.size or t == 0 or t == length - 1:
                _note_states(
                    by_state,
                    emitted,
                    low,
                    high,
                    t,
                    length,
                    initial[utterance],
                    final[utterance],
                    stays[utterance],
                )

        for state in range(tile_low * LANES, tile_high * LANES, LANES):
            simd.add_transposed((by_state, state, states), (by_column, 0, columns.places, state))
            for frame in range(LANES):
                store(by_state, (frame * states + state,), simd.filled(by_state, 0.0))
        if pdf_posteriors.size:
            if len(columns.runs) * LANES < columns.width:
                zero_frames(pdf_posteriors[utterance], tile, tile + frames)
            write_tile(by_column, columns, pdf_posteriors, origin + tile, frames)
        for number in range(len(columns.used)):
            store(by_column, (element(columns.used, number),), simd.filled(by_column, 0.0))
    blocks[0], blocks[1], blocks[2], blocks[3] = later + stale


@inner
def _note_states(
    by_state: np.ndarray,
    row: int,
    low: int,
    high: int,
    t: int,
    length: int,
    initial: np.ndarray,
    final: np.ndarray,
    stays: np.ndarray,
) -> None:
    """Put a frame's posteriors into those of an utterance's results that were asked for."""
    for block in range(low, high):
        found = simd.lanes_above(load(by_state, (row + block * LANES,)), 0.0)
        while found:
            state, found = block * LANES + simd.lowest_bit(found), found & found - 1
            if state < len(stays):
                stays[state, 0], stays[state, 1] = t, max(stays[state, 1], t + 1)
            if t == 0 and state < len(initial):
                initial[state] = by_state[row + state]
            if t == length - 1 and state < len(final):
                final[state] = by_state[row + state]


@inline
def zero_frames(posteriors: np.ndarray, start: int, stop: int) -> None:
    for t in range(start, stop):
        for column in range(0, posteriors.shape[1], LANES):
            store(posteriors, (t, min(column, posteriors.shape[1] - LANES)), simd.filled(posteriors, 0.0))
