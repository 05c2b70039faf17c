"""The kernels as users call them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels.operators import best_paths, derivatives, sum_paths, tensors_of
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
    return sum_paths(*_conform(scores, graphs, lengths, _FRAME_AXES), backend)


def viterbi(
    scores: Tensor, graphs: Graph, lengths: Tensor | Sequence[int] | None = None, backend: str | None = None
) -> BestPath:
    """Find each utterance's best path. Takes the arguments of `forward`, and is not differentiable.

    Returns:
        (B,) best scores, and (B, T) states with -1 past each length. No path gives -inf and all -1.
    """
    return BestPath(*best_paths(*_conform(scores, graphs, lengths, _FRAME_AXES), backend))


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
    return sum_paths(*_conform(scores, graphs, lengths, _SEGMENT_AXES), backend)


def segmental_viterbi(
    scores: Tensor, graphs: Graph, lengths: Tensor | Sequence[int] | None = None, backend: str | None = None
) -> BestSegments:
    """`viterbi` for the scores of `segmental_forward`. Its third result marks each segment's first frame."""
    return BestSegments(*best_paths(*_conform(scores, graphs, lengths, _SEGMENT_AXES), backend))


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
    return Posteriors(*derivatives(scores, graphs, lengths, backend, with_weights))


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
    if not isinstance(lengths, Tensor):
        lengths = torch.full((batch,), frames) if lengths is None else torch.as_tensor(lengths)
    if lengths.shape != (batch,) or (batch > 0 and lengths.is_floating_point()):
        raise ValueError(
            f"lengths must be integers of shape ({batch},), got {lengths.dtype} {tuple(lengths.shape)}"
        )
    if scores.dtype not in (torch.float32, torch.float64):
        scores = scores.float()
    dtype = scores.dtype
    is_cast = graphs.initial.dtype == graphs.final.dtype == graphs.weights.dtype == dtype
    if (
        is_cast
        and lengths.dtype == torch.int64
        and all(part.is_cpu for part in (scores, lengths, *tensors_of(graphs)))
    ):
        return scores, graphs, lengths  # moving them for nothing would be much of a short call
    return scores, graphs.to(scores.device, dtype), lengths.to(scores.device, torch.int64)
