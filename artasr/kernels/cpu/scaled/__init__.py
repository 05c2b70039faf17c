"""Forward-backward on probabilities that are scaled frame by frame, with a proof that the scaling lost nothing.

Scaling is the quick way, but it loses a path that falls too far behind, even if no other can finish. So the forward
pass adds a floor to every alpha, which makes its total an upper bound. The backward pass drops what is negligible,
which makes its total a lower bound. If the two agree, the result is exact. If not, the utterance is left for
`sum_paths`.
"""

import math

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.bands import find_band, moved_on
from artasr.kernels.cpu.columns import find_columns
from artasr.kernels.cpu.diagonals import MARGIN, GraphArrays, arrange_weights, find_diagonals
from artasr.kernels.cpu.scaled.backward import retreat, zero_frames
from artasr.kernels.cpu.scaled.forward import advance
from artasr.kernels.cpu.scaled.network import HIGHEST_EMISSION, TINY, TOP, Network, Room, Side
from artasr.kernels.cpu.simd import LANES, inner, load, maximum, store
from artasr.kernels.cpu.threads import done_by_team, next_pending

_WIDEST_WEIGHT = 120.0  # an exponent
_AGREEMENT = 1e-7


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
    if done_by_team(counter):
        return
    (_, frames, columns), states, doubles = (
        scores.shape,
        graphs.initial.shape[1],
        np.full(span // LANES + 1, 0.0),
    )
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


@inner
def _exponentiate(weights: np.ndarray) -> bool:
    """Tell whether every weight is either absent or within range."""
    poison = widest = simd.filled(weights, 0.0)
    for place in range(0, len(weights), LANES):
        logs = load(weights, (place,))
        mantissa, exponent = simd.split_exp(logs)
        store(weights, (place,), mantissa * simd.power_of_two(exponent - HIGHEST_EMISSION))
        widest = maximum(simd.where_keys_above(logs, -np.inf, simd.magnitude(exponent)), widest)
        poison = simd.poisoned(poison, logs)
    return simd.lane_sum(poison) == 0 and not simd.any_above(widest, _WIDEST_WEIGHT)


@inner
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
    (totals, pdfs, arcs, _, _, _), (span, trellis, _, kept) = results, room[:4]
    weights, states = network.incoming.weights, len(network.incoming.diagonals.pdfs)
    width, origin, exponent = states + MARGIN, utterance * scores.shape[1], HIGHEST_EMISSION - TOP
    zero_frames(pdfs[utterance], length, pdfs.shape[1])
    if length == 0:
        totals[utterance] = -np.inf
        return True
    for start in range(0, length, span):
        simd.copy(trellis, span * width, kept, start // span * width, width if start else 0)
        exponent += advance(scores, origin, start, length, network, room)
    low, high = moved_on(network.band, length - 1, length, 0, 0)
    last, ending = ((length - 1) % span + 1) * width + MARGIN, simd.filled(trellis, 0.0)
    for state in range(low * LANES, high * LANES, LANES):
        ending = ending + load(trellis, (last + state,)) * load(weights, (len(weights) - states + state,))
    total = simd.lane_sum(ending)
    if not (0 < total < np.inf and exponent == exponent):
        return False

    simd.fill(room.betas, 0, len(room.betas), 0.0)
    simd.fill(counts, 0, len(counts), TINY)
    room.blocks[0] = room.blocks[1] = room.blocks[2] = room.blocks[3] = 0
    for start in range((length - 1) // span * span, -1, -span):
        if start + span < length:
            advance(scores, origin, start, length, network, room)
        retreat(utterance, origin, start, length, 1 / total, network, room, counts, results)
    initial, share = len(weights) - 2 * states, simd.filled(trellis, 0.0)
    for state in range(0, states, LANES):
        share = share + load(weights, (initial + state,)) * 2.0**TOP * load(room.betas, (MARGIN + state,))
    slots = network.outgoing.diagonals.slots
    for arc in range(arcs.shape[1]):
        arcs[utterance, arc] = counts[slots[arc]] if slots[arc] >= 0 else 0
    totals[utterance] = math.log(total) + exponent * math.log(2.0)
    return abs(simd.lane_sum(share) - 1) < _AGREEMENT
