"""Modules that a checkpoint can describe in plain values, and be rebuilt from without importing anything."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from torch import nn

from artasr.errors import InputError

_KINDS: dict[str, type["Described"]] = {}


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)


def given_arguments(own_locals: dict[str, Any]) -> dict[str, Any]:
    """A constructor's `locals()`, as the plain values that a checkpoint holds."""
    return {
        name: dict(value) if isinstance(value, Mapping) else list(value) if _is_list(value) else value
        for name, value in own_locals.items()
        if name not in ("self", "__class__")
    }


class Described(nn.Module):
    """A subclass names its `kind`, and hands the arguments that would rebuild it to this constructor."""

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    def __init__(self, **arguments: Any) -> None:
        super().__init__()
        self._arguments = arguments

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, **self._arguments}

    @classmethod
    def build(cls, kind: str, **arguments: Any) -> Self:
        """Make the subclass of this class that is called `kind`."""
        kinds = {name: subclass for name, subclass in _KINDS.items() if issubclass(subclass, cls)}
        if kind not in kinds:
            raise InputError(
                f'there is no {cls.__name__} of kind "{kind}"; choose from {", ".join(sorted(kinds))}'
            )
        try:
            inspect.signature(kinds[kind]).bind(**arguments)
        except TypeError as error:
            raise InputError(
                f'the settings do not fit the kind "{kind}", which {error}; correct them'
            ) from None
        return kinds[kind](**arguments)
