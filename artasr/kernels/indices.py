"""The check of a call's lengths, pdfs and states."""

import torch
from torch import Tensor

from artasr.graphs import Graph


def check_indices(scores: Tensor, graph: Graph, lengths: Tensor) -> None:
    """The compiled kernels trust every index, so all are checked here, in one trip to the host."""
    frames, columns = scores.shape[1], scores.shape[-1]
    limits = [
        ("lengths", lengths, frames, f"the scores have {frames} frames"),
        ("pdfs", graph.pdfs, columns - 1, f"the scores have {columns} columns"),
        ("arc sources", graph.sources, graph.num_states - 1, f"the graph has {graph.num_states} states"),
        ("arc targets", graph.targets, graph.num_states - 1, f"the graph has {graph.num_states} states"),
    ]
    limits = [limit for limit in limits if limit[1].numel() > 0]
    extremes = torch.stack([extreme for limit in limits for extreme in limit[1].aminmax()]).view(-1, 2)
    for (name, _, allowed, reason), (lowest, highest) in zip(limits, extremes.tolist(), strict=True):
        if lowest < 0 or highest > allowed:
            wrong = lowest if lowest < 0 else highest
            raise ValueError(f"{name} must lie between 0 and {allowed}, because {reason}; got {wrong}")
