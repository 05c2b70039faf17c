"""Time the kernels against torch, torchaudio and hmmlearn, in one run.

    python scripts/benchmark_kernels.py [--utterances 32] [--frames 500] [--labels 60] [--classes 40]

Each pair is first checked to give the same answer. The GPU is measured too if there is one.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable

import numpy as np
import torch
import torchaudio
from hmmlearn.base import BaseHMM
from peers import ctc_graph

from artasr.graphs import Graph
from artasr.kernels import forward, segmental_forward, segmental_viterbi, viterbi


def compare(name: str, ours: Callable, theirs: Callable, device: str, rounds: int) -> None:
    """Print the median times. Rounds alternate, so that a busy moment hits both sides."""
    for mine, peers in zip(ours(), theirs(), strict=True):
        torch.testing.assert_close(mine.cpu().float(), peers.cpu().float(), atol=5e-3, rtol=1e-5)
    times: dict[Callable, list[float]] = {ours: [], theirs: []}
    for _ in range(rounds):
        for function, seconds in times.items():
            for _ in range(3):
                start = time.perf_counter()
                function()
                if device == "cuda":
                    torch.cuda.synchronize()
                seconds.append(time.perf_counter() - start)
    mine, peers = (1000 * statistics.median(seconds) for seconds in times.values())
    print(f"{device:6} {name:46} {mine:9.2f} {peers:9.2f} {peers / mine:7.1f}")


class ScoredHMM(BaseHMM):
    """An hmmlearn model whose observations are the states' log likelihoods."""

    def _compute_log_likelihood(self, scores: np.ndarray) -> np.ndarray:
        return scores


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


def against_hmmlearn(scores: torch.Tensor, graphs: Graph, implementation: str) -> tuple[Callable, Callable]:
    """hmmlearn needs rows that sum to one and has no final weights, so both sides get such graphs."""
    states = graphs.num_states
    models, emissions, stochastic = [], [], []
    for row, on_cpu in enumerate(scores.detach().cpu()):
        arcs = graphs.weights[row].cpu() == 0
        transitions = torch.zeros(states, states, dtype=torch.float64)
        transitions[graphs.sources[row].cpu()[arcs], graphs.targets[row].cpu()[arcs]] = 1
        transitions /= transitions.sum(1, keepdim=True)
        initial, pdfs = graphs.initial[row].cpu().double().softmax(0), graphs.pdfs[row].cpu()
        model = ScoredHMM(states, implementation=implementation)
        model.startprob_, model.transmat_ = initial.numpy(), transitions.numpy()
        models.append(model)
        emissions.append(on_cpu[:, pdfs].double().numpy())
        stochastic.append(Graph.from_dense(initial.log(), transitions.log(), torch.zeros(states), pdfs))
    batch = Graph.stack(stochastic).to(scores.device, scores.dtype)

    def ours() -> tuple[torch.Tensor]:
        total = forward(scores, batch)
        torch.autograd.grad(total.sum(), scores)
        return (total,)

    def theirs() -> tuple[torch.Tensor]:
        steps = [model._fit_log if implementation == "log" else model._fit_scaling for model in models]
        return (torch.tensor([step(frames)[1] for step, frames in zip(steps, emissions, strict=True)]),)

    return ours, theirs


def against_reference(scores: torch.Tensor, graphs: Graph, is_best: bool) -> tuple[Callable, Callable]:
    """No peer library has semi-Markov kernels over graphs, so the peer is our batched torch reference."""

    def run(backend: str | None) -> tuple[torch.Tensor, ...]:
        if is_best:
            return segmental_viterbi(scores, graphs, backend=backend)
        total = segmental_forward(scores, graphs, backend=backend)
        return total, torch.autograd.grad(total.sum(), scores)[0][0]

    return lambda: run(None), lambda: run("reference")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, default in {
        "utterances": 32,
        "frames": 500,
        "labels": 60,
        "classes": 40,
        "durations": 40,
        "threads": 2,
    }.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--skip-hmmlearn", action="store_true", help="it takes most of the time")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="torchaudio")
    torch.set_num_threads(options.threads)
    torch.manual_seed(0)
    print(f"{'device':6} {'kernel / peer':46} {'ours, ms':>9} {'peer, ms':>9} {'ratio':>7}")
    for device in ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]:
        labels = torch.randint(1, options.classes, (options.utterances, options.labels))
        graphs = Graph.stack([ctc_graph(row) for row in labels]).to(device)
        scores = torch.randn(options.utterances, options.frames, options.classes).log_softmax(2)
        scores, labels = scores.to(device).requires_grad_(), labels.to(device)
        compare("forward + backward / torch ctc_loss", *against_ctc(scores, labels, graphs), device, 15)
        compare(
            "viterbi / torchaudio forced_align", *against_forced_align(scores, labels, graphs), device, 15
        )
        for implementation in () if options.skip_hmmlearn else ("log", "scaling"):
            pair = against_hmmlearn(scores, graphs, implementation)
            compare(f"forward + backward / hmmlearn ({implementation})", *pair, device, 2)
        shape = (options.utterances, options.frames, options.durations, options.classes)
        segments = torch.randn(shape, device=device, requires_grad=True)
        for is_best, name in enumerate(["segmental forward + backward", "segmental viterbi"]):
            compare(f"{name} / reference", *against_reference(segments, graphs, bool(is_best)), device, 2)


if __name__ == "__main__":
    main()
