"""A model's scores for all the word strings of an N-best list, in one pass over their prefix tree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.alignment import kernel_inputs
from artasr.decoding.evidence import Evidence
from artasr.decoding.pruned_forward import pruned_endings
from artasr.graphs import Graph
from artasr.graphs.state_graph import StateGraph
from artasr.kernels import forward, segmental_forward

_REACH = 200.0  # a sentence further than this behind the list's best is floored at this distance
_MOST_CELLS = 2_000_000  # frames times states; a larger trellis is pruned
_BEAM = 80.0


def sentence_scores(
    tree: StateGraph, evidence: Sequence[Evidence], count: int, scale: float, transition_weight: float
) -> Tensor:
    """Sum over the paths of each of a `sentence_tree`'s `count` sentences, with all log scores times `scale`."""
    phones = tree.phone_graph
    closing = phones.final[phones.targets] > -np.inf
    sentence_of = np.zeros(len(phones.phones), np.int64)
    sentence_of[phones.sources[closing]] = phones.words[phones.targets[closing]]
    owners, found = torch.from_numpy(sentence_of[tree.nodes]), []
    for part in evidence:
        with torch.inference_mode(False):
            total, shares = _endings(*kernel_inputs(tree, part, transition_weight), scale)
        found.append(
            shares.new_zeros(count).index_add(0, owners, shares).log() + total + scale * (part.log_prior or 0)
        )
    totals = torch.stack(found).logsumexp(0)
    return totals.clamp_min(totals.max() - _REACH) if totals.max().isfinite() else torch.zeros_like(totals)


def _endings(scores: Tensor, graph: Graph, scale: float) -> tuple[float, Tensor]:
    """Give the log sum over all paths, and the share of it that ends in each state."""
    initial, final, weights = (
        scale * values.detach().double() for values in (graph.initial, graph.final, graph.weights)
    )
    graph = replace(graph, initial=initial, final=final, weights=weights)
    if scores.dim() == 3 and scores.shape[1] * final.numel() > _MOST_CELLS:
        endings = pruned_endings(scale * scores[0], graph, _BEAM)
        if endings.max().isfinite():
            return endings.logsumexp(0).item(), endings.softmax(0)
    graph, scores = graph.to(scores.device), scale * scores.detach().double()
    with (
        torch.enable_grad()
    ):  # the sum's derivative by a final weight is the share of the paths that end there
        graph = replace(graph, final=graph.final.requires_grad_())
        total = (forward if scores.dim() == 3 else segmental_forward)(scores, graph)
        return total.item(), torch.autograd.grad(total.sum(), graph.final)[0][0].cpu()
