"""The semi-Markov recursions for one utterance at a time, in float64 logs, with durations in the vector lanes.

The trellis holds a block of frames. Between blocks only the last W entries and the last exit of each state are
kept, where W is the longest duration in whole vectors, and each block is computed again on the way back. That
pass hands posteriors back along the terms of each sum, so it can skip all states that no likely path visits.
"""

from typing import Any, NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.columns import Columns, find_columns
from artasr.kernels.cpu.diagonals import GraphArrays
from artasr.kernels.cpu.simd import LANES, inline, load, maximum, store
from artasr.kernels.cpu.threads import done_by_team, next_task


class Network(NamedTuple):
    """One graph. The arcs into state s fill the slots from first[s] to first[s + 1] - 1."""

    initial: np.ndarray
    pdfs: np.ndarray
    columns: Columns
    first: np.ndarray
    arcs: np.ndarray
    sources: np.ndarray
    weights: np.ndarray


class Block(NamedTuple):
    """For the frames from `start`: place i of a window of W stands for the duration W - i."""

    entries: np.ndarray  # (S, W + span) column W + t - start is for a segment that begins at t
    exits: np.ndarray  # (1 + span, S) row 1 + t - start is for a segment that ends with t
    emitted: np.ndarray  # (P, W) the scores of the segments that end with one frame
    offsets: np.ndarray  # (W,) where in a frame's scores each place's duration is
    tops: np.ndarray  # (S,) like the rest, room for one frame's sums
    sums: np.ndarray  # (S,)
    terms: np.ndarray  # (A,)
    shares: np.ndarray  # (W,)
    by_column: np.ndarray  # (P, W) zeros between frames
    is_used: np.ndarray  # (P,)


