"""Time the kernels against torch, torchaudio and hmmlearn, in one run.

    python scripts/benchmark_kernels.py [--runs 5] [--librispeech DIR [--checkpoint CKPT]...]

Each pair is first checked to give the same answer. With a LibriSpeech folder, such as train-clean-5, it also times the
graphs that training builds from its transcripts, on each checkpoint's scores of its recordings.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torchaudio
from hmmlearn.base import BaseHMM
from peers import ctc_graph
from training_graphs import training_batch

from artasr.graphs import Graph
from artasr.kernels import forward, segmental_forward, segmental_viterbi, viterbi
from artasr.kernels.mixtures import Mixtures, component_scores, mixture_scores


class Case(NamedTuple):
    name: str
    ours: Callable
    theirs: Callable
    rounds: int  # of three calls to each; 0 is for a peer that takes seconds, which is called once
    tolerance: float = 5e-3


def seconds_of(function: Callable) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def one_run(case: Case) -> tuple[float, float]:
    """Give the two median times. Rounds alternate, so that a busy moment hits both sides."""
    mine, peers = [], []
    for _ in range(max(case.rounds, 1)):
        mine += [seconds_of(case.ours) for _ in range(3)]
        peers += [seconds_of(case.theirs) for _ in range(3 if case.rounds else 1)]
    return statistics.median(mine), statistics.median(peers)


def print_row(case: Case, runs: int) -> None:
    for mine, peers in zip(case.ours(), case.theirs(), strict=True):
        torch.testing.assert_close(mine.float(), peers.float(), atol=case.tolerance, rtol=1e-4)
    times = [one_run(case) for _ in range(runs)]
    mine, peers = (1000 * statistics.median(side) for side in zip(*times, strict=True))
    ratios = [theirs / ours for ours, theirs in times]
    spread = f"{statistics.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
    print(f"| {case.name} | {mine:.3g} | {peers:.4g} | {spread} |", flush=True)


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


def against_reference(
    kernel: Callable, scores: torch.Tensor, graphs: Graph, *lengths: torch.Tensor
) -> tuple[Callable, Callable]:
    """No peer library that pip installs runs these graphs, so the peer is our batched torch reference."""
    scores = scores.detach().requires_grad_()
    leaves = [scores, graphs.weights] if graphs.weights.requires_grad else [scores]

    def run(backend: str | None) -> tuple[torch.Tensor, ...]:
        result = kernel(scores, graphs, *lengths, backend=backend)
        if isinstance(result, tuple):
            return result
        return result, *(gradient[0] for gradient in torch.autograd.grad(result.sum(), leaves))

    return lambda: run(None), lambda: run("reference")


def ctc_cases(options: argparse.Namespace) -> Iterator[Case]:
    """ctc_loss sums logs in float32, so its own gradient is rough on long or peaked scores."""
    size, frames, count = options.utterances, options.frames, options.labels
    for case, (utterances, length, labelled, sharpness, rounds, tolerance) in {
        "": (size, frames, count, 1, 10, 5e-3),
        ", a batch of one": (1, frames, count, 1, 15, 5e-3),
        ", one second alone": (1, 100, 12, 1, 200, 5e-3),
        f", {6 * frames} frames": (size, 6 * frames, 6 * count, 1, 0, 0.1),
        ", peaked scores": (size, frames, count, 30, 3, 0.1),
    }.items():
        labels = torch.randint(1, options.classes, (utterances, labelled))
        graphs = Graph.stack([ctc_graph(row) for row in labels])
        scores = (sharpness * torch.randn(utterances, length, options.classes)).log_softmax(2)
        inputs = scores.requires_grad_(), labels, graphs
        yield Case(f"forward and backward / ctc_loss{case}", *against_ctc(*inputs), rounds, tolerance)
        yield Case(f"Viterbi / forced_align{case}", *against_forced_align(*inputs), rounds)


def dense_cases(options: argparse.Namespace) -> Iterator[Case]:
    for states in (16, 128):
        scores = torch.randn(options.utterances, options.frames, states).requires_grad_()
        for kernel, method in (("forward and backward", "scaling"), ("Viterbi", "viterbi")):
            yield Case(f"{kernel} / hmmlearn, {states} dense states", *against_hmmlearn(scores, method), 1)


def segmental_cases(options: argparse.Namespace) -> Iterator[Case]:
    labels = torch.randint(1, options.classes, (options.utterances, options.labels))
    graphs = Graph.stack([ctc_graph(row) for row in labels])
    segments = torch.randn(options.utterances, options.frames, options.durations, options.classes)
    for name, kernel in (("forward and backward", segmental_forward), ("Viterbi", segmental_viterbi)):
        yield Case(f"segmental {name} / reference", *against_reference(kernel, segments, graphs), 0)


def gaussian_cases(options: argparse.Namespace) -> Iterator[Case]:
    features, sizes = torch.randn(options.utterances, options.frames, 39), torch.full((102,), 32)
    mixtures = Mixtures(
        sizes, torch.randn(102, 32).log_softmax(1), torch.randn(102, 32, 39), torch.randn(102, 32, 39) / 3
    )

    def dense() -> tuple[torch.Tensor]:
        return (torch.stack([component_scores(own, mixtures).logsumexp(2) for own in features]),)

    yield Case("Gaussian mixtures / matrix products", lambda: (mixture_scores(features, mixtures),), dense, 1)


def training_cases(options: argparse.Namespace) -> Iterator[Case]:
    for checkpoint in (options.checkpoint or ["english"]) if options.librispeech else ():
        batch = training_batch(checkpoint, options.librispeech)
        denominator = batch.denominator
        if batch.learns_transitions:
            denominator = replace(denominator, weights=denominator.weights.clone().requires_grad_())
        for name, kernel, (scores, lengths), graphs in (
            ("LF-MMI denominator", forward, batch.searched, denominator),
            ("LF-MMI numerators", forward, batch.searched, batch.numerators),
            ("Viterbi in transcripts", viterbi, batch.by_frame, batch.transcripts),
        ):
            sizes = f"{graphs.num_states} states, {graphs.num_arcs} arcs, scores {tuple(scores.shape)}"
            pair = against_reference(kernel, scores, graphs, lengths)
            yield Case(f"{name} / reference, {checkpoint}: {sizes}", *pair, 0)


GROUPS = {
    "ctc": ctc_cases,
    "dense": dense_cases,
    "segmental": segmental_cases,
    "gaussian": gaussian_cases,
    "training": training_cases,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    sizes = {"utterances": 32, "frames": 500, "labels": 60, "classes": 40, "durations": 40}
    for name, default in (sizes | {"threads": 2, "runs": 5}).items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--librispeech", type=Path)
    parser.add_argument("--checkpoint", action="append", help="by default, the built-in english")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="torchaudio")
    torch.set_num_threads(options.threads)
    torch.manual_seed(0)
    print("| Kernel / peer | Ours, ms | Peer, ms | Ratio, and its range |\n|---|---|---|---|")
    for group in options.only:
        for case in GROUPS[group](options):
            print_row(case, options.runs)


if __name__ == "__main__":
    main()
