"""Forward-backward on probabilities that each carry their own exponent.

The backward pass sends each state's posterior back along its arcs, in the shares that they had of its
alpha. Posteriors lie between 0 and 1, so they need no exponents, and each pass skips the blocks that hold nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.columns import Columns, find_columns, read_tile, write_tile
from artasr.kernels.cpu.diagonals import (
    GROUP,
    MARGIN,
    Diagonals,
    GraphArrays,
    arrange_weights,
    find_diagonals,
)
from artasr.kernels.cpu.simd import LANES, element, inline, inner, load, maximum, power_of_two, store
from artasr.kernels.cpu.threads import done_by_team, next_pending
from artasr.kernels.cpu.wide_numbers import (
    Numbers,
    arriving,
    clear,
    copy_row,
    emit,
    empty_numbers,
    farther,
    group_terms,
    product,
    store_exp,
)

# Sums of exponents are exact in float32 while they stay below 2^24. They are looked at once a tile.
FLOAT32_EXPONENTS, FLOAT32_STEPS = 2.0**22, 2.0**17


Network = tuple[Diagonals, Columns, Numbers]  # a graph, with its weights


class Room(NamedTuple):
    """One thread's memory. The backward pass leaves `parts`, `by_state` and `by_column` as zeros."""

    span: int
    trellis: Numbers  # rows of states, where one row's right margin is the next one's left
    kept: Numbers  # the last row of each span
    turned: Numbers  # a tile's emissions, by column
    emissions: Numbers  # the same, by frame and state
    # (2 * GROUP, width) posteriors of even and of odd frames. Each diagonal of a group adds to its own part,
    # since a load that overlaps the store before it has to wait.
    parts: np.ndarray
    blocks: np.ndarray  # (2,) the range of those that have any posterior
    by_state: np.ndarray  # a tile's posteriors
    by_column: np.ndarray  # the same, turned


