"""A comparison with the reference on a real GPU, where races and compiler faults can show."""

from types import ModuleType

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels import reference
from artasr.kernels import triton as kernels
from artasr.kernels.reference import segments as reference_segments
from artasr.kernels.triton import mixtures, segments
from artasr.kernels.triton.gaussians import CHUNK, DIMENSIONS, GROUP
from artasr.kernels.triton.launching import find_cache
from artasr.kernels.triton.layout import HUB_DEGREE
from artasr.kernels.triton.tiles import HUB_ROWS, HUB_WIDTH, ROWS
from artasr.kernels.triton.trellis import LIMITS, Limits

_TOLERANCES = {torch.float32: 1e-4, torch.float64: 1e-9}
_IN_PIECES = Limits(trellis_bytes=2**13, shared_terms=1)  # several blocks of frames, and shares of the states
_OFFSET = -1e4  # of each frame, so that posteriors from sums in plain float32 would be outside the tolerance


def compare_with_reference(device: torch.device) -> None:
    """Run every kernel on `device`, in each precision that it serves, and raise AssertionError if a result is wrong."""
    find_cache()
    for dtype, *limits in ((torch.float32, LIMITS, _IN_PIECES), (torch.float64, _IN_PIECES, LIMITS)):
        scores, graph, lengths = _small_case(dtype)
        _compare_paths(kernels, reference, (scores + _OFFSET, graph, lengths), device, limits[0])
        by_duration = torch.stack(
            [scores + _OFFSET, scores.flip(1) + 2 * _OFFSET, scores.flip(2) + 3 * _OFFSET], 2
        )
        _compare_paths(segments, reference_segments, (by_duration, graph, lengths), device, limits[1])
    _compare_mixtures(device)


def _compare_paths(
    ours: ModuleType,
    trusted: ModuleType,
    inputs: tuple[Tensor, Graph, Tensor],
    device: torch.device,
    limits: Limits,
) -> None:
    on_device, dtype = [part.to(device) for part in inputs], inputs[0].dtype
    expected = trusted.forward_backward(*inputs, True, True)._asdict()
    _compare(ours.forward_backward(*on_device, True, True, limits)._asdict(), expected, dtype)
    _compare({"total": ours.forward_backward(*on_device, False, False, limits).total}, expected, dtype)
    _compare(ours.viterbi(*on_device, limits)._asdict(), trusted.viterbi(*inputs)._asdict(), dtype)


def _compare_mixtures(device: torch.device) -> None:
    """Two mixtures, with more than one tile of frames, of components and of dimensions."""
    generator, room = torch.Generator().manual_seed(0), GROUP.value + 1

    def values(*shape: int) -> Tensor:
        return torch.rand(shape, generator=generator, dtype=torch.float32, device="cpu")

    frames, dimensions = CHUNK.value + 5, DIMENSIONS.value + 1
    features, posteriors, log_weights = values(1, frames, dimensions), values(1, frames, 2), values(2, room)
    posteriors[0, 9:, 1], log_weights[1, 1:] = 0, -torch.inf
    means, log_variances = values(2, 2, room, dimensions)
    sizes, lengths, columns = (torch.tensor(part, device="cpu") for part in ([room, 1], [frames], [[0, 1]]))

    x = features[0, :, None, None].double()
    normal = torch.distributions.Normal(means.double(), (log_variances.double() / 2).exp())
    densities = normal.log_prob(x).sum(3) + log_weights
    shares = (densities.softmax(2) * posteriors[0, ..., None])[..., None]
    expected = densities.logsumexp(2)[None], shares.sum((0, 3)), (shares * x).sum(0), (shares * x**2).sum(0)

    features, posteriors, lengths, columns, *parameters = (
        part.to(device)
        for part in (features, posteriors, lengths, columns, sizes, log_weights, means, log_variances)
    )
    scores = mixtures.scores(features, lengths, columns, parameters)
    found = scores, *mixtures.statistics(features, posteriors, columns, parameters)
    names = ("scores", "counts", "sums", "squares")
    _compare(dict(zip(names, found, strict=True)), dict(zip(names, expected, strict=True)), torch.float32)


def _compare(found: dict[str, Tensor], expected: dict[str, Tensor], dtype: torch.dtype) -> None:
    for name, values in found.items():
        allowed = _TOLERANCES[dtype] if values.is_floating_point() else 0
        if not torch.allclose(values.to(expected[name]), expected[name], rtol=allowed, atol=allowed):
            raise AssertionError(f"their result {name!r} differs from the reference's in {dtype}")


def _small_case(dtype: torch.dtype) -> tuple[Tensor, Graph, Tensor]:
    """Random arcs, so that threads read each other's values, and more than one tile of each shape."""
    generator = torch.Generator().manual_seed(0)

    def weights(*shape: int) -> Tensor:
        return torch.randn(shape, generator=generator, dtype=dtype, device="cpu")

    def indices(limit: int, count: int) -> Tensor:
        return torch.randint(limit, (1, count), generator=generator, device="cpu")

    hubs, states, columns = HUB_ROWS.value + 1, ROWS.value + 40, 11
    spokes, others = hubs * (HUB_WIDTH.value + HUB_DEGREE), 3 * states
    graph = Graph(
        initial=weights(1, states),
        final=weights(1, states),
        pdfs=indices(columns, states),
        sources=torch.cat([indices(hubs, spokes), indices(states, spokes + others)], 1),
        targets=torch.cat([indices(states, spokes + others), indices(hubs, spokes)], 1),
        weights=weights(1, 2 * spokes + others),
    )
    lengths = torch.tensor([2, 0, 5], device="cpu")
    return weights(len(lengths), 5, columns), graph, lengths
