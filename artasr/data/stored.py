"""Mappings for what grows with a corpus's frames, such as its alignments. They hold only their keys in memory."""

import io
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from artasr.formats.cache.scratch import Scratch

Key = TypeVar("Key")
Value = TypeVar("Value")


class Stored(MutableMapping[Key, Value]):
    """A dictionary whose values are mapped from disk. Each look-up gives a new copy, with its tensors on the CPU.

    Every rank has its own, in its node's cache, and a DataLoader's workers read their rank's.
    """

    def __init__(self, items: Iterable[tuple[Key, Value]] = ()) -> None:
        self._bytes = Scratch()
        self._places: dict[Key, tuple[int, int]] = {}  # the offset and the room
        self._freed: dict[Key, tuple[int, int]] = {}
        self.update(items)

    def __getitem__(self, key: Key) -> Value:
        return pickle.loads(self._bytes.read(*self._places[key]))

    def __setitem__(self, key: Key, value: Value) -> None:
        _Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
        place = self._places.get(key) or self._freed.pop(key, None)
        if place is None or place[1] < buffer.tell():
            place = self._bytes.size, buffer.tell()
        self._bytes.write(place[0], buffer.getvalue())
        self._places[key] = place

    def __delitem__(self, key: Key) -> None:
        self._freed[key] = self._places.pop(key)

    def clear(self) -> None:
        self._bytes, self._places, self._freed = Scratch(), {}, {}

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[Key]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


class Computed(Mapping[Key, Value]):
    """A dictionary whose values are computed at each look-up."""

    def __init__(self, keys: Iterable[Key], compute: Callable[[Key], Value]) -> None:
        self._keys, self._compute = dict.fromkeys(keys), compute

    def __getitem__(self, key: Key) -> Value:
        if key not in self._keys:
            raise KeyError(key)
        return self._compute(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[Key]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Tensor):
            return NotImplemented
        array = (value.float() if value.dtype == torch.bfloat16 else value).detach().cpu().numpy()
        if array.dtype == np.int64 and ((narrow := array.astype(np.int16)) == array).all():
            array = narrow  # as states and pdfs nearly always are
        return _tensor, (array, value.dtype)


def _tensor(array: np.ndarray, dtype: torch.dtype) -> Tensor:
    return torch.from_numpy(array).to(dtype)
