"""The recursions in plain torch: the definition that the other back ends are held to.

Every back end has these two functions. They get checked input on one device: scores (B, T, P) in float32
or float64, B graphs or one with weights of the same dtype, and (B,) int64 lengths from 0 to T. Frames
past a length may hold anything. A NaN or +inf among an utterance's own scores may make its result NaN,
but never touches another utterance. Of equally good paths, Viterbi takes the one that ends in the lowest
state and, going back, comes from the lowest state.
"""

from collections.abc import Callable

import torch
from torch import Tensor, inf

from artasr.graphs import Graph
from artasr.kernels.results import BestPath, Posteriors


def forward_backward(
    scores: Tensor, graph: Graph, lengths: Tensor, with_pdfs: bool, with_weights: bool
) -> Posteriors:
    """Sum over paths: total = logsumexp_s(alpha[T, s] + final[s]), and the posteriors from alpha + beta."""
    result = Posteriors.zeros(scores, graph, with_pdfs, with_weights)
    graph, emissions = _prepare(scores, graph, lengths)
    alpha = _recurse(emissions, graph, log_sum_by_state)
    ending = at_last_frame(alpha, lengths) + graph.final
    total = ending.logsumexp(1, keepdim=True)
    result.total.copy_(total[:, 0])
    if not (with_pdfs or with_weights):
        return result

    total = torch.where(total == -inf, 0, total)  # no path: every posterior is exp(-inf)
    states = torch.zeros_like(alpha)
    arcs = torch.zeros_like(graph.weights)
    ahead = torch.full_like(graph.final, -inf)  # emission + beta, one frame later
    for t in reversed(range(scores.shape[1])):
        onward = graph.weights + ahead.gather(1, graph.targets)
        arcs += (alpha[:, t].gather(1, graph.sources) + onward - total).exp()
        beta = log_sum_by_state(onward, graph.sources, graph.num_states)
        beta = torch.where(lengths[:, None] == t + 1, graph.final, beta)
        states[:, t] = (alpha[:, t] + beta - total).exp()
        ahead = emissions[:, t] + beta

    if with_pdfs:
        columns = graph.pdfs[:, None].expand_as(states)
        result.pdfs.copy_(states.new_zeros(scores.shape).scatter_add(2, columns, states))
    if with_weights:
        result.arcs.copy_(arcs)
        result.initial.copy_(states[:, 0])
        result.final.copy_((ending - total).exp())
    return result


def viterbi(scores: Tensor, graph: Graph, lengths: Tensor) -> BestPath:
    """Maximise over paths, then walk back along the arcs that gave each maximum."""
    result = BestPath.empty(scores)
    graph, emissions = _prepare(scores, graph, lengths)
    delta = _recurse(emissions, graph, maximum_by_state)
    best, last = (at_last_frame(delta, lengths) + graph.final).max(1)
    result.best.copy_(best)
    state = last
    for t in reversed(range(scores.shape[1])):
        into_state = torch.where(graph.targets == state[:, None], graph.weights, -inf)
        before = (delta[:, t] + maximum_by_state(into_state, graph.sources, graph.num_states)).argmax(1)
        state = torch.where(lengths == t + 1, last, before)
        result.states[:, t] = torch.where((t < lengths) & best.isfinite(), state, -1)
    return result


def _prepare(scores: Tensor, graph: Graph, lengths: Tensor) -> tuple[Graph, Tensor]:
    """Give a float64 graph for each utterance, and (B, T, S) state scores with -inf past each length."""
    batch, frames, _ = scores.shape
    graph = Graph.stack([graph] * (batch // len(graph))).to(dtype=torch.float64)
    emissions = scores.gather(2, graph.pdfs[:, None].expand(-1, frames, -1)).double()
    padding = torch.arange(frames, device=scores.device) >= lengths[:, None]
    return graph, emissions.masked_fill(padding[..., None], -inf)


def _recurse(emissions: Tensor, graph: Graph, combine: Callable[[Tensor, Tensor, int], Tensor]) -> Tensor:
    """alpha[t, j] = emissions[t, j] + combine over arcs i -> j of (alpha[t - 1, i] + weight)."""
    alpha = [graph.initial + emissions[:, 0]]
    for t in range(1, emissions.shape[1]):
        arriving = alpha[-1].gather(1, graph.sources) + graph.weights
        alpha.append(combine(arriving, graph.targets, graph.num_states) + emissions[:, t])
    return torch.stack(alpha, 1)


def at_last_frame(alpha: Tensor, lengths: Tensor) -> Tensor:
    # A length of 0 picks the batch's last frame, which is padding and so -inf.
    return alpha[torch.arange(len(alpha), device=alpha.device), lengths - 1]


def maximum_by_state(values: Tensor, states: Tensor, num_states: int) -> Tensor:
    """Reduce (B, A) values to (B, S), by the state that each belongs to."""
    return values.new_full((len(values), num_states), -inf).scatter_reduce(1, states, values, "amax")


def log_sum_by_state(values: Tensor, states: Tensor, num_states: int) -> Tensor:
    peak = maximum_by_state(values, states, num_states).nan_to_num(neginf=0)
    return torch.zeros_like(peak).scatter_add(1, states, (values - peak.gather(1, states)).exp()).log() + peak
