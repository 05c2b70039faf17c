"""Forward-backward for several utterances in one graph, with an utterance in each lane.

The recursions run on scaled float32 probabilities, as Kaldi's do for the denominator of LF-MMI. An arc then costs one
instruction for all the utterances, however the graph is laid out.
"""

from typing import Any, NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, store

# A frame's values sum to _TOTAL, and those under _LEAST are dropped, so no product is a slow subnormal number.
_TOTAL, _LEAST = 1e18, 1e-12
LEAST_EMISSION = 1e-25


class Arcs(NamedTuple):
    """State s has the arcs from first[s] to first[s + 1]. They come in pairs, filled up with arcs of no weight."""

    first: np.ndarray
    others: np.ndarray  # the state at the other end, times LANES
    weights: np.ndarray


class SharedGraph(NamedTuple):
    """Its weights are probabilities."""

    initial: np.ndarray
    final: np.ndarray
    pdfs: np.ndarray
    incoming: Arcs
    outgoing: Arcs


@kernel
def sum_lanes(
    emissions: np.ndarray, lengths: np.ndarray, graph: SharedGraph, alphas: np.ndarray
) -> np.ndarray:
    """Turn (frames, pdfs, LANES) emission probabilities into unnormalised posteriors, in place.

    `alphas` is room for (frames, states * LANES) values. Returns the (2, LANES) log totals, as each direction found.
    """
    frames, states = len(emissions), len(graph.pdfs)
    totals, sums = np.zeros((2, LANES)), simd.aligned(LANES, emissions)
    betas, weighted = simd.aligned(states * LANES, emissions), simd.aligned(states * LANES, emissions)
    weighted[:] = 0
    for frame in range(frames):
        if frame == 0:
            alphas[0] = np.repeat(_TOTAL * graph.initial, LANES)
        else:
            _follow(alphas[frame - 1], graph.incoming, alphas[frame])
        _emit(alphas[frame], emissions[frame], graph.pdfs, alphas[frame], sums)
        for lane in range(LANES):
            if frame < lengths[lane]:
                totals[0, lane] += np.log(sums[lane] / _TOTAL)
            if frame == lengths[lane] - 1:
                totals[0, lane] += np.log((alphas[frame, lane::LANES] * graph.final).sum() / _TOTAL)
    for frame in range(frames - 1, -1, -1):
        _follow(weighted, graph.outgoing, betas)
        for lane in range(LANES):
            if frame == lengths[lane] - 1:
                betas[lane::LANES] = _TOTAL * graph.final
        _emit(betas, emissions[frame], graph.pdfs, weighted, sums)
        _occupy(alphas[frame], betas, graph.pdfs, emissions[frame])
        for lane in range(LANES):
            if frame < lengths[lane]:
                totals[1, lane] += np.log(sums[lane] / _TOTAL)
    for lane in range(LANES):
        totals[1, lane] += np.log((weighted[lane::LANES] * graph.initial).sum() / _TOTAL)
    return totals


@plain_kernel
def _follow(values: np.ndarray, arcs: Arcs, sums: np.ndarray) -> None:
    for state in range(len(arcs.first) - 1):
        even = odd = simd.filled(values, 0.0)  # two sums, so that each addition need not wait for the last
        for arc in range(element(arcs.first, state), element(arcs.first, state + 1), 2):
            even, odd = _along(values, arcs, arc) + even, _along(values, arcs, arc + 1) + odd
        store(sums, (state * LANES,), simd.where_above(even + odd, _LEAST))


@inline
def _along(values: np.ndarray, arcs: Arcs, arc: int) -> Any:
    return load(values, (element(arcs.others, arc),)) * element(arcs.weights, arc)


@plain_kernel
def _emit(
    values: np.ndarray, emissions: np.ndarray, pdfs: np.ndarray, scaled: np.ndarray, sums: np.ndarray
) -> None:
    """Multiply by the emissions, keep each lane's sum, and scale that to _TOTAL."""
    total = simd.filled(values, 0.0)
    for state in range(len(pdfs)):
        product = load(values, (state * LANES,)) * load(emissions, (element(pdfs, state), 0))
        store(scaled, (state * LANES,), product)
        total = total + product
    store(sums, (0,), total)
    factor = simd.filled(values, _TOTAL) / maximum(total, _LEAST)
    for state in range(len(pdfs)):
        store(scaled, (state * LANES,), simd.where_above(load(scaled, (state * LANES,)) * factor, _LEAST))


@plain_kernel
def _occupy(alphas: np.ndarray, betas: np.ndarray, pdfs: np.ndarray, posteriors: np.ndarray) -> None:
    for pdf in range(len(posteriors)):
        store(posteriors, (pdf, 0), simd.filled(alphas, 0.0))
    for state in range(len(pdfs)):
        product = load(alphas, (state * LANES,)) * load(betas, (state * LANES,))
        store(posteriors, (element(pdfs, state), 0), product + load(posteriors, (element(pdfs, state), 0)))
