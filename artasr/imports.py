"""Importing large libraries sooner."""

import builtins
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from inspect import isfunction
from types import ModuleType, SimpleNamespace
from typing import Any

_COMPILER = "torch._dynamo"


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


@contextmanager
def without_torch_compiler() -> Iterator[None]:
    """For Lightning's import, half of which goes to torch's compiler, though it compiles nothing.

    It takes a class to test models against, and marks a method as not to be compiled. Both can wait until the
    compiler is used. Any other import of the compiler is left as it is.
    """
    import torch

    usual, disable = builtins.__import__, torch.compiler.disable

    def disable_later(function: Any = None, *arguments: Any, **options: Any) -> Any:
        is_plain = isfunction(function) and not arguments and not options
        return (getattr(torch, "_disable_dynamo", disable) if is_plain else disable)(
            function, *arguments, **options
        )

    def narrowed(
        name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        is_that_class = name == _COMPILER and fromlist == ("OptimizedModule",)
        if is_that_class and (globals or {}).get("__name__", "").startswith("lightning."):
            return sys.modules.get(name) or SimpleNamespace(OptimizedModule=_OptimizedModule)
        return usual(name, globals, locals, fromlist, level)

    builtins.__import__, torch.compiler.disable = narrowed, disable_later  # type: ignore[assignment]
    try:
        yield
    finally:
        builtins.__import__, torch.compiler.disable = usual, disable


class _IfCompiled(type):
    def __instancecheck__(cls, model: object) -> bool:
        return _COMPILER in sys.modules and isinstance(model, sys.modules[_COMPILER].OptimizedModule)


class _OptimizedModule(metaclass=_IfCompiled):
    """No model can be one until the compiler has been imported."""
