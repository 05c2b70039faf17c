"""Speech recognition built on how speech is produced."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from artasr.errors import InputError

if TYPE_CHECKING:
    from artasr.decoding.hypothesis import Hypothesis
    from artasr.recogniser import Recogniser, load, save

__all__ = ["Hypothesis", "InputError", "Recogniser", "load", "save"]


def __getattr__(name: str) -> Any:
    # Importing torch takes seconds, which `artasr --help` should not wait for.
    if name in ("graphs", "kernels", "models"):
        return import_module(f"artasr.{name}")
    if name in __all__:
        return getattr(
            import_module("artasr.decoding.hypothesis" if name == "Hypothesis" else "artasr.recogniser"), name
        )
    raise AttributeError(f"module 'artasr' has no attribute {name!r}")
