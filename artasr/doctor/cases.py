"""Random inputs for the kernels, and the comparison of results."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels.mixtures import Mixtures


@contextmanager
def repeatable(device: torch.device) -> Iterator[None]:
    """Draw the same numbers each time, and leave the program's own generator and current GPU as they were."""
    with torch.random.fork_rng([]), torch.cuda.device(device) if device.type == "cuda" else nullcontext():
        torch.default_generator.manual_seed(0)
        yield


def wrong_result_fix(device: torch.device) -> str:
    if device.type == "cpu":
        return "try another version of numba, or set NUMBA_CPU_NAME=generic; and report this output"
    return "use --device cpu or trainer=cpu, or try another version of torch; and report this output"


def ctc_graphs(labels: Tensor) -> Graph:
    """Make the CTC graphs of (utterances, labels) transcripts, whose blank is 0."""
    graphs = []
    for row in labels:
        pdfs = torch.stack([torch.zeros_like(row), row], 1).flatten()
        pdfs, states = torch.cat([pdfs, pdfs[:1]]), torch.arange(len(pdfs) + 1)
        skipping = states[:-2][pdfs[:-2] != pdfs[2:]]
        sources = torch.cat([states, states[:-1], skipping])
        targets = torch.cat([states, states[1:], skipping + 2])
        initial = (states < 2).log()
        graphs.append(
            Graph.from_arcs(initial, sources, targets, torch.zeros(len(sources)), initial.flip(0), pdfs)
        )
    return Graph.stack(graphs)


def denominator_graph(states: int, pdfs: int, arcs_a_state: int = 12) -> Graph:
    """Make one graph for a whole batch, in which any state soon reaches any other, as in LF-MMI's denominator."""
    sources, ends = torch.arange(states).repeat_interleave(arcs_a_state), torch.zeros(states)
    weights = torch.randn(states, arcs_a_state).log_softmax(1).flatten()
    return Graph.from_arcs(
        ends, sources, torch.randint(states, sources.shape), weights, ends, torch.arange(states) % pdfs
    )


def random_mixtures(count: int, components: int, dimensions: int) -> Mixtures:
    means, spreads = torch.randn(2, count, components, dimensions)
    return Mixtures(
        torch.full((count,), components), torch.randn(count, components).log_softmax(1), means, spreads / 3
    )


def require_close(found: Sequence[Tensor], expected: Sequence[Tensor], whose: str, tolerance: float) -> None:
    """Raise AssertionError unless each result is within `tolerance`, beyond the rounding of a float32 of its size."""
    for ours, theirs in zip(found, expected, strict=True):
        ours, theirs = ours.detach().cpu().double(), theirs.detach().cpu().double()
        if ours.shape != theirs.shape:
            raise AssertionError(
                f"a result has the shape {tuple(ours.shape)}, and {whose} {tuple(theirs.shape)}"
            )
        if (is_wrong := ~torch.isclose(ours, theirs, rtol=1e-4, atol=tolerance)).any():
            raise AssertionError(
                f"{int(is_wrong.sum())} of {ours.numel()} values differ from {whose}, "
                f"such as {ours[is_wrong][0]:.7g} for {theirs[is_wrong][0]:.7g}"
            )
