"""A language model as the tensors and plain values that a checkpoint holds."""

import zlib
from dataclasses import fields
from typing import Any

import numpy as np
import torch

from artasr.graphs.language_model import LanguageModel

Packed = dict[str, Any]

_WEIGHT_STEP = 1 / 16  # natural logs, to which a compact model's weights are rounded


def pack_language_model(model: LanguageModel, compact: bool = False) -> Packed:
    parts = {field.name: getattr(model, field.name) for field in fields(model)}
    arrays = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
    if not compact:
        tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        return {**tensors, "words": list(model.words), "start": model.start}
    packed = {name: _compressed(array) for name, array in arrays.items()}
    return {**packed, "words": compressed_text("\n".join(model.words)), "start": model.start}


def unpack_language_model(parts: Packed) -> LanguageModel:
    words = parts["words"]
    arrays = {
        name: part.numpy() if isinstance(part, torch.Tensor) else _decompressed(part)
        for name, part in parts.items()
        if name not in ("words", "start")
    }
    words = decompressed_text(words).split("\n") if isinstance(words, dict) else words
    return LanguageModel(words=tuple(words), start=parts["start"], **arrays)


def compressed_text(text: str) -> Packed:
    return _compressed(np.frombuffer(text.encode(errors="surrogatepass"), np.uint8))


def decompressed_text(packed: Packed) -> str:
    return _decompressed(packed).tobytes().decode(errors="surrogatepass")


def _compressed(array: np.ndarray) -> Packed:
    """Indices are stored as differences, and all values byte by byte, since the high bytes hardly change."""
    if array.dtype.kind == "f":
        array = (np.round(array / _WEIGHT_STEP) * _WEIGHT_STEP).astype(array.dtype)
    elif array.dtype.kind == "i":
        array = np.diff(array, prepend=array.dtype.type(0))
    planes = np.ascontiguousarray(array).view(np.uint8).reshape(len(array), array.itemsize).T
    data = np.frombuffer(zlib.compress(planes.tobytes()), np.uint8)
    return {"dtype": array.dtype.str, "length": len(array), "zlib": torch.from_numpy(data.copy())}


def _decompressed(packed: Packed) -> np.ndarray:
    dtype, length = np.dtype(packed["dtype"]), packed["length"]
    try:
        data = zlib.decompressobj().decompress(packed["zlib"].numpy().data, length * dtype.itemsize + 1)
    except zlib.error as error:
        raise ValueError("a compressed array cannot be read") from error
    planes = np.frombuffer(data, np.uint8).reshape(dtype.itemsize, length)
    array = np.stack(list(planes), 1).view(dtype)[:, 0]
    return array.cumsum(dtype=dtype) if dtype.kind == "i" else array
