"""Importing large libraries sooner."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


@contextmanager
def importing() -> Iterator[None]:
    """Without the garbage collector, which would walk their objects again and again."""
    was_enabled, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        if was_enabled:
            gc.enable()


@contextmanager
def without_scipy_signal() -> Iterator[None]:
    """For Lightning's import of torchmetrics, a third of which goes to seeing that `scipy.signal.hamming` exists.

    Whoever asks for anything else gets the real module.
    """
    stand_in: Any = ModuleType("scipy.signal")

    def remove() -> None:
        if sys.modules.get("scipy.signal") is stand_in:
            del sys.modules["scipy.signal"]

    def real(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        remove()
        return getattr(import_module("scipy.signal"), name)

    stand_in.hamming, stand_in.__getattr__ = None, real
    sys.modules.setdefault("scipy.signal", stand_in)
    try:
        yield
    finally:
        remove()
