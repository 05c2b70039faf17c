"""The kernels, registered as torch operators so that autograd and torch.compile know them."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels.backends import choose_backend
from artasr.kernels.results import BestPath, BestSegments, Posteriors

_FRAME_AXES = ("batch", "frames", "pdfs")
_SEGMENT_AXES = ("batch", "frames", "durations", "pdfs")


def forward(
    scores: Tensor, graphs: Graph, lengths: Tensor | Sequence[int] | None = None, backend: str | None = None
) -> Tensor:
    """Sum over all paths: log sum exp(initial + arc weights + emitted scores + final).

    Differentiable, once, in the scores and in the graph's arc, initial and final weights. An utterance
    with no path gives -inf and a zero gradient.

    Args:
        scores: (B, T, P) natural-log scores. Half precision is computed and returned as float32.
        graphs: B graphs, or one for all utterances.
        lengths: (B,) frames in each utterance, in any order; all T by default.
        backend: "reference", "cpu" or "triton"; by default the fastest for the scores' device.

    Returns:
        (B,) totals.
    """
    return _sum_paths(*_conform(scores, graphs, lengths, _FRAME_AXES), backend)


def viterbi(
    scores: Tensor, graphs: Graph, lengths: Tensor | Sequence[int] | None = None, backend: str | None = None
) -> BestPath:
    """Find each utterance's best path. Takes the arguments of `forward`, and is not differentiable.

    Returns:
        (B,) best scores, and (B, T) states with -1 past each length. No path gives -inf and all -1.
    """
    scores, graphs, lengths = _conform(scores, graphs, lengths, _FRAME_AXES)
    tensors = [tensor.detach() for tensor in (scores, *_tensors(graphs))]
    return BestPath(*torch.ops.artasr.viterbi(*tensors, lengths, backend))


def posteriors(
    scores: Tensor, graphs: Graph, lengths: Tensor | Sequence[int] | None = None, backend: str | None = None
) -> Tensor:
    """Find the probability that each pdf emits each frame, by the forward-backward algorithm.

    Takes the arguments of `forward`, whose gradient by the scores this is. It is not itself differentiable.

    Returns:
        (B, T, P) posteriors. They sum to 1 in each frame, and are 0 past each length or if there is no path.
    """
    return kernel_posteriors(scores, graphs, lengths, backend=backend).pdfs


def segmental_forward(
    scores: Tensor, graphs: Graph, lengths: Tensor | Sequence[int] | None = None, backend: str | None = None
) -> Tensor:
    """`forward` for semi-Markov models, where each state on a path emits a segment of 1 to D frames.

    `scores` is (B, T, D, P): `scores[b, t, d, p]` is column p's score for the d + 1 frames that end with frame t.
    Segments that would begin before the first frame are ignored.
    """
    return _sum_paths(*_conform(scores, graphs, lengths, _SEGMENT_AXES), backend)


def segmental_viterbi(
    scores: Tensor, graphs: Graph, lengths: Tensor | Sequence[int] | None = None, backend: str | None = None
) -> BestSegments:
    """`viterbi` for the scores of `segmental_forward`. Its third result marks each segment's first frame."""
    scores, graphs, lengths = _conform(scores, graphs, lengths, _SEGMENT_AXES)
    tensors = [tensor.detach() for tensor in (scores, *_tensors(graphs))]
    return BestSegments(*torch.ops.artasr.segmental_viterbi(*tensors, lengths, backend))


def kernel_posteriors(
    scores: Tensor,
    graphs: Graph,
    lengths: Tensor | Sequence[int] | None,
    with_weights: bool = False,
    backend: str | None = None,
    segmental: bool = False,
) -> Posteriors:
    """The derivatives of `forward` or `segmental_forward` as they come from the kernel, whatever the gradient mode."""
    scores, graphs, lengths = _conform(scores, graphs, lengths, _SEGMENT_AXES if segmental else _FRAME_AXES)
    tensors = [tensor.detach() for tensor in (scores, *_tensors(graphs))]
    return Posteriors(*torch.ops.artasr.forward_backward(*tensors, lengths, backend, True, with_weights))


def _sum_paths(scores: Tensor, graphs: Graph, lengths: Tensor, backend: str | None) -> Tensor:
    tracking = torch.is_grad_enabled()
    with_pdfs = tracking and scores.requires_grad
    with_weights = tracking and (
        graphs.weights.requires_grad or graphs.initial.requires_grad or graphs.final.requires_grad
    )
    arguments = (scores, *_tensors(graphs), lengths, backend, with_pdfs, with_weights)
    return torch.ops.artasr.forward_backward(*arguments)[0]


