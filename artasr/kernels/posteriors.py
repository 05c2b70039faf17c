"""State posteriors, as the forward kernel's gradient."""

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels.ops import forward


def column_posteriors(scores: Tensor, graph: Graph, lengths: Tensor | None) -> Tensor:
    """(B, T, P) posteriors, whatever the gradient mode. Nothing flows back through them."""
    with torch.inference_mode(False), torch.enable_grad():
        leaf = (scores.clone() if scores.is_inference() else scores.detach()).requires_grad_()
        return torch.autograd.grad(forward(leaf, graph, lengths).sum(), leaf)[0]