@kernel
def sum_paths(
    counter: np.ndarray,
    scores: np.ndarray,
    graphs: GraphArrays,
    lengths: np.ndarray,
    span: int,
    results: tuple[np.ndarray, ...],
    pending: np.ndarray,
) -> None:
    """Fill `results`, the arrays of `Posteriors` and (B, S, 2) stays, for the `pending` utterances of this thread.

    An utterance stays pending if float32 cannot hold its exponents. A state's stay is the first frame at which it has
    any posterior, and the one after the last.
    The trellis holds `span` frames. Longer utterances keep one row of each span, and compute it again.
    """
    if done_by_team(counter):
        return
    _, frames, columns = scores.shape
    widest = (graphs.initial.shape[1] // LANES + 1) * LANES + 2 * MARGIN
    spans = (frames - 1) // span + 1 if results[1].size + results[3].size + results[5].size else 1
    room = Room(
        span,
        empty_numbers((span + 2) * widest, scores),
        empty_numbers(spans * widest, scores),
        empty_numbers(columns * LANES, scores),
        empty_numbers(LANES * widest, scores),
        simd.full(2 * GROUP * widest, 0.0, scores).reshape(2 * GROUP, widest),
        np.full(2, 0),
        simd.full(LANES * widest, 0.0, scores),
        simd.full(columns * LANES, 0.0, scores),
    )
    utterance = next_pending(counter, pending)
    while utterance < len(scores):
        graph = utterance % len(graphs.initial)
        diagonals = find_diagonals(graphs, graph)
        logs = arrange_weights(graphs, graph, diagonals)
        network = diagonals, find_columns(diagonals.pdfs, columns, columns), empty_numbers(len(logs), scores)
        checks = _prepare(room, len(diagonals.pdfs) + MARGIN, logs, network[2])
        counts = np.empty(diagonals.first[-1] * LANES if results[3].size else 0)
        while utterance < len(scores) and utterance % len(graphs.initial) == graph:
            length = lengths[utterance]
            pending[utterance] = not _sum(scores, utterance, length, network, checks, room, counts, results)
            utterance = next_pending(counter, pending)


@inner
def _sum(
    scores: np.ndarray,
    utterance: int,
    length: int,
    network: Network,
    checks: tuple[bool, bool],
    room: Room,
    counts: np.ndarray,
    results: tuple[np.ndarray, ...],
) -> bool:
    """One utterance. Gives up, with False, if float32 cannot hold its exponents."""
    (totals, pdfs, arcs, initial, final, stays), (diagonals, _, weights), (valid, fits) = (
        results,
        network,
        checks,
    )
    (span, trellis, kept), states, origin = room[:3], len(diagonals.pdfs), utterance * scores.shape[1]
    width, goes_back = states + MARGIN, pdfs.size + initial.size + stays.size > 0
    totals[utterance] = -np.inf
    if length == 0:
        return True
    for start in range(0, length, span):
        if start > 0:
            copy_row(trellis, span, trellis, 0, width)
            copy_row(trellis, span, kept, start // span * goes_back, width)
        span_valid, span_fits = _advance(scores, origin, start, min(start + span, length), network, room)
        valid, fits = valid and span_valid, fits and span_fits
    if not valid:
        totals[utterance] = np.nan
        return True
    if not fits and scores.itemsize == 4:
        return False
    last = room.parts[((length - 1) & 1) * GROUP]
    total = _finish(trellis, ((length - 1) % span + 1) * width, weights, states, last)
    totals[utterance] = total
    if total == -np.inf or not goes_back:
        return True

    for state in range(min(final.shape[1], states)):
        final[utterance, state] = last[MARGIN + state]
    room.blocks[0], room.blocks[1] = 0, states // LANES
    for slot in range(len(counts)):
        counts[slot] = 0
    for start in range((length - 1) // span * span, -1, -span):
        stop = min(start + span, length)
        if stop < length:
            copy_row(kept, start // span, trellis, 0, width * (start > 0))
            _advance(scores, origin, start, stop, network, room)
        _retreat(origin, start, stop, network, room, pdfs, counts, initial[utterance], stays[utterance])
    for arc in range(arcs.shape[1]):
        arcs[utterance, arc] = counts[diagonals.slots[arc]] if diagonals.slots[arc] >= 0 else 0
    return True


@inner
def _prepare(room: Room, width: int, logs: np.ndarray, weights: Numbers) -> tuple[bool, bool]:
    """Clear the margins, and split the weights. Gives the same two checks as `_advance`."""
    for row in range(room.span + 2):
        clear(room.trellis, row * width, row * width + MARGIN)
    poison = reach = simd.filled(weights.exponents, 0.0)
    for place in range(0, len(logs), LANES):
        own = simd.converted(load(logs, (place,)), weights.exponents)
        poison, reach = store_exp(own, weights, place, poison, reach)
    return simd.lane_sum(poison) == 0, not simd.any_above(reach, FLOAT32_STEPS)


@inner
def _advance(
    scores: np.ndarray, origin: int, start: int, stop: int, network: Network, room: Room
) -> tuple[bool, bool]:
    """alpha[t, j] = exp(score[t, j]) sum_i alpha[t - 1, i] weight[i, j], into row t - start + 1.

    Returns whether the scores were free of NaN and +inf, and whether the exponents fit float32.
    """
    (first, origins, reach, _, pdfs), columns, weights = network
    (_, trellis, _, turned, emissions), states, blocks = room[:5], len(pdfs), len(first) - 1
    poison = steps = extent = simd.filled(scores, 0.0)
    low, high, width = 0, blocks, states + MARGIN  # the blocks that a path may enter at the next frame
    for tile in range(start, stop, LANES):
        length, fetched_low, fetched_high = min(LANES, stop - tile), low, low
        read_tile(scores, origin + tile, length, columns, turned.exponents)
        for place in columns.used:
            poison, steps = store_exp(load(turned.exponents, (place,)), turned, place, poison, steps)
        for t in range(tile, tile + length):
            while low < high and (low < fetched_low or high > fetched_high):
                block = fetched_low - 1 if low < fetched_low else fetched_high
                simd.transpose(
                    (turned.mantissas, 0, columns.places, block * LANES),
                    (emissions.mantissas, block * LANES, states),
                )
                simd.transpose(
                    (turned.exponents, 0, columns.places, block * LANES),
                    (emissions.exponents, block * LANES, states),
                )
                fetched_low, fetched_high = min(fetched_low, block), max(fetched_high, block + 1)
            row, emitted, end = (t - start) * width, (t - tile) * states, element(first, low)
            after = row + width + MARGIN
            if t == 0:
                for place in range(0, states, LANES):
                    own = element(first, blocks) * LANES + place
                    total, top = load(weights.mantissas, (own,)), load(weights.exponents, (own,))
                    emit(total, top, emissions, place, trellis, after + place)
            else:
                for block in range(low, high):
                    begin, end = end, element(first, block + 1)
                    total, top, _ = arriving(trellis, row, origins, weights, begin, end)
                    emit(total, top, emissions, emitted + block * LANES, trellis, after + block * LANES)
            clear(trellis, after, after + low * LANES)
            clear(trellis, after + high * LANES, after + states)
            low, high = _onward(trellis.exponents, after, low, high, reach)
        for state in range(0, states, LANES):
            extent = farther(
                load(trellis.exponents, ((tile + length - start) * width + MARGIN + state,)), extent
            )
    overflows = simd.any_above(extent, FLOAT32_EXPONENTS) or simd.any_above(steps, FLOAT32_STEPS)
    return simd.lane_sum(poison) == 0, not overflows


@inline
def _onward(exponents: np.ndarray, row: int, low: int, high: int, reach: np.ndarray) -> tuple[int, int]:
    """The blocks that the paths in this row can enter next."""
    while low < high and not simd.any_above(load(exponents, (row + low * LANES,)), -np.inf):
        low += 1
    while low < high and not simd.any_above(load(exponents, (row + (high - 1) * LANES,)), -np.inf):
        high -= 1
    return (element(reach, 4 * low + 2), element(reach, 4 * high - 1)) if low < high else (0, 0)


@inline
def _finish(trellis: Numbers, row: int, weights: Numbers, states: int, shares: np.ndarray) -> float:
    """Give log sum_s alpha[s] final[s], and put the states' shares of that sum into a row."""
    final, tops, total = len(weights.exponents) - states - MARGIN, simd.filled(shares, -np.inf), 0.0
    for place in range(MARGIN, MARGIN + states, LANES):
        tops = maximum(product(trellis, row + place, weights, final + place)[1], tops)
    top = simd.lane_maximum(tops)
    if top == -np.inf:
        return -np.inf
    for place in range(MARGIN, MARGIN + states, LANES):
        mantissa, exponent = product(trellis, row + place, weights, final + place)
        store(shares, (place,), mantissa * power_of_two(exponent - top))
        total += simd.lane_sum(load(shares, (place,)))
    for place in range(MARGIN, MARGIN + states, LANES):
        store(shares, (place,), load(shares, (place,)) / total)
    return top * np.log(2.0) + np.log(total)


@inner
def _retreat(
    origin: int,
    start: int,
    stop: int,
    network: Network,
    room: Room,
    pdf_posteriors: np.ndarray,
    counts: np.ndarray,
    initial: np.ndarray,
    stays: np.ndarray,
) -> None:
    """posterior[t - 1, i] = sum_j posterior[t, j] * (the share of i -> j in what arrived at j)."""
    (first, origins, reach, _, pdfs), columns, weights = network
    _, trellis, _, _, _, parts, blocks, by_state, by_column = room
    states, zero, low, high = len(pdfs), simd.filled(parts, 0.0), blocks[0], blocks[1]
    negligible = 2.0**-50 if parts.itemsize == 4 else 2.0**-200
    for tile in range(start + (stop - start - 1) // LANES * LANES, start - 1, -LANES):
        length, tile_low, tile_high = min(LANES, stop - tile), states, 0
        for t in range(tile + length - 1, tile - 1, -1):
            now, before, row = (t & 1) * GROUP, (~t & 1) * GROUP, (t - start) * (states + MARGIN)
            scale = simd.filled(parts, 1.0)
            if t % 4 == 0:  # the sum is 1 but for rounding, which would add up over a long utterance
                mass = zero
                for block in range(low, high):
                    mass = mass + _gathered(parts, now, MARGIN + block * LANES)
                scale = scale / simd.lane_sum(mass)
            in_use, low, high = range(low, high), states, 0
            for block in in_use:
                place = MARGIN + block * LANES
                posterior = _gathered(parts, now, place)
                for part in range(GROUP):
                    store(parts, (now + part, place), zero)
                if not simd.any_above(posterior, negligible):
                    continue
                posterior = simd.where_above(posterior, negligible) * scale  # subnormal products are slow
                if pdf_posteriors.size or t == 0:
                    store(by_state, ((t - tile) * states + block * LANES,), posterior)
                    tile_low, tile_high = min(tile_low, block), max(tile_high, block + 1)
                found = simd.lanes_above(posterior, 0.0) if stays.size else 0
                while found:
                    state, found = block * LANES + simd.lowest_bit(found), found & found - 1
                    stays[state, 0], stays[state, 1] = t, max(stays[state, 1], t + 1)
                if t == 0:
                    continue
                low, high = min(low, element(reach, 4 * block)), max(high, element(reach, 4 * block + 1))
                diagonal, end = element(first, block), element(first, block + 1)
                total, top, (a, b, c, own) = arriving(trellis, row, origins, weights, diagonal, end)
                ratio = posterior / maximum(total, negligible)
                is_alone = diagonal + GROUP == end
                while True:
                    share = (
                        ratio
                        if is_alone
                        else simd.where_above(ratio * power_of_two(own - top), negligible / 1024)
                    )
                    _send(a * share, parts, before, origins, diagonal, counts)
                    _send(b * share, parts, before + 1, origins, diagonal + 1, counts)
                    _send(c * share, parts, before + 2, origins, diagonal + 2, counts)
                    diagonal += GROUP
                    if diagonal >= end:
                        break
                    a, b, c, own = group_terms(trellis, row, origins, weights, diagonal)

        for state in range(min(len(initial), states) if tile == 0 else 0):
            initial[state] = by_state[state]
        for state in range(tile_low * LANES, tile_high * LANES, LANES):
            simd.add_transposed((by_state, state, states), (by_column, 0, columns.places, state))
            for frame in range(LANES):
                store(by_state, (frame * states + state,), zero)
        if pdf_posteriors.size:
            write_tile(by_column, columns, pdf_posteriors, origin + tile, length)
        for place in columns.used:
            store(by_column, (place,), zero)
    blocks[0], blocks[1] = low, high


@inline
def _gathered(parts: np.ndarray, first: int, place: int) -> Any:
    return load(parts, (first, place)) + load(parts, (first + 1, place)) + load(parts, (first + 2, place))


@inline
def _send(
    flow: Any, parts: np.ndarray, part: int, origins: np.ndarray, diagonal: int, counts: np.ndarray
) -> None:
    place = (part, element(origins, diagonal))
    store(parts, place, load(parts, place) + flow)
    if counts.size:
        store(counts, (diagonal * LANES,), load(counts, (diagonal * LANES,)) + simd.converted(flow, counts))