@kernel
def segment_paths(
    counter: np.ndarray,
    scores: np.ndarray,
    graphs: GraphArrays,
    lengths: np.ndarray,
    span: int,
    totals: np.ndarray,
    gradients: tuple[np.ndarray, ...],
    paths: tuple[np.ndarray, ...],
) -> None:
    """Find the best paths if `paths` has room for them, and otherwise the sums and any `gradients` with room."""
    if done_by_team(counter):
        return
    states, width = graphs.pdfs.shape[1], -(-scores.shape[2] // LANES) * LANES
    is_best = paths[0].size > 0
    goes_back = is_best or gradients[0].size + gradients[2].size > 0
    columns = scores.shape[3]
    block = Block(
        np.empty((states, width + span)),
        np.empty((1 + span, states)),
        np.empty((columns, width), scores.dtype),
        np.full(width, 0),
        np.full(states + LANES, 0.0),
        np.full(states + LANES, 1.0),
        np.full(graphs.weights.shape[1] + LANES, 0.0),
        np.empty(width),
        np.full((columns, width), 0.0),
        np.full(columns, 0),
    )
    while True:
        row = next_task(counter)
        if row >= len(scores):
            return
        graph, length, own = row % len(graphs.pdfs), lengths[row], scores[row]
        network, blocks = _network(graphs, graph, scores.shape[3]), -(-length // span)
        saved = np.full((blocks if goes_back else 1, states, width + 1), -np.inf)
        is_sound = True
        for number in range(blocks):
            start = number * span
            _resume(block, saved[number % len(saved)])
            is_sound &= _advance(own, network, block, start, min(start + span, length), is_best)
            if number + 1 < blocks:
                _suspend(block, saved[(number + 1) % len(saved)])

        ending = np.full(states, -np.inf)
        last = 0
        exits, final = block.exits, graphs.final
        for state in range(states if length else 0):
            ending[state] = exits[length - (blocks - 1) * span, state] + final[graph, state]
            last = state if ending[state] > ending[last] else last
        total = ending[last]
        if total > -np.inf and not is_best:
            total += np.log(np.exp(ending - total).sum())
        totals[row] = total if is_sound else np.nan
        if not (goes_back and np.isfinite(totals[row])):
            continue

        # Posteriors of leaving each state at the frame in hand, and of entering it, laid out as the entries are.
        leaving, entering = np.exp(ending - total), np.zeros((0 if is_best else states, width + span))
        for state in range(gradients[3].shape[1]):
            gradients[3][row, state] = leaving[state]
        end, counts = length, np.zeros(graphs.weights.shape[1])
        for number in range(blocks - 1, -1, -1):
            start, stop = number * span, min((number + 1) * span, length)
            if number < blocks - 1:
                _resume(block, saved[number])
                _advance(own, network, block, start, stop, is_best)
            if is_best:
                end, last = _walk_back(own, network, block, start, end, last, paths[0][row], paths[1][row])
            else:
                _hand_back(own, network, block, start, stop, leaving, entering, counts, gradients[0][row])
        for state in range(gradients[2].shape[1]):
            gradients[2][row, state] = leaving[state]
        for arc in range(gradients[1].shape[1]):
            gradients[1][row, arc] = counts[arc]


@inline
def _network(graphs: GraphArrays, graph: int, columns: int) -> Network:
    origins, targets, weights, pdfs = (
        graphs.sources[graph],
        graphs.targets[graph],
        graphs.weights[graph],
        graphs.pdfs[graph],
    )
    first = np.zeros(len(pdfs) + 2, np.int64)
    for arc in range(len(targets)):
        first[targets[arc] + 2] += weights[arc] != -np.inf
    for state in range(len(pdfs)):
        first[state + 2] += first[state + 1]
    arcs, sources, own_weights = (
        np.empty(first[-1], np.int64),
        np.empty(first[-1], np.int64),
        np.empty(first[-1]),
    )
    for arc in range(len(targets)):
        if weights[arc] != -np.inf:
            slot = first[targets[arc] + 1]
            arcs[slot], sources[slot], own_weights[slot] = arc, origins[arc], weights[arc]
            first[targets[arc] + 1] += 1
    return Network(
        graphs.initial[graph], pdfs, find_columns(pdfs, columns, columns), first, arcs, sources, own_weights
    )


@plain_kernel
def _suspend(block: Block, saved: np.ndarray) -> None:
    span = len(block.exits) - 1
    for state in range(len(saved)):
        for place in range(saved.shape[1] - 1):
            saved[state, place] = block.entries[state, span + place]
        saved[state, -1] = block.exits[span, state]


@plain_kernel
def _resume(block: Block, saved: np.ndarray) -> None:
    for state in range(len(saved)):
        for place in range(saved.shape[1] - 1):
            block.entries[state, place] = saved[state, place]
        block.exits[0, state] = saved[state, -1]


@plain_kernel
def _read_frame(scores: np.ndarray, t: int, columns: Columns, block: Block) -> bool:
    """Fill `emitted`, and tell whether no score is NaN or +inf."""
    emitted, offsets = block.emitted, block.offsets
    width, durations = len(offsets), min(scores.shape[1], t + 1)
    for place in range(width):
        offsets[place] = min(width - 1 - place, durations - 1) * columns.width
    for run in columns.runs:
        for place in range(0, width, LANES):
            origin = t * scores.shape[1] * columns.width + run
            simd.transpose((scores, origin, offsets, place), (emitted, run * width + place, width))
    zero = poison = simd.filled(scores, 0.0)
    for turned in columns.used:
        for place in range(0, width, LANES):
            own = load(emitted, (turned // LANES, place))
            poison = poison + maximum(zero, own) * zero  # zero times an infinity is NaN
            store(emitted, (turned // LANES, place), simd.from_lane(own, width - durations - place))
    return simd.lane_sum(poison) == 0


@inline
def _ends(block: Block, state: int, now: int, pdf: int, place: int) -> Any:
    """The scores of a vector of the segments that a state can end with this frame."""
    entries = load(block.entries, (state, now + 1 + place))
    return entries + simd.converted(load(block.emitted, (pdf, place)), block.entries)


@plain_kernel
def _advance(
    scores: np.ndarray, network: Network, block: Block, start: int, stop: int, is_best: bool
) -> bool:
    initial, pdfs, columns, first, _, sources, weights = network
    entries, exits, emitted, _, tops, sums, terms = block[:7]
    width, is_sound = emitted.shape[1], True
    for now in range(stop - start):
        is_sound &= _read_frame(scores, start + now, columns, block)
        for state in range(np.uint64(len(pdfs))):
            low, high, top = np.uint64(first[state]), np.uint64(first[state + np.uint64(1)]), -np.inf
            for slot in range(low, high):
                terms[slot] = exits[now, np.uint64(sources[slot])] + weights[slot]
                top = max(top, terms[slot])
            for slot in range(low, high):
                terms[slot] -= top
            tops[state] = top if start + now else initial[state]
        if not is_best and start + now:
            _exponentiate(terms, len(sources), scores)
            for state in range(np.uint64(len(pdfs))):
                summed = 0.0
                for slot in range(np.uint64(first[state]), np.uint64(first[state + np.uint64(1)])):
                    summed += terms[slot]
                sums[state] = max(summed, 1.0)
            _add_logs(tops, sums, scores)
        for state in range(len(pdfs)):
            entries[state, width + now] = tops[state]

        for state in range(len(pdfs)):
            peaks, total, pdf = simd.filled(entries, -np.inf), simd.filled(scores, 0.0), pdfs[state]
            for place in range(0, width, LANES):
                peaks = maximum(_ends(block, state, now, pdf, place), peaks)
            tops[state] = top = simd.lane_maximum(peaks)
            if is_best or top == -np.inf:
                sums[state] = 1.0
                continue
            for place in range(0, width, LANES):
                ends = _ends(block, state, now, pdf, place) - top
                if simd.any_above(ends, _log_negligible(scores)):
                    total = total + simd.exp(simd.converted(ends, scores))
            sums[state] = simd.lane_sum(total)
        if not is_best:
            _add_logs(tops, sums, scores)
        for state in range(len(pdfs)):
            exits[now + 1, state] = tops[state]
    return is_sound


@inline
def _log_negligible(scores: np.ndarray) -> float:
    """The log of a share that is lost in the rounding of the scores' dtype, even if many such add up."""
    return -23.0 if scores.itemsize == 4 else -50.0


@inline
def _exponentiate(terms: np.ndarray, count: int, like: np.ndarray) -> None:
    """In place, to the precision of `like`, and with 0 for the NaN of -inf less -inf."""
    for slot in range(0, count, LANES):
        store(terms, (slot,), simd.converted(simd.exp(simd.converted(load(terms, (slot,)), like)), terms))


@inline
def _add_logs(tops: np.ndarray, sums: np.ndarray, like: np.ndarray) -> None:
    if like.itemsize == 4:
        for state in range(0, len(tops) - LANES, LANES):
            store(tops, (state,), load(tops, (state,)) + simd.log(load(sums, (state,))))
    else:
        for state in range(len(tops) - LANES):
            tops[state] += np.log(sums[state])


@plain_kernel
def _hand_back(
    scores: np.ndarray,
    network: Network,
    block: Block,
    start: int,
    stop: int,
    leaving: np.ndarray,
    entering: np.ndarray,
    counts: np.ndarray,
    posteriors: np.ndarray,
) -> None:
    """Take `leaving` from the block's last frame to the one before its first, or to the initial states."""
    _, pdfs, columns, first, arcs, sources, weights = network
    entries, exits, emitted, _, _, _, flows, shares, by_column, is_used = block
    width, negligible = emitted.shape[1], np.exp(_log_negligible(scores) - 5)
    zero = simd.filled(shares, 0.0)
    for now in range(stop - start - 1, -1, -1):
        _read_frame(scores, start + now, columns, block)
        for state in range(len(pdfs)):
            if leaving[state] > negligible:
                total, pdf = zero, pdfs[state]
                for place in range(0, width, LANES):
                    terms = _ends(block, state, now, pdf, place)
                    terms, share = terms - (exits[now + 1, state] + 1), zero  # they stay below 0
                    if simd.any_above(terms, _log_negligible(scores)):
                        share = simd.converted(simd.exp(simd.converted(terms, scores)), shares)
                    store(shares, (place,), share)
                    total = total + share
                scale, is_used[pdf] = leaving[state] / simd.lane_sum(total), True
                for place in range(0, width, LANES):
                    share, window = load(shares, (place,)) * scale, (state, now + 1 + place)
                    store(entering, window, load(entering, window) + share)
                    store(by_column, (pdf, place), load(by_column, (pdf, place)) + share)
            leaving[state] = entering[state, width + now] if start + now == 0 else 0.0
        for turned in columns.used:
            column = turned // LANES
            if is_used[column] and len(posteriors):
                own = np.uint64(column)
                for d in range(np.uint64(scores.shape[1])):
                    posteriors[np.uint64(start + now), d, own] = by_column[own, np.uint64(width - 1) - d]
                    by_column[own, np.uint64(width - 1) - d] = 0.0
            is_used[column] = False

        for state in range(len(pdfs) if start + now > 0 else 0):
            posterior, low, high = entering[state, width + now], first[state], first[state + 1]
            if posterior > negligible:
                summed = 0.0
                for slot in range(np.uint64(low), np.uint64(high)):
                    term = exits[now, np.uint64(sources[slot])] + weights[slot] - entries[state, width + now]
                    flows[slot] = np.exp(np.float32(term)) if scores.itemsize == 4 else np.exp(term)
                    summed += flows[slot]
                posterior /= summed
                for slot in range(np.uint64(low), np.uint64(high)):
                    counts[np.uint64(arcs[slot])] += posterior * flows[slot]
                    leaving[np.uint64(sources[slot])] += posterior * flows[slot]

    span = entering.shape[1] - width
    for state in range(len(pdfs)):
        for column in range(width + span - 1, -1, -1):
            entering[state, column] = entering[state, column - span] if column >= span else 0.0


@plain_kernel
def _walk_back(
    scores: np.ndarray,
    network: Network,
    block: Block,
    start: int,
    end: int,
    state: int,
    states: np.ndarray,
    starts: np.ndarray,
) -> tuple[int, int]:
    """Follow the best path back from frame `end` - 1 while it lies in the block.

    A negative `state` is the complement of the state that begins at `end`, whose arc is still to be found.
    """
    width = block.emitted.shape[1]
    while end > start:
        if state < 0:
            target, state, top = ~state, len(network.pdfs), -np.inf
            for slot in range(network.first[target], network.first[target + 1]):
                source = network.sources[slot]
                term = block.exits[end - start, source] + network.weights[slot]
                if term > top or (term == top and source < state):
                    top, state = term, source
        begin, top = end - 1, -np.inf
        for d in range(min(scores.shape[1], end)):
            term = block.entries[state, width + end - 1 - d - start] + scores[end - 1, d, network.pdfs[state]]
            if term > top:
                top, begin = term, end - 1 - d
        for t in range(begin, end):
            states[t] = state
        starts[begin] = True
        end, state = begin, ~state
    return end, state
