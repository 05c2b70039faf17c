"""Graphs on which the kernels compute what a peer library does. Shared by the benchmark and the tests."""

import torch

from artasr.graphs import Graph


def ctc_graph(labels: torch.Tensor) -> Graph:
    """The paths of CTC for one label sequence, with the blank in column 0."""
    pdfs = torch.zeros(2 * len(labels) + 1, dtype=torch.int64)
    pdfs[1::2] = labels
    states = torch.arange(len(pdfs))
    step = states[None] - states[:, None]
    allowed = (step == 0) | (step == 1) | ((step == 2) & (pdfs[None] != pdfs[:, None]))
    return Graph.from_dense((states < 2).log(), allowed.log(), (states >= len(pdfs) - 2).log(), pdfs)
