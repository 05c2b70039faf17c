"""The forward algorithm within a beam, for a large graph of which few states matter at any one frame."""

import numpy as np
import torch
from torch import Tensor

from artasr.compiling import kernel
from artasr.graphs import Graph
from artasr.kernels.cpu.threads import as_array


def pruned_endings(scores: Tensor, graph: Graph, beam: float) -> Tensor:
    """Give the log sum of the paths that end in each state of one graph, for (frames, pdfs) scores.

    A state is dropped when it is more than `beam`, which must be under 300, behind a frame's best.
    """
    initial, final, weights = (
        as_array(part[0].double()) for part in (graph.initial, graph.final, graph.weights)
    )
    pdfs, sources, targets = (as_array(part[0].long()) for part in (graph.pdfs, graph.sources, graph.targets))
    order = sources.argsort(kind="stable")
    arcs = np.searchsorted(sources[order], np.arange(len(pdfs) + 1)), targets[order], np.exp(weights[order])
    return torch.from_numpy(_log_alphas(as_array(scores.float()), np.exp(initial), pdfs, arcs, beam) + final)


@kernel
def _log_alphas(
    scores: np.ndarray,
    initial: np.ndarray,
    pdfs: np.ndarray,
    arcs: tuple[np.ndarray, np.ndarray, np.ndarray],
    beam: float,
) -> np.ndarray:
    """Give the last frame's log alphas. Until then they are probabilities, scaled by exp(`log_scale`)."""
    first, targets, probabilities = arcs
    alphas, later, log_scale = initial.copy(), np.zeros(len(pdfs)), 0.0
    live, reached, count = np.argsort(-initial), np.empty(len(pdfs), np.int64), int(np.count_nonzero(initial))
    for frame in range(len(scores)):
        top, best = -np.inf, 0.0
        for state in live[:count]:
            top = max(top, scores[frame, pdfs[state]])
        if top == -np.inf:
            return np.full(len(pdfs), -np.inf)
        for state in live[:count]:
            alphas[state] *= np.exp(scores[frame, pdfs[state]] - top)
            best = max(best, alphas[state])
        log_scale += top
        if frame == len(scores) - 1:
            break
        least, arrivals = best * np.exp(-beam), 0
        for state in live[:count]:
            for arc in range(first[state], first[state + 1] if alphas[state] > least else 0):
                value = alphas[state] / best * probabilities[arc]
                if value > 0:
                    if later[targets[arc]] == 0:
                        reached[arrivals], arrivals = targets[arc], arrivals + 1
                    later[targets[arc]] += value
            alphas[state] = 0
        alphas, later, live, reached, count = later, alphas, reached, live, arrivals
        log_scale += np.log(best)
    return np.log(alphas) + log_scale