def _tensors(graph: Graph) -> tuple[Tensor, ...]:
    return graph.initial, graph.final, graph.pdfs, graph.sources, graph.targets, graph.weights


def _conform(
    scores: Tensor, graphs: Graph, lengths: Tensor | Sequence[int] | None, axes: tuple[str, ...]
) -> tuple[Tensor, Graph, Tensor]:
    """Check what can be checked without reading any value, and bring all to one device and dtype."""
    if not isinstance(graphs, Graph):
        raise TypeError(f"graphs must be a Graph, got {type(graphs).__name__}; join a list with Graph.stack")
    if not isinstance(scores, Tensor):
        raise TypeError(f"scores must be a tensor, got {type(scores).__name__}")
    if scores.dim() != len(axes) or not scores.is_floating_point():
        raise ValueError(
            f"scores must be floats of shape ({', '.join(axes)}), got {scores.dtype} {tuple(scores.shape)}"
        )
    batch, frames = scores.shape[:2]
    if len(graphs) != 1 and len(graphs) != batch:
        raise ValueError(f"{batch} utterances need {batch} graphs or one shared graph, got {len(graphs)}")
    lengths = torch.full((batch,), frames) if lengths is None else torch.as_tensor(lengths)
    if lengths.shape != (batch,) or (batch > 0 and lengths.is_floating_point()):
        raise ValueError(
            f"lengths must be integers of shape ({batch},), got {lengths.dtype} {tuple(lengths.shape)}"
        )
    if scores.dtype != torch.float64:
        scores = scores.float()
    return scores, graphs.to(scores.device, scores.dtype), lengths.to(scores.device, torch.int64)


def _check_indices(scores: Tensor, graph: Graph, lengths: Tensor) -> None:
    """The compiled kernels trust every index, so all are checked here, in one trip to the host."""
    frames, columns = scores.shape[1], scores.shape[-1]
    limits = [
        ("lengths", lengths, frames, f"the scores have {frames} frames"),
        ("pdfs", graph.pdfs, columns - 1, f"the scores have {columns} columns"),
        ("arc sources", graph.sources, graph.num_states - 1, f"the graph has {graph.num_states} states"),
        ("arc targets", graph.targets, graph.num_states - 1, f"the graph has {graph.num_states} states"),
    ]
    limits = [limit for limit in limits if limit[1].numel() > 0]
    extremes = torch.stack([extreme for limit in limits for extreme in limit[1].aminmax()]).view(-1, 2)
    for (name, _, allowed, reason), (lowest, highest) in zip(limits, extremes.tolist(), strict=True):
        if lowest < 0 or highest > allowed:
            wrong = lowest if lowest < 0 else highest
            raise ValueError(f"{name} must lie between 0 and {allowed}, because {reason}; got {wrong}")


def _forward_backward(scores: Tensor, *arguments: Any) -> tuple[Tensor, ...]:
    graph, (lengths, backend, with_pdfs, with_weights) = Graph(*arguments[:6]), arguments[6:]
    kernels = choose_backend(backend, scores.device, segmental=scores.dim() == 4)
    _check_indices(scores, graph, lengths)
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
    ctx.with_pdfs, ctx.with_weights = inputs[9:]
    ctx.set_materialize_grads(False)


def _scale_posteriors(ctx: Any, of_total: Tensor | None, *of_posteriors: Tensor | None) -> tuple[Any, ...]:
    if any(gradient is not None for gradient in of_posteriors):
        raise NotImplementedError("artasr.kernels.forward has no second derivative")
    pdfs, *counts = ctx.saved_tensors
    scores = arcs = initial = final = None
    if of_total is not None and ctx.with_pdfs:
        scores = pdfs * of_total.view(-1, *[1] * (pdfs.dim() - 1))
    if of_total is not None and ctx.with_weights:
        scaled = [count * of_total[:, None] for count in counts]
        arcs, initial, final = (part.sum(0, keepdim=True) if ctx.shared_graph else part for part in scaled)
    return scores, initial, final, None, None, None, arcs, None, None, None, None


def _viterbi(scores: Tensor, *arguments: Any) -> tuple[Tensor, ...]:
    graph, (lengths, backend) = Graph(*arguments[:6]), arguments[6:]
    kernels = choose_backend(backend, scores.device, segmental=scores.dim() == 4)
    _check_indices(scores, graph, lengths)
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
