"""The back ends, registered as torch operators so that autograd and torch.compile know them.

On a short utterance, torch's dispatcher takes longer than the kernel. So plain tensors go straight to the CPU
back end.
"""

from functools import cache
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels.backends import choose_backend
from artasr.kernels.indices import check_indices
from artasr.kernels.results import BestPath, BestSegments, Posteriors


def sum_paths(scores: Tensor, graph: Graph, lengths: Tensor, backend: str | None) -> Tensor:
    """Give the totals, which are differentiable."""
    tracking = torch.is_grad_enabled()
    with_pdfs = tracking and scores.requires_grad
    with_weights = tracking and (
        graph.weights.requires_grad or graph.initial.requires_grad or graph.final.requires_grad
    )
    if not _are_plain(scores, graph, lengths, backend):
        arguments = (scores, *tensors_of(graph), lengths, backend, with_pdfs, with_weights)
        return torch.ops.artasr.forward_backward(*arguments)[0]
    weights = (graph.initial, graph.final, graph.weights) if with_weights else ()
    return _PlainSums.apply((graph, lengths, with_pdfs, with_weights), scores, *weights)[0]


def derivatives(
    scores: Tensor, graph: Graph, lengths: Tensor, backend: str | None, with_weights: bool
) -> tuple[Tensor, ...]:
    """Give the parts of `Posteriors`."""
    if _are_plain(scores, graph, lengths, backend):
        return _cpu_backend().forward_backward(scores, graph, lengths, True, with_weights)
    return torch.ops.artasr.forward_backward(*_detached(scores, graph), lengths, backend, True, with_weights)


def best_paths(scores: Tensor, graph: Graph, lengths: Tensor, backend: str | None) -> tuple[Tensor, ...]:
    """Give the parts of `BestPath`, or of `BestSegments`."""
    if _are_plain(scores, graph, lengths, backend):
        return _cpu_backend().viterbi(scores, graph, lengths)
    operator = torch.ops.artasr.segmental_viterbi if scores.dim() == 4 else torch.ops.artasr.viterbi
    return operator(*_detached(scores, graph), lengths, backend)


def tensors_of(graph: Graph) -> tuple[Tensor, ...]:
    return graph.initial, graph.final, graph.pdfs, graph.sources, graph.targets, graph.weights


def _detached(scores: Tensor, graph: Graph) -> list[Tensor]:
    return [tensor.detach() for tensor in (scores, *tensors_of(graph))]


@cache
def _cpu_backend() -> ModuleType:
    return choose_backend("cpu", torch.device("cpu"))


def _are_plain(scores: Tensor, graph: Graph, lengths: Tensor, backend: str | None) -> bool:
    """Whether they are frames for the CPU back end, and nothing traces or transforms them."""
    if torch.compiler.is_compiling() or type(scores) is not Tensor or backend not in (None, "cpu"):
        return False
    tensors = (scores, graph.initial, graph.final, graph.weights, lengths)
    if not (scores.is_cpu and scores.dim() == 3 and scores.numel()):
        return False
    if torch.jit.is_tracing() or torch.overrides.has_torch_function(tensors):
        return False
    return all(torch.func.debug_unwrap(tensor, recurse=False) is tensor for tensor in tensors)


class _PlainSums(torch.autograd.Function):
    """The operator `forward_backward`, without the inputs and outputs that a call has no use for."""

    @staticmethod
    def forward(ctx: Any, arguments: tuple[Any, ...], scores: Tensor, *weights: Tensor) -> tuple[Tensor, ...]:
        parts = _cpu_backend().posterior_arrays(scores, *arguments)
        output = tuple(map(torch.from_numpy, parts if weights else parts[:2]))
        _keep_posteriors(ctx, (scores, arguments[0].initial, *arguments[2:]), output)
        return output

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Any, ...]:
        scores, initial, final, _, _, _, arcs, *_ = _scale_posteriors(ctx, *gradients)
        return (None, scores, initial, final, arcs) if ctx.with_weights else (None, scores)


