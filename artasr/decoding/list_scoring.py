"""A model's scores for all the word strings of an N-best list, in one pass over their prefix tree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.alignment import kernel_inputs
from artasr.decoding.evidence import Evidence
from artasr.graphs.state_graph import StateGraph
from artasr.kernels import forward, segmental_forward

_REACH = 200.0  # a sentence further than this behind the list's best is floored at this distance


def sentence_scores(
    tree: StateGraph, evidence: Sequence[Evidence], count: int, scale: float, transition_weight: float
) -> Tensor:
    """Sum over the paths of each of a `sentence_tree`'s `count` sentences, with all log scores times `scale`.

    The derivative of the whole tree's sum by a final weight is the share of the paths that end there.
    """
    phones = tree.phone_graph
    closing = phones.final[phones.targets] > -np.inf
    sentence_of = np.zeros(len(phones.phones), np.int64)
    sentence_of[phones.sources[closing]] = phones.words[phones.targets[closing]]
    owners, found = torch.from_numpy(sentence_of[tree.nodes]), []
    for part in evidence:
        with torch.inference_mode(False):
            scores, graph = kernel_inputs(tree, part, transition_weight)
            graph = graph.to(scores.device)
            initial, final, weights = (
                scale * values.detach().double() for values in (graph.initial, graph.final, graph.weights)
            )
            scores = scale * scores.detach().double()
            with torch.enable_grad():
                graph = replace(graph, initial=initial, final=final.requires_grad_(), weights=weights)
                total = (forward if scores.dim() == 3 else segmental_forward)(scores, graph)
                shares = torch.autograd.grad(total.sum(), final)[0][0].cpu()
        found.append(
            shares.new_zeros(count).index_add(0, owners, shares).log()
            + total.item()
            + scale * (part.log_prior or 0)
        )
    totals = torch.stack(found).logsumexp(0)
    return totals.clamp_min(totals.max() - _REACH) if totals.max().isfinite() else torch.zeros_like(totals)
