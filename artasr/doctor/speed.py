"""The kernels' times beside torch's on the same batch. Each pair must first give the same answer."""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import ctc_loss

from artasr import kernels
from artasr.doctor import cases
from artasr.doctor.findings import Finding, guarded, summary
from artasr.doctor.sizes import Sizes
from artasr.graphs import Graph
from artasr.kernels.mixtures import Mixtures, component_scores, mixture_scores

Runner = Callable[[], Sequence[Tensor]]

_SECONDS_A_PAIR, _MOST_ROUNDS = 0.5, 25


class _Pair(NamedTuple):
    ours: Runner
    theirs: Runner
    peer: str
    tolerance: float = 5e-3


def time_kernels(device: torch.device, sizes: Sizes) -> Iterator[Finding]:
    topic, pairs = f"speed on {device}", dict[str, Callable[[torch.device], _Pair]]()
    yield Finding(
        topic, f"on {sizes.utterances} utterances of {sizes.frames} frames and {sizes.labels} labels"
    )
    few = replace(sizes, utterances=max(sizes.utterances // 8, 1))  # where the peer would take many seconds
    long, some = (
        replace(few, frames=6 * sizes.frames, labels=6 * sizes.labels),
        f"a batch of {few.utterances}",
    )
    for name, make in (("forward and backward", _beside_ctc_loss), ("Viterbi", _beside_forced_align)):
        pairs[name] = partial(make, sizes, 1)
        pairs[f"{name}, one utterance"] = partial(make, replace(sizes, utterances=1), 1)
        pairs[f"{name}, {some} with {long.frames} frames"] = partial(make, long, 1)
        pairs[f"{name}, peaked scores"] = partial(make, sizes, 30)
    pairs[f"segmental forward and backward, {some}"] = partial(_segmental, few, False)
    pairs[f"segmental Viterbi, {some}"] = partial(_segmental, few, True)
    pairs["LF-MMI's denominator"] = partial(_denominator, sizes)
    pairs["Gaussian scores"] = partial(_gaussians, sizes)
    for name, pair in pairs.items():
        yield from guarded(
            topic, name, partial(_race, topic, name, pair, device), cases.wrong_result_fix(device)
        )


def _race(
    topic: str, name: str, make: Callable[[torch.device], _Pair], device: torch.device
) -> list[Finding]:
    with cases.repeatable(device), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*forced_align.* deprecated")
        pair = make(device)
        found = pair.ours()
        try:
            expected = pair.theirs()
        except Exception as error:
            text = f"{name}: {pair.peer} cannot run, so there is no time ({summary(error)})"
            return [Finding(topic, text, "warning", "none is needed, since artasr does not call it here")]
        cases.require_close(found, expected, f"those of {pair.peer}", pair.tolerance)
        rounds: list[list[float]] = []
        while len(rounds) < _MOST_ROUNDS and sum(map(sum, rounds)) < _SECONDS_A_PAIR:
            rounds.append(
                [_seconds(run, device) for run in (pair.ours, pair.theirs)]
            )  # a busy moment hits both
    ours, theirs = (1000 * statistics.median(times) for times in zip(*rounds, strict=True))
    return [
        Finding(
            topic,
            f"{name}: {ours:.2f} ms, {theirs / ours:.1f} times as fast as {pair.peer} ({theirs:.2f} ms)",
        )
    ]


def _seconds(run: Runner, device: torch.device) -> float:
    start = time.perf_counter()
    run()
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return time.perf_counter() - start


def _ctc_batch(sizes: Sizes, sharpness: float, device: torch.device) -> tuple[Tensor, Tensor, Graph]:
    labels = torch.randint(1, sizes.classes, (sizes.utterances, sizes.labels))
    scores = (sharpness * torch.randn(sizes.utterances, sizes.frames, sizes.classes)).log_softmax(2)
    return scores.to(device), labels.to(device), cases.ctc_graphs(labels).to(device)


def _with_gradient(totals_of: Callable[[Tensor], Tensor], scores: Tensor) -> tuple[Tensor, Tensor]:
    totals = totals_of(scores := scores.detach().requires_grad_())
    return totals, torch.autograd.grad(totals.sum(), scores)[0]


def _beside_ctc_loss(sizes: Sizes, sharpness: float, device: torch.device) -> _Pair:
    scores, labels, graphs = _ctc_batch(sizes, sharpness, device)
    by_frame, probabilities = scores.transpose(0, 1).contiguous(), scores[0].exp()
    frames, counts = (torch.full((sizes.utterances,), count) for count in (sizes.frames, sizes.labels))

    def ours() -> tuple[Tensor, Tensor]:
        totals, gradient = _with_gradient(lambda own: kernels.forward(own, graphs), scores)
        return totals, gradient[0]

    def theirs() -> tuple[Tensor, Tensor]:
        losses, gradient = _with_gradient(
            lambda own: ctc_loss(own, labels, frames, counts, reduction="none"), by_frame
        )
        return -losses, probabilities - gradient[:, 0]  # its gradient is that before a softmax

    # It sums logs in float32, so its own gradient is as rough as a float32 of the total's size, a frame at a time.
    return _Pair(ours, theirs, "torch's ctc_loss", max(5e-3, 1e-5 * sizes.frames * (sharpness + 3)))


def _beside_forced_align(sizes: Sizes, sharpness: float, device: torch.device) -> _Pair:
    scores, labels, graphs = _ctc_batch(sizes, sharpness, device)

    def theirs() -> list[Tensor]:
        from torchaudio.functional import forced_align  # which takes one utterance at a time

        return [
            torch.cat(
                [forced_align(*one)[1] for one in zip(scores.split(1), labels.split(1), strict=True)]
            ).sum(1)
        ]

    return _Pair(lambda: kernels.viterbi(scores, graphs)[:1], theirs, "torchaudio's forced_align")


def _beside_reference(run: Callable[[str | None], Sequence[Tensor]]) -> _Pair:
    return _Pair(partial(run, None), partial(run, "reference"), "batched torch")


def _segmental(sizes: Sizes, is_best: bool, device: torch.device) -> _Pair:
    graphs = _ctc_batch(sizes, 1, device)[2]
    scores = torch.randn(sizes.utterances, sizes.frames, sizes.durations, sizes.classes).to(device)
    if is_best:
        return _beside_reference(lambda backend: kernels.segmental_viterbi(scores, graphs, None, backend)[:1])
    return _beside_reference(
        lambda backend: _with_gradient(
            lambda own: kernels.segmental_forward(own, graphs, None, backend), scores
        )
    )


def _denominator(sizes: Sizes, device: torch.device) -> _Pair:
    graph = cases.denominator_graph(4 * sizes.classes, sizes.classes).to(device)
    scores = torch.randn(sizes.utterances, sizes.frames, sizes.classes).to(device)
    return _beside_reference(
        lambda backend: _with_gradient(lambda own: kernels.forward(own, graph, None, backend), scores)
    )


def _gaussians(sizes: Sizes, device: torch.device) -> _Pair:
    mixtures = Mixtures(*(part.to(device) for part in cases.random_mixtures(3 * sizes.classes, 16, 39)))
    features = torch.randn(sizes.utterances, sizes.frames, 39).to(device)
    return _Pair(
        lambda: [mixture_scores(features, mixtures)],
        lambda: [torch.stack([component_scores(frames, mixtures).logsumexp(2) for frames in features])],
        "torch's matrix products",
    )
