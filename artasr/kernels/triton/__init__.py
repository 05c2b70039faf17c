"""The GPU back end, in Triton. A frame is a segment that can last only one frame, so the kernels are shared."""

import triton
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels.results import BestPath, Posteriors
from artasr.kernels.triton import segments
from artasr.kernels.triton.recursion import recursion_kernel
from artasr.kernels.triton.trellis import LIMITS, Limits

INTERPRETED = not isinstance(recursion_kernel, triton.JITFunction)


def forward_backward(
    scores: Tensor,
    graph: Graph,
    lengths: Tensor,
    with_pdfs: bool,
    with_weights: bool,
    limits: Limits = LIMITS,
) -> Posteriors:
    result = segments.forward_backward(scores[:, :, None], graph, lengths, with_pdfs, with_weights, limits)
    return result._replace(pdfs=result.pdfs[:, :, 0])


def viterbi(scores: Tensor, graph: Graph, lengths: Tensor, limits: Limits = LIMITS) -> BestPath:
    return BestPath(*segments.viterbi(scores[:, :, None], graph, lengths, limits)[:2])
