"""Sending a Python value from one rank to others, at the cost in memory of one copy on each that receives it.

torch's own functions for objects pad every share to the largest, and hold each several times over.
"""

import io
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

Carrier = Callable[[Tensor], object]  # a broadcast, a send or a receive

_PIECE_BYTES = 1 << 20


class Parcel:
    """A pickled value whose arrays stay where they are. Tensors on a GPU are copied to the host."""

    def __init__(self, value: Any) -> None:
        arrays: list[pickle.PickleBuffer] = []
        _Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL, buffer_callback=arrays.append).dump(value)
        self._parts = [np.frombuffer(part, np.uint8) for part in (buffer.getbuffer(), *map(_raw, arrays))]

    def opened(self) -> Any:
        """Return the value as its receivers get it. Its arrays share their memory with the original's."""
        return _unpickled(self._parts)

    def send(self, carry: Carrier) -> None:
        carry(torch.tensor(len(self._parts)))
        carry(torch.tensor([len(part) for part in self._parts]))
        for spans in _pieces(self._parts):
            carry(torch.from_numpy(np.concatenate(spans)))


def receive(carry: Carrier) -> Any:
    carry(count := torch.tensor(0))
    carry(sizes := torch.zeros(int(count), dtype=torch.int64))
    parts = [np.empty(size, np.uint8) for size in sizes.tolist()]
    for spans in _pieces(parts):
        lengths = [len(span) for span in spans]
        carry(piece := torch.empty(sum(lengths), dtype=torch.uint8))
        for span, content in zip(spans, piece.split(lengths), strict=True):
            span[:] = content.numpy()
    return _unpickled(parts)


def to_bytes(value: Any) -> bytes:
    """Pickle a value for use in this job only. torch's own way is slow, and sends all of a view's storage."""
    _Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return buffer.getvalue()


def _raw(array: pickle.PickleBuffer) -> memoryview | bytearray:
    return array.raw() if memoryview(array).nbytes else bytearray()


def _unpickled(parts: Sequence[Any]) -> Any:
    return pickle.loads(parts[0], buffers=parts[1:])


def _pieces(parts: Sequence[np.ndarray]) -> Iterator[list[np.ndarray]]:
    """Cut the parts, as if laid end to end, into messages of one size."""
    spans, room = [], _PIECE_BYTES
    for part in parts:
        while len(part):
            spans.append(part[:room])
            part, room = part[room:], room - len(spans[-1])
            if not room:
                yield spans
                spans, room = [], _PIECE_BYTES
    if spans:
        yield spans


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Tensor):
            return NotImplemented
        if value.dtype == torch.bfloat16:  # which NumPy lacks
            return Tensor.bfloat16, (value.float(),)
        return torch.from_numpy, (value.detach().cpu().numpy(),)
