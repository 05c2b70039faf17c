"""A comparison with the reference on a real GPU, where races and compiler faults can show."""

from types import ModuleType

import torch
from torch import Tensor

from artasr.graphs import Graph
from artasr.kernels import reference
from artasr.kernels import triton as kernels
from artasr.kernels.reference import segments as reference_segments
from artasr.kernels.triton import segments
from artasr.kernels.triton.layout import HUB_DEGREE
from artasr.kernels.triton.tiles import HUB_ROWS, HUB_WIDTH, ROWS


def compare_with_reference(device: torch.device) -> None:
    """Run every kernel in both precisions on `device`, and raise AssertionError if a result is wrong."""
    for dtype, tolerance in ((torch.float32, 1e-4), (torch.float64, 1e-9)):
        scores, graph, lengths = _small_case(dtype)
        _compare(kernels, reference, (scores, graph, lengths), device, tolerance)
        by_duration = torch.stack([scores, scores.flip(1), scores.flip(2)], 2)
        _compare(segments, reference_segments, (by_duration, graph, lengths), device, tolerance)


def _compare(
    ours: ModuleType,
    trusted: ModuleType,
    inputs: tuple[Tensor, Graph, Tensor],
    device: torch.device,
    tolerance: float,
) -> None:
    on_device = [part.to(device) for part in inputs]
    expected = trusted.forward_backward(*inputs, True, True)._asdict() | trusted.viterbi(*inputs)._asdict()
    found = ours.forward_backward(*on_device, True, True)._asdict() | ours.viterbi(*on_device)._asdict()
    expected["total alone"] = expected["total"]
    found["total alone"] = ours.forward_backward(*on_device, False, False).total
    for name, values in found.items():
        allowed = tolerance if values.is_floating_point() else 0
        if not torch.allclose(values.cpu(), expected[name], rtol=allowed, atol=allowed):
            raise AssertionError(f"their result {name!r} differs from the reference's in {inputs[0].dtype}")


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
    lengths = torch.tensor([3, 0, 8], device="cpu")
    return weights(len(lengths), 8, columns), graph, lengths
