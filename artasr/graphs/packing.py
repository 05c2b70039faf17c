"""A language model as the tensors and plain values that a checkpoint holds."""

from dataclasses import fields
from typing import Any

import numpy as np
import torch

from artasr.graphs.language_model import LanguageModel


def pack_language_model(model: LanguageModel) -> dict[str, Any]:
    parts = {field.name: getattr(model, field.name) for field in fields(model)}
    arrays = {name: torch.from_numpy(part) for name, part in parts.items() if isinstance(part, np.ndarray)}
    return {**arrays, "words": list(model.words), "start": model.start}


def unpack_language_model(parts: dict[str, Any]) -> LanguageModel:
    arrays = {name: part.numpy() for name, part in parts.items() if isinstance(part, torch.Tensor)}
    return LanguageModel(words=tuple(parts["words"]), start=parts["start"], **arrays)
