"""Each kernel on a device, against plain torch in float64 on the CPU."""

import copy
import importlib.util
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from artasr import kernels, models
from artasr.doctor import cases
from artasr.doctor.findings import Finding, guarded
from artasr.graphs import Graph, Lexicon, alignment_graph
from artasr.kernels.backends import backend_name
from artasr.kernels.mixtures import Mixtures, mixture_scores, mixture_statistics

Results = tuple[Sequence[Tensor], Sequence[Tensor]]  # the device's, and those expected

_TOLERANCE = 2e-3
_PDFS = 11
_MODELS = ("hmm", "asynchronous", "trajectory", "continuity")


def check_kernels(device: torch.device) -> Iterator[Finding]:
    topic, fix = f"kernels on {device}", cases.wrong_result_fix(device)
    yield from guarded(topic, "Triton's kernels", partial(_check_triton, topic, device), fix)
    yield Finding(topic, f"the back end is {backend_name(device)}")

    def compare(name: str, case: Callable[[torch.device], Results], whose: str) -> Iterator[Finding]:
        with cases.repeatable(device):
            cases.require_close(*case(device), whose, _TOLERANCE)
        yield Finding(topic, f"{name}: as {whose}")

    checks: dict[str, Callable[[torch.device], Results]] = {
        "forward and backward": _sums,
        "forward and backward, on scores thousands of nats apart": partial(_sums, spread=3000),
        "Viterbi": _best_paths,
        "segmental forward and backward": partial(_sums, durations=(4,)),
        "segmental Viterbi": partial(_best_paths, durations=(4,)),
        "LF-MMI's denominator": _denominator,
        "Gaussian scores and statistics": _gaussians,
    }
    for name, case in checks.items():
        yield from guarded(topic, name, partial(compare, name, case, "the reference's"), fix)
    for kind in _MODELS if device.type != "cpu" else ():
        name = f"the gradient of the {kind} model"
        yield from guarded(topic, name, partial(compare, name, partial(_model_step, kind), "the CPU's"), fix)


def _check_triton(topic: str, device: torch.device) -> Iterator[Finding]:
    """A GPU whose kernels fail here goes on with the CPU's, so the later checks would not show it."""
    is_interpreted = device.type == "cpu" and os.environ.get("TRITON_INTERPRET") == "1"
    if (device.type == "cuda" or is_interpreted) and importlib.util.find_spec("triton"):
        from artasr.kernels.triton.self_check import compare_with_reference

        compare_with_reference(device)
        place = " in its interpreter" * is_interpreted
        yield Finding(topic, f"Triton's kernels{place}, in float32 and float64: as the reference's")


def _transcripts(durations: tuple[int, ...]) -> tuple[Tensor, Graph, Tensor]:
    graphs = cases.ctc_graphs(torch.randint(1, _PDFS, (4, 12)))
    graphs = replace(graphs, weights=graphs.weights - torch.rand_like(graphs.weights))
    return (
        torch.randn(4, 70, *durations, _PDFS),
        graphs,
        torch.tensor([70, 33, 5, 64]),
    )  # the third has no path


def _both(
    run: Callable[..., Sequence[Tensor]], scores: Tensor, graphs: Graph, lengths: Tensor, device: torch.device
) -> Results:
    found = run(scores.to(device), graphs.to(device), lengths.to(device), None)
    return found, run(scores.double(), graphs.to(dtype=torch.float64), lengths, "reference")


def _total_and_gradients(
    scores: Tensor, graphs: Graph, lengths: Tensor, backend: str | None, by_weights: bool = True
) -> list[Tensor]:
    scores, weights = scores.detach().requires_grad_(), graphs.weights.detach().requires_grad_(by_weights)
    kernel = kernels.forward if scores.dim() == 3 else kernels.segmental_forward
    totals = kernel(scores, replace(graphs, weights=weights), lengths, backend)
    inputs = [scores, weights] if by_weights else [scores]
    return [totals, *torch.autograd.grad(totals, inputs, torch.ones_like(totals))]


def _sums(device: torch.device, spread: float = 1, durations: tuple[int, ...] = ()) -> Results:
    scores, graphs, lengths = _transcripts(durations)
    return _both(_total_and_gradients, spread * scores, graphs, lengths, device)


def _best_paths(device: torch.device, durations: tuple[int, ...] = ()) -> Results:
    return _both(
        kernels.segmental_viterbi if durations else kernels.viterbi, *_transcripts(durations), device
    )


def _denominator(device: torch.device) -> Results:
    inputs = torch.randn(9, 30, _PDFS), cases.denominator_graph(150, _PDFS), 30 - torch.arange(9)
    return _both(partial(_total_and_gradients, by_weights=False), *inputs, device)


def _gaussians(device: torch.device) -> Results:
    mixtures, features = cases.random_mixtures(_PDFS, 5, 13), torch.randn(3, 40, 13)
    posteriors = torch.randn(3, 40, _PDFS).softmax(2)
    moved = Mixtures(*(part.to(device) for part in mixtures))
    scores = mixture_scores(features.to(device), moved)
    statistics = mixture_statistics(features.to(device), posteriors.to(device), moved)

    frames = features.double()[:, :, None, None]
    normals = torch.distributions.Normal(mixtures.means.double(), (mixtures.log_variances.double() / 2).exp())
    densities = normals.log_prob(frames).sum(4) + mixtures.log_weights
    shares = (densities.softmax(3) * posteriors[..., None])[..., None]
    counts, sums, squares = ((shares * frames**power).sum((0, 1)) for power in range(3))
    return (scores, *statistics), (densities.logsumexp(3), counts[..., 0], sums, squares)


def _model_step(kind: str, device: torch.device) -> Results:
    """The likelihood and its gradient take in the model's own scoring: Gaussians, trajectories or paths."""
    lexicon = Lexicon({"yes": ["Y EH S"], "no": ["N OW"]})
    builders: list[Callable[[], torch.nn.Module]] = [
        lambda: models.GaussianHMM(lexicon.phones, 12),
        lambda: models.AsynchronousHMM(lexicon.phones, [6, 6]),
        lambda: models.TrajectoryModel(lexicon.phones, 12, longest_frames=20),
        lambda: models.ContinuityMap(lexicon.phones, 12, map_dimensions=8),
    ]
    model: Any = builders[_MODELS.index(kind)]()
    with torch.no_grad():
        for parameter in model.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    features, lengths = torch.randn(4, 100, 12), torch.tensor([100, 99, 98, 60])
    graphs = model.graphs([alignment_graph(lexicon, ["yes", "no"] * 2)] * len(lengths))

    def step(own: Any, place: torch.device) -> list[Tensor]:
        totals = own.log_likelihood(features.to(place), graphs.to(place), lengths.to(place)) / 100
        gradients = torch.autograd.grad(totals.mean(), list(own.parameters()), allow_unused=True)
        return [totals, *(gradient for gradient in gradients if gradient is not None)]

    return step(copy.deepcopy(model).to(device), device), step(model, torch.device("cpu"))