def _forward_backward(scores: Tensor, *arguments: Any) -> tuple[Tensor, ...]:
    graph, (lengths, backend, with_pdfs, with_weights) = Graph(*arguments[:6]), arguments[6:]
    kernels = choose_backend(backend, scores.device, segmental=scores.dim() == 4)
    check_indices(scores, graph, lengths)
    if scores.numel() == 0:
        result = Posteriors.zeros(scores, graph, with_pdfs, with_weights)
        result.total.fill_(-torch.inf)
        return tuple(result)
    return tuple(kernels.forward_backward(scores, graph, lengths, with_pdfs, with_weights))


def _forward_backward_shapes(scores: Tensor, *arguments: Any) -> tuple[Tensor, ...]:
    return tuple(Posteriors.zeros(scores, Graph(*arguments[:6]), *arguments[8:]))


def _keep_posteriors(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    # The posteriors are the derivatives. Finding them at once, while an utterance's trellis is still in
    # cache, means that no (B, T, S) trellis has to outlive the call.
    ctx.save_for_backward(*output[1:])
    ctx.shared_graph = inputs[1].shape[0] == 1
    ctx.with_pdfs, ctx.with_weights = inputs[-2:]
    ctx.set_materialize_grads(False)


def _scale_posteriors(ctx: Any, of_total: Tensor | None, *of_posteriors: Tensor | None) -> tuple[Any, ...]:
    if any(gradient is not None for gradient in of_posteriors):
        raise NotImplementedError("artasr.kernels.forward has no second derivative")
    pdfs, *counts = ctx.saved_tensors
    scores = arcs = initial = final = None
    if of_total is not None and ctx.with_pdfs:
        scores = pdfs * of_total.view((-1, 1, 1, 1)[: pdfs.dim()])
    if of_total is not None and ctx.with_weights:
        scaled = [count * of_total[:, None] for count in counts]
        arcs, initial, final = (part.sum(0, keepdim=True) if ctx.shared_graph else part for part in scaled)
    return scores, initial, final, None, None, None, arcs, None, None, None, None


def _viterbi(scores: Tensor, *arguments: Any) -> tuple[Tensor, ...]:
    graph, (lengths, backend) = Graph(*arguments[:6]), arguments[6:]
    kernels = choose_backend(backend, scores.device, segmental=scores.dim() == 4)
    check_indices(scores, graph, lengths)
    return tuple(kernels.viterbi(scores, graph, lengths)) if scores.numel() else _viterbi_shapes(scores)


def _viterbi_shapes(scores: Tensor, *arguments: Any) -> tuple[Tensor, ...]:
    return tuple((BestSegments if scores.dim() == 4 else BestPath).empty(scores))


# torch.library.custom_op would be shorter, but its first call imports the compiler, which takes seconds.
_INPUTS = (
    "Tensor scores, Tensor initial, Tensor final, Tensor pdfs, Tensor sources, Tensor targets, "
    "Tensor weights, Tensor lengths, str? backend"
)
torch.library.define(
    "artasr::forward_backward",
    f"({_INPUTS}, bool with_pdfs, bool with_weights) -> (Tensor, Tensor, Tensor, Tensor, Tensor)",
)
torch.library.impl("artasr::forward_backward", "default", _forward_backward)
torch.library.register_fake("artasr::forward_backward", _forward_backward_shapes)
torch.library.register_autograd("artasr::forward_backward", _scale_posteriors, setup_context=_keep_posteriors)
torch.library.define("artasr::viterbi", f"({_INPUTS}) -> (Tensor, Tensor)")
torch.library.impl("artasr::viterbi", "default", _viterbi)
torch.library.register_fake("artasr::viterbi", _viterbi_shapes)
torch.library.define("artasr::segmental_viterbi", f"({_INPUTS}) -> (Tensor, Tensor, Tensor)")
torch.library.impl("artasr::segmental_viterbi", "default", _viterbi)
torch.library.register_fake("artasr::segmental_viterbi", _viterbi_shapes)
