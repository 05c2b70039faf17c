"""Time the kernels against torch, torchaudio and hmmlearn, in one run.

    python scripts/benchmark_kernels.py [--utterances 32] [--frames 500] [--labels 60] [--classes 40]

Each pair is first checked to give the same answer. check_gpu.py does the same on a GPU.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable

import numpy as np
import torch
import torchaudio
from peers import ctc_graph

from artasr.graphs import Graph
from artasr.kernels import forward, segmental_forward, segmental_viterbi, viterbi
from artasr.kernels.mixtures import Mixtures, component_scores, mixture_scores

HEADER = f"{'kernel / peer':62} {'ours, ms':>9} {'peer, ms':>9} {'ratio':>7}"


def compare(
    name: str, ours: Callable, theirs: Callable, device: str, rounds: int, tolerance: float = 5e-3
) -> None:
    """Print the median times. Rounds alternate, so that a busy moment hits both sides."""
    for mine, peers in zip(ours(), theirs(), strict=True):
        torch.testing.assert_close(mine.cpu().float(), peers.cpu().float(), atol=tolerance, rtol=1e-4)
    times: dict[Callable, list[float]] = {ours: [], theirs: []}
    for _ in range(rounds):
        for function, seconds in times.items():
            for _ in range(3):
                start = time.perf_counter()
                function()
                if device.startswith("cuda"):
                    torch.cuda.synchronize()
                seconds.append(time.perf_counter() - start)
    mine, peers = (1000 * statistics.median(seconds) for seconds in times.values())
    print(f"{name:62} {mine:9.2f} {peers:9.2f} {peers / mine:7.1f}", flush=True)


def against_ctc(scores: torch.Tensor, labels: torch.Tensor, graphs: Graph) -> tuple[Callable, Callable]:
    lengths = torch.full((len(scores),), scores.shape[1])
    label_counts = torch.full((len(scores),), labels.shape[1])
    time_major = scores.detach().transpose(0, 1).contiguous().requires_grad_()
    probabilities = scores.detach().exp()

    def ours() -> tuple[torch.Tensor, ...]:
        total = forward(scores, graphs, lengths)
        return total, torch.autograd.grad(total.sum(), scores)[0][0]

    def theirs() -> tuple[torch.Tensor, ...]:
        loss = torch.nn.functional.ctc_loss(time_major, labels, lengths, label_counts, reduction="none")
        # ctc_loss gives the gradient as it would be before a softmax.
        return -loss, probabilities[0] - torch.autograd.grad(loss.sum(), time_major)[0][:, 0]

    return ours, theirs


def against_forced_align(
    scores: torch.Tensor, labels: torch.Tensor, graphs: Graph
) -> tuple[Callable, Callable]:
    scores = scores.detach()

    def theirs() -> tuple[torch.Tensor]:
        pairs = zip(scores[:, None], labels[:, None], strict=True)  # it takes one utterance at a time
        return (torch.cat([torchaudio.functional.forced_align(*pair)[1] for pair in pairs]).sum(1),)

    return lambda: viterbi(scores, graphs)[:1], theirs


def against_hmmlearn(scores: torch.Tensor, method: str) -> tuple[Callable, Callable]:
    """On a graph with an arc between every two states, each of which has its own column."""
    from hmmlearn.base import BaseHMM  # which check_gpu.py can do without

    class ScoredHMM(BaseHMM):
        """An hmmlearn model whose observations are the states' log likelihoods."""

        def _compute_log_likelihood(self, scores: np.ndarray) -> np.ndarray:
            return scores

    states = scores.shape[2]
    initial, transitions = (
        torch.randn(states).double().softmax(0),
        torch.randn(states, states).double().softmax(1),
    )
    graph = Graph.from_dense(initial.log(), transitions.log(), torch.zeros(states), torch.arange(states)).to(
        dtype=scores.dtype
    )
    model = ScoredHMM(states, implementation="scaling")  # its faster way
    model.startprob_, model.transmat_, emissions = (
        initial.numpy(),
        transitions.numpy(),
        scores.detach().double().numpy(),
    )

    def ours() -> tuple[torch.Tensor, ...]:
        if method == "viterbi":
            return viterbi(scores, graph)[:1]
        total = forward(scores, graph)
        torch.autograd.grad(total.sum(), scores)
        return (total,)

    def theirs() -> tuple[torch.Tensor]:
        if method == "viterbi":
            return (torch.tensor([model._decode_viterbi(frames)[0] for frames in emissions]),)
        return (torch.tensor([model._fit_scaling(frames)[1] for frames in emissions]),)

    return ours, theirs


