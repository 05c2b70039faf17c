"""Modules that a checkpoint can describe in plain values, and be rebuilt from by the name of their kind."""

import copy
import inspect
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar, get_type_hints

from torch import nn

from artasr import plugins
from artasr.errors import InputError

Module = TypeVar("Module", bound=nn.Module)

_KINDS: dict[str, type["Described"]] = {}


class UnknownKind(InputError):
    """No class that has been imported, and no installed plug-in, has the kind that was asked for."""


def given_arguments(own_locals: dict[str, Any]) -> dict[str, Any]:
    """Turn a constructor's `locals()` into the plain values that a checkpoint holds."""
    return {name: _plain(value) for name, value in own_locals.items() if name not in ("self", "__class__")}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return list(map(_plain, value)) if isinstance(value, Sequence) and not isinstance(value, str) else value


def sharing_copy(module: Module) -> Module:
    """Give a copy that shares the module's weights, and whose parts can be replaced without changing the original."""
    other = copy.copy(module)
    vars(other).update(
        {name: copy.copy(part) for name, part in vars(module).items() if isinstance(part, dict | set)}
    )
    return other


class Described(nn.Module):
    """A module that hands the arguments which would rebuild it to this constructor.

    Attributes:
        kind: the name by which configs and checkpoints know the class. In another package it is by default the
            class's dotted name.
        arguments: what `describe` gives, and `build` takes.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" not in vars(cls) and not cls.__module__.startswith("artasr."):
            cls.kind = f"{cls.__module__}.{cls.__qualname__}"
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    def __init__(self, **arguments: Any) -> None:
        super().__init__()
        self.arguments = arguments

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.arguments}

    def rebuilt(self, **changes: Any) -> Self:
        """Make an untrained module like this one, with some other arguments."""
        return type(self)(**self.arguments | changes)

    @classmethod
    def of_kind(cls, kind: str) -> type[Self]:
        """Find the subclass that is called `kind`. Only a plug-in that registers this very name is imported."""
        if kind not in _KINDS:
            plugins.load_plugin(plugins.MODELS, kind)
        if (found := _KINDS.get(kind)) is None or not issubclass(found, cls):
            known = {name for name, subclass in _KINDS.items() if issubclass(subclass, cls)}
            choices = ", ".join(sorted({*known, *plugins.plugin_names(plugins.MODELS)} - {kind}))
            raise UnknownKind(
                f'there is no {cls.__name__} of kind "{kind}"; choose from {choices}, or install its package'
            )
        return found

    @classmethod
    def build(cls, kind: str, **arguments: Any) -> Self:
        """Make the subclass of this class that is called `kind`."""
        subclass = cls.of_kind(kind)
        try:
            inspect.signature(subclass).bind(**arguments)
        except TypeError as error:
            raise InputError(
                f'the settings do not fit the kind "{kind}", which {error}; correct them'
            ) from None
        return subclass(**arguments)

    @classmethod
    def argument_types(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Give the types against which a config's `arguments` for this class are checked."""
        return get_type_hints(cls.__init__, include_extras=True)
