"""The semi-Markov recursions in plain torch, under the contract of the frame kernels.

Scores are (B, T, D, P), by a segment's last frame and its duration less one. Of equally good paths, Viterbi
takes the lowest state and then the shortest segment, from the end back.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, inf

from artasr.graphs import Graph
from artasr.kernels.reference import at_last_frame, log_sum_by_state, maximum_by_state
from artasr.kernels.results import BestSegments, Posteriors

_ARC_CELLS = 2**22  # of utterances, frames and arcs, counted at once


class Trellis(NamedTuple):
    """(B, T, S) log sums over the parts of paths on one side of a state's segment at frame t."""

    entering: Tensor  # without that segment
    leaving: Tensor  # with it


def forward_backward(
    scores: Tensor, graph: Graph, lengths: Tensor, with_pdfs: bool, with_weights: bool
) -> Posteriors:
    graph = for_each_utterance(graph, len(scores))
    alpha = _forwards(scores, graph, lengths, log_sum_by_state, torch.logsumexp)
    beta = _backwards(scores, graph, lengths) if with_pdfs or with_weights else None
    total = (at_last_frame(alpha.leaving, lengths) + graph.final).logsumexp(1)
    return posteriors(scores, graph, lengths, total, alpha, beta, with_pdfs, with_weights)


def viterbi(scores: Tensor, graph: Graph, lengths: Tensor) -> BestSegments:
    result, graph = BestSegments.empty(scores), for_each_utterance(graph, len(scores))
    delta = _forwards(scores, graph, lengths, maximum_by_state, torch.amax)
    best, last = (at_last_frame(delta.leaving, lengths) + graph.final).max(1)
    result.best.copy_(best)
    for row in torch.nonzero(best.isfinite())[:, 0].tolist():
        end, state = int(lengths[row]), last[row]
        while end > 0:
            entering = delta.entering[row, :end, state].flip(0)[: scores.shape[2]]
            emitted = scores[row, end - 1, : len(entering), graph.pdfs[row, state]]
            start = end - 1 - int((entering + emitted).argmax())
            result.states[row, start:end], result.starts[row, start] = state, True
            into_state = torch.where(graph.targets[row] == state, graph.weights[row], -inf)
            arcs = maximum_by_state(into_state[None], graph.sources[row, None], graph.num_states)[0]
            end, state = start, (delta.leaving[row, start - 1] + arcs).argmax()
    return result


def for_each_utterance(graph: Graph, batch: int) -> Graph:
    return Graph(*(part.expand(batch, -1) for part in vars(graph).values())).to(dtype=torch.float64)


def posteriors(
    scores: Tensor,
    graph: Graph,
    lengths: Tensor,
    total: Tensor,
    alpha: Trellis,
    beta: Trellis | None,
    with_pdfs: bool,
    with_weights: bool,
) -> Posteriors:
    """P(segment) = exp(what comes before + its score + what comes after - total), and the same for an arc."""
    result = Posteriors.zeros(scores, graph, with_pdfs, with_weights)
    result.total.copy_(total)
    if beta is None:
        return result
    batch, frames, durations, _ = scores.shape
    total = torch.where(total == -inf, 0, total)[:, None, None]  # no path: every posterior is exp(-inf)
    for d in range(min(durations, frames) if with_pdfs else 0):
        around = alpha.entering[:, : frames - d] + beta.entering[:, d:] - total
        columns = graph.pdfs[:, None].expand_as(around)
        shares = torch.where(around == -inf, 0, (around + scores[:, d:, d].gather(2, columns)).exp())
        result.pdfs[:, d:, d] = shares.new_zeros(*shares.shape[:2], scores.shape[3]).scatter_add(
            2, columns, shares
        )
    if with_weights:
        step, counts = _ARC_CELLS // max(batch * graph.num_arcs, 1) + 1, torch.zeros_like(graph.weights)
        for ended, onward in zip(
            alpha.leaving[:, :-1].split(step, 1), beta.leaving[:, 1:].split(step, 1), strict=True
        ):
            sources, targets = (
                ends[:, None].expand(-1, ended.shape[1], -1) for ends in (graph.sources, graph.targets)
            )
            counts += (
                (ended.gather(2, sources) + graph.weights[:, None] + onward.gather(2, targets) - total)
                .exp()
                .sum(1)
            )
        result.arcs.copy_(counts)
        result.initial.copy_((graph.initial + beta.leaving[:, 0] - total[:, 0]).exp())
        result.final.copy_((at_last_frame(alpha.leaving, lengths) + graph.final - total[:, 0]).exp())
    return result


def _forwards(
    scores: Tensor,
    graph: Graph,
    lengths: Tensor,
    over_arcs: Callable[[Tensor, Tensor, int], Tensor],
    over_durations: Callable[[Tensor, int], Tensor],
) -> Trellis:
    """entering[t, j] = sum_i leaving[t - 1, i] a[i, j]; leaving[t, j] = sum_d entering[t - d, j] score[t, d, j]."""
    entering, leaving = graph.initial.new_full((2, *scores.shape[:2], graph.num_states), -inf)
    for t in range(scores.shape[1]):
        arriving = leaving[:, t - 1].gather(1, graph.sources) + graph.weights
        entering[:, t] = over_arcs(arriving, graph.targets, graph.num_states) if t else graph.initial
        d = torch.arange(min(scores.shape[2], t + 1), device=scores.device)
        leaving[:, t] = over_durations(entering[:, t - d] + _emitted(scores, graph, lengths, t + 0 * d, d), 1)
    return Trellis(entering, leaving)


def _backwards(scores: Tensor, graph: Graph, lengths: Tensor) -> Trellis:
    """The same from the end: `entering` is what follows a segment that ends at t, and `leaving` begins at t."""
    frames = scores.shape[1]
    entering, leaving = graph.initial.new_full((2, len(scores), frames, graph.num_states), -inf)
    for t in reversed(range(frames)):
        onward = leaving[:, (t + 1) % frames].gather(1, graph.targets) + graph.weights
        onward = log_sum_by_state(onward, graph.sources, graph.num_states)
        entering[:, t] = torch.where(lengths[:, None] == t + 1, graph.final, onward)
        d = torch.arange(min(scores.shape[2], frames - t), device=scores.device)
        leaving[:, t] = (entering[:, t + d] + _emitted(scores, graph, lengths, t + d, d)).logsumexp(1)
    return Trellis(entering, leaving)


def _emitted(scores: Tensor, graph: Graph, lengths: Tensor, ends: Tensor, durations: Tensor) -> Tensor:
    """(B, N, S) scores of N segments for each state, with -inf for those that end past the length."""
    emitted = scores[:, ends, durations].gather(2, graph.pdfs[:, None].expand(-1, len(ends), -1))
    return emitted.masked_fill((ends >= lengths[:, None])[..., None], -inf)