def against_reference(scores: torch.Tensor, graphs: Graph, is_best: bool) -> tuple[Callable, Callable]:
    """No peer library has semi-Markov kernels over graphs, so the peer is our batched torch reference."""

    def run(backend: str | None) -> tuple[torch.Tensor, ...]:
        if is_best:
            return segmental_viterbi(scores, graphs, backend=backend)
        total = segmental_forward(scores, graphs, backend=backend)
        return total, torch.autograd.grad(total.sum(), scores)[0][0]

    return lambda: run(None), lambda: run("reference")


def compare_ctc_cases(options: argparse.Namespace, device: str) -> None:
    """ctc_loss sums logs in float32, so its own gradient is rough on long or peaked scores."""
    size, frames, count = options.utterances, options.frames, options.labels
    for case, (utterances, length, labelled, sharpness, rounds, tolerance) in {
        "": (size, frames, count, 1, 15, 5e-3),
        ", a batch of one": (1, frames, count, 1, 15, 5e-3),
        f", {6 * frames} frames": (size, 6 * frames, 6 * count, 1, 1, 0.1),
        ", peaked scores": (size, frames, count, 30, 3, 0.1),
    }.items():
        labels = torch.randint(1, options.classes, (utterances, labelled))
        graphs = Graph.stack([ctc_graph(row) for row in labels]).to(device)
        scores = (sharpness * torch.randn(utterances, length, options.classes)).log_softmax(2)
        inputs = scores.to(device).requires_grad_(), labels.to(device), graphs
        compare(
            f"forward + backward / torch ctc_loss{case}", *against_ctc(*inputs), device, rounds, tolerance
        )
        compare(f"viterbi / torchaudio forced_align{case}", *against_forced_align(*inputs), device, rounds)


def compare_segmental(options: argparse.Namespace, device: str) -> None:
    labels = torch.randint(1, options.classes, (options.utterances, options.labels))
    graphs = Graph.stack([ctc_graph(row) for row in labels]).to(device)
    shape = (options.utterances, options.frames, options.durations, options.classes)
    segments = torch.randn(shape, device=device, requires_grad=True)
    for is_best, name in enumerate(["segmental forward + backward", "segmental viterbi"]):
        compare(f"{name} / batched torch", *against_reference(segments, graphs, bool(is_best)), device, 1)


def size_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    sizes = {"utterances": 32, "frames": 500, "labels": 60, "classes": 40, "durations": 40, "threads": 2}
    for name, default in sizes.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    warnings.filterwarnings("ignore", module="torchaudio")
    return parser


def compare_dense_cases(options: argparse.Namespace) -> None:
    for states in (16, 128):
        scores = torch.randn(options.utterances, options.frames, states).requires_grad_()
        for kernel, method in (("forward + backward", "scaling"), ("viterbi", "viterbi")):
            compare(
                f"{kernel} / hmmlearn's {method}, dense, {states} states",
                *against_hmmlearn(scores, method),
                "cpu",
                1,
            )


def compare_scoring(options: argparse.Namespace) -> None:
    """The peers are the torch operations that a GPU runs."""
    features, sizes = torch.randn(options.utterances, options.frames, 39), torch.full((102,), 32)
    mixtures = Mixtures(
        sizes, torch.randn(102, 32).log_softmax(1), torch.randn(102, 32, 39), torch.randn(102, 32, 39) / 3
    )

    def dense() -> tuple[torch.Tensor]:
        return (torch.stack([component_scores(own, mixtures).logsumexp(2) for own in features]),)

    compare(
        "Gaussian mixtures / matrix products", lambda: (mixture_scores(features, mixtures),), dense, "cpu", 2
    )


def main() -> None:
    options = size_parser(__doc__).parse_args()
    torch.set_num_threads(options.threads)
    torch.manual_seed(0)
    print(HEADER)
    compare_ctc_cases(options, "cpu")
    compare_dense_cases(options)
    compare_segmental(options, "cpu")
    compare_scoring(options)


if __name__ == "__main__":
    main()
