"""Forward-backward on probabilities that are scaled frame by frame, with a proof that the scaling lost nothing.

Scaling is the quick way, but it loses a path that falls too far behind, even if no other can finish. So the forward
pass adds a floor to every alpha, which makes its total an upper bound. The backward pass drops what is negligible,
which makes its total a lower bound. If the two agree, the result is exact. If not, the utterance is left for
`sum_paths`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.bands import Band, close_row, fill_around, find_band, moved_back, moved_on, read_by
from artasr.kernels.cpu.columns import Columns, find_columns, read_tile, scaled_emissions, write_tile
from artasr.kernels.cpu.diagonals import (
    GROUP,
    MARGIN,
    Diagonals,
    GraphArrays,
    arrange_weights,
    find_diagonals,
)
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, store
from artasr.kernels.cpu.threads import next_pending

# Alphas are float64, between _FLOOR and about 2^_TOP, which is 1,100 nats. Emissions are float32, and span 165 nats.
_TOP, _FLOOR = 740.0, 2.0**-880
_HIGHEST_EMISSION, _LEAST_EMISSION = 120.0, -120.0  # exponents
_RAISED_EMISSION = 2.0 ** (_LEAST_EMISSION + 1)  # all that were raised lie below this
_WIDEST_WEIGHT = 120.0  # an exponent
_NEGLIGIBLE = 2.0**-50  # a posterior
_TINY = 2.0**-200  # added to products, so that none is a slow subnormal number
_AGREEMENT = 1e-7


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
    scales: np.ndarray  # the factor of each row. That of the next is known first
    kept: np.ndarray  # the last row of each span, and the next one's factor
    turned: np.ndarray  # a tile's scores, by column
    shifts: np.ndarray  # the exponents that its frames' emissions were divided by
    emissions: np.ndarray  # each tile's, by used column
    fetched: np.ndarray  # one tile's, by frame and state
    betas: np.ndarray  # of an even and an odd frame, times its emissions and its factor
    blocks: np.ndarray  # the range of those that have any posterior, at the last two frames
    by_state: np.ndarray  # a tile's posteriors
    by_column: np.ndarray  # the same, turned


@kernel
def sum_scaled_paths(
    counter: np.ndarray,
    scores: np.ndarray,
    graphs: GraphArrays,
    lengths: np.ndarray,
    span: int,
    results: tuple[np.ndarray, ...],
    pending: np.ndarray,
) -> None:
    """Do what `sum_paths` does, for float32. The pdfs' posteriors need not be zeros at first.

    An utterance that stays pending may have any values in `results`.
    """
    (_, frames, columns), states, doubles = scores.shape, graphs.initial.shape[1], np.full(span + 1, 0.0)
    widest = (states // LANES + 1) * LANES + 2 * MARGIN
    room = Room(
        span,
        simd.aligned((span + 2) * widest, doubles),
        doubles,
        simd.aligned(((frames - 1) // span + 1) * widest, doubles),
        simd.aligned(columns * LANES, scores),
        simd.aligned(LANES, scores),
        simd.aligned((span // LANES + 1) * min(states, columns) * LANES, scores),
        simd.aligned(LANES * widest, scores),
        simd.aligned(2 * widest, doubles),
        np.full(4, 0),
        simd.full(LANES * widest, 0.0, scores),
        simd.full(columns * LANES, 0.0, scores),
    )
    turned_round = GraphArrays(
        graphs.initial, graphs.final, graphs.pdfs, graphs.targets, graphs.sources, graphs.weights
    )
    utterance = next_pending(counter, pending)
    while utterance < len(scores):
        graph = utterance % len(graphs.initial)
        entering, leaving = find_diagonals(graphs, graph), find_diagonals(turned_round, graph)
        network = Network(
            Side(entering, arrange_weights(graphs, graph, entering)),
            Side(leaving, arrange_weights(graphs, graph, leaving)),
            find_columns(entering.pdfs, columns, columns),
            find_band(graphs, graph, entering),
        )
        fits = _exponentiate(network.incoming.weights) and _exponentiate(network.outgoing.weights)
        counts = simd.aligned(len(network.outgoing.weights) if results[3].size else 0, doubles)
        while utterance < len(scores) and utterance % len(graphs.initial) == graph:
            if fits and _sum(scores, utterance, lengths[utterance], network, room, counts, results):
                pending[utterance] = False
            utterance = next_pending(counter, pending)


@plain_kernel
def _exponentiate(weights: np.ndarray) -> bool:
    """Tell whether every weight is either absent or within range."""
    poison = widest = simd.filled(weights, 0.0)
    for place in range(0, len(weights), LANES):
        logs = load(weights, (place,))
        mantissa, exponent = simd.split_exp(logs)
        store(weights, (place,), mantissa * simd.power_of_two(exponent))
        widest = maximum(simd.where_keys_above(logs, -np.inf, simd.magnitude(exponent)), widest)
        poison = simd.poisoned(poison, logs)
    return simd.lane_sum(poison) == 0 and not simd.any_above(widest, _WIDEST_WEIGHT)


@plain_kernel
def _sum(
    scores: np.ndarray,
    utterance: int,
    length: int,
    network: Network,
    room: Room,
    counts: np.ndarray,
    results: tuple[np.ndarray, ...],
) -> bool:
    """One utterance. Tell whether the result is proven."""
    (totals, pdfs, arcs, _, _, _), (span, trellis, scales, kept) = results, room[:4]
    weights, states = network.incoming.weights, len(network.incoming.diagonals.pdfs)
    width, origin, exponent = states + MARGIN, utterance * scores.shape[1], 0.0
    _zero_frames(pdfs[utterance], length, pdfs.shape[1])
    if length == 0:
        totals[utterance] = -np.inf
        return True
    for start in range(0, length, span):
        simd.copy(trellis, span * width, kept, start // span * (width + LANES), width if start else 0)
        kept[start // span * (width + LANES) + width] = scales[span]
        exponent += _advance(scores, origin, start, length, network, room)
    low, high = moved_on(network.band, length - 1, length, 0, 0)
    last, ending = ((length - 1) % span + 1) * width + MARGIN, simd.filled(trellis, 0.0)
    for state in range(low * LANES, high * LANES, LANES):
        ending = ending + load(trellis, (last + state,)) * load(weights, (len(weights) - states + state,))
    total = simd.lane_sum(ending)
    if not (0 < total < np.inf and exponent == exponent):
        return False

    simd.fill(room.betas, 0, len(room.betas), 0.0)
    simd.fill(counts, 0, len(counts), _TINY)
    room.blocks[0] = room.blocks[1] = room.blocks[2] = room.blocks[3] = 0
    for start in range((length - 1) // span * span, -1, -span):
        if start + span < length:
            _advance(scores, origin, start, length, network, room)
        _retreat(utterance, origin, start, length, 1 / total, network, room, counts, results)
    share = simd.filled(trellis, 0.0)
    for state in range(0, states, LANES):
        share = share + load(weights, (len(weights) - 2 * states + state,)) * load(
            room.betas, (MARGIN + state,)
        )
    slots = network.outgoing.diagonals.slots
    for arc in range(arcs.shape[1]):
        arcs[utterance, arc] = counts[slots[arc]] if slots[arc] >= 0 else 0
    totals[utterance] = math.log(total) + exponent * math.log(2.0)
    return abs(simd.lane_sum(share) - 1) < _AGREEMENT


@inline
def _zero_frames(posteriors: np.ndarray, start: int, stop: int) -> None:
    for t in range(start, stop):
        for column in range(0, posteriors.shape[1], LANES):
            store(posteriors, (t, min(column, posteriors.shape[1] - LANES)), simd.filled(posteriors, 0.0))


@plain_kernel
def _advance(scores: np.ndarray, origin: int, start: int, length: int, network: Network, room: Room) -> float:
    """alpha[t, j] = emission[t, j] sum_i alpha[t - 1, i] weight[i, j], into row t - start + 1, for a span of frames.

    Returns the exponent that the scaling took out, or NaN if the scores are out of range.
    """
    ((first, origins, _, _, pdfs), weights), _, columns, band = network
    span, trellis, scales, kept, turned, shifts, emissions, fetched = room[:8]
    states, width, stop = len(pdfs), len(pdfs) + MARGIN, min(start + span, length)
    simd.copy(kept, start // span * (width + LANES), trellis, 0, width if start else 0)
    store(trellis, (width,), simd.filled(trellis, 0.0))
    scales[0] = kept[start // span * (width + LANES) + width] if start else 2.0**_TOP
    scale, scaled_by = simd.filled(trellis, scales[0]), simd.filled(trellis, 0.0)
    shifted, (low, high) = 0.0, moved_on(band, start, length, 0, 0)
    for tile in range(start, stop, LANES):
        frames, own = min(LANES, stop - tile), (tile - start) * len(columns.used)
        read_tile(scores, origin + tile, frames, columns, turned)
        store(
            shifts,
            (0,),
            scaled_emissions(turned, columns, _HIGHEST_EMISSION, _LEAST_EMISSION, emissions, own),
        )
        for state in range(
            low * LANES, moved_on(band, tile + frames - 1, length, low, high)[1] * LANES, LANES
        ):
            simd.transpose((emissions, own, columns.ranks, state), (fetched, state, states))
        for t in range(tile, tile + frames):
            row, emitted, top = (t - start) * width, (t - tile) * states, simd.filled(trellis, _FLOOR)
            after, end = row + width + MARGIN, element(first, low)
            for block in range(low, high):
                begin, end, state = end, element(first, block + 1), block * LANES
                if t == 0:
                    arriving = load(weights, (len(weights) - 2 * states + state,))
                else:
                    arriving = _along_diagonals(trellis, row, origins, weights, begin, end)
                alpha = (
                    arriving * (simd.converted(load(fetched, (emitted + state,)), trellis) * scale) + _FLOOR
                )
                store(trellis, (after + state,), alpha)
                top = maximum(top, alpha)
            low, high = close_row(band, trellis, after, t, length, low, high, 0.0)
            shifted += element(shifts, t - tile)
            scaled_by = scaled_by + simd.split(scale)[1]
            exponent = maximum(simd.split(simd.filled(trellis, simd.lane_maximum(top)))[1], _TOP - 900)
            scale = simd.two_to(simd.filled(trellis, _TOP) - exponent)
            scales[np.uint64(t - start + 1)] = simd.first_lane(scale)
    return shifted - simd.first_lane(scaled_by)


@inline
def _along_diagonals(
    values: np.ndarray, row: int, origins: np.ndarray, weights: np.ndarray, begin: int, end: int
) -> Any:
    total, first = _along_group(values, row, origins, weights, begin), begin + GROUP
    while first < end:
        total, first = total + _along_group(values, row, origins, weights, first), first + GROUP
    return total


@inline
def _along_group(values: np.ndarray, row: int, origins: np.ndarray, weights: np.ndarray, first: int) -> Any:
    return (
        load(values, (row + element(origins, first),)) * load(weights, (first * LANES,))
        + load(values, (row + element(origins, first + 1),)) * load(weights, ((first + 1) * LANES,))
        + load(values, (row + element(origins, first + 2),)) * load(weights, ((first + 2) * LANES,))
    )


@plain_kernel
def _retreat(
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
    span, trellis, scales, _, _, _, emissions, fetched, betas, blocks, by_state, by_column = room
    _, pdf_posteriors, _, initial, final, stays = results
    states, width, stop = len(pdfs), len(pdfs) + MARGIN, min(start + span, length)
    band_low, band_high = moved_on(band, stop - 1, length, 0, 0)
    later, stale = (blocks[0], blocks[1]), (blocks[2], blocks[3])
    for tile in range(start + (stop - start - 1) // LANES * LANES, start - 1, -LANES):
        frames, own = min(LANES, stop - tile), (tile - start) * len(columns.used)
        tile_low = tile_high = -1
        for t in range(tile + frames - 1, tile - 1, -1):
            band_low, band_high = moved_back(band, t, length, band_low, band_high)
            low, high = read_by(band, later[0], later[1]) if t < length - 1 else (band_low, band_high)
            low, high = max(low, band_low), min(high, band_high)
            if tile_low < 0:
                tile_low = tile_high = low
            while low < high and (low < tile_low or high > tile_high):
                block = tile_low - 1 if low < tile_low else tile_high
                simd.transpose(
                    (emissions, own, columns.ranks, block * LANES), (fetched, block * LANES, states)
                )
                tile_low, tile_high = min(tile_low, block), max(tile_high, block + 1)

            row, emitted = (t - start + 1) * width + MARGIN, (t - tile) * states
            here, there = (t & 1) * width + MARGIN, (~t & 1) * width
            scale, end = simd.filled(trellis, element(scales, t - start)), element(first, low)
            for block in range(low, high):
                begin, end, state = end, element(first, block + 1), block * LANES
                if t == length - 1:
                    beta = load(weights, (len(weights) - states + state,)) * norm
                else:
                    beta = _along_diagonals(betas, there, origins, weights, begin, end)
                posterior = load(trellis, (row + state,)) * beta + _TINY
                emission = simd.where_above(load(fetched, (emitted + state,)), _RAISED_EMISSION)
                beta = simd.where_keys_above(posterior, _NEGLIGIBLE, beta)
                store(betas, (here + state,), beta * (simd.converted(emission, trellis) * scale))
                store(
                    by_state,
                    (emitted + state,),
                    simd.converted(simd.where_above(posterior, _NEGLIGIBLE), by_state),
                )
            fill_around(betas, here, low, high, stale, 0.0)
            while low < high and not simd.any_above(load(by_state, (emitted + low * LANES,)), 0.0):
                low += 1
            while low < high and not simd.any_above(load(by_state, (emitted + (high - 1) * LANES,)), 0.0):
                high -= 1
            later, stale = (low, high), later

            if initial.size + stays.size == 0:
                continue
            for block in range(low, high):
                posterior = load(by_state, (emitted + block * LANES,))
                if counts.size and t < length - 1:
                    keys = simd.converted(posterior, trellis)
                    alpha = simd.where_keys_above(keys, 0.0, load(trellis, (row + block * LANES,)))
                    for diagonal in range(element(first, block), element(first, block + 1)):
                        place = (diagonal * LANES,)
                        onward = load(betas, (there + element(origins, diagonal),)) * load(weights, place)
                        store(counts, place, alpha * onward + load(counts, place))
                is_noted = stays.size > 0 or t == 0 or t == length - 1
                found = simd.lanes_above(posterior, 0.0) if is_noted else 0
                while found:
                    state, found = block * LANES + simd.lowest_bit(found), found & found - 1
                    if state < stays.shape[1]:
                        stays[utterance, state, 0] = t
                        stays[utterance, state, 1] = max(stays[utterance, state, 1], t + 1)
                    if t == 0 and state < initial.shape[1]:
                        initial[utterance, state] = by_state[emitted + state]
                    if t == length - 1 and state < final.shape[1]:
                        final[utterance, state] = by_state[emitted + state]

        for state in range(tile_low * LANES, tile_high * LANES, LANES):
            simd.add_transposed((by_state, state, states), (by_column, 0, columns.places, state))
            for frame in range(LANES):
                store(by_state, (frame * states + state,), simd.filled(by_state, 0.0))
        if pdf_posteriors.size:
            if len(columns.used) < columns.width:
                _zero_frames(pdf_posteriors[utterance], tile, tile + frames)
            write_tile(by_column, columns, pdf_posteriors, origin + tile, frames)
        for number in range(len(columns.used)):
            store(by_column, (element(columns.used, number),), simd.filled(by_column, 0.0))
    blocks[0], blocks[1], blocks[2], blocks[3] = later + stale
