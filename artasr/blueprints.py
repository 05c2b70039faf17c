"""Turning a config's plain values into typed settings, and its `_target_`s into blueprints of modules."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Generic, Self, TypeVar, cast

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic_core import core_schema

from artasr.errors import InputError
from artasr.plugins import import_target
from artasr.registry import Described
from artasr.values import WrongValue

Module = TypeVar("Module", bound=Described)
Settings = TypeVar("Settings")


class MissingValue(InputError):
    """A setting is lacking. `key` is its place below the setting that was being checked."""

    def __init__(self, key: str) -> None:
        super().__init__(f"the config has no {key}; add it, or choose an experiment that has it")
        self.key = key


def typed(kind: type[Settings], values: Any, key: str = "") -> Settings:
    """Check plain values against a type, such as a dataclass, and convert them to it.

    Raises:
        WrongValue, MissingValue: with the dotted place of the first fault, after `key`.
    """
    try:
        return _adapter(cast(Hashable, kind)).validate_python(values)
    except ValidationError as failure:
        fault = failure.errors()[0]
    cause = fault.get("ctx", {}).get("error")
    place = ".".join(filter(None, [key, *map(str, fault["loc"]), getattr(cause, "key", "")]))
    if isinstance(cause, WrongValue):
        raise WrongValue(cause.expected, cause.value, place)
    if fault["type"] == "missing" or isinstance(cause, MissingValue):
        raise MissingValue(place)
    if isinstance(cause, InputError):
        raise cause
    is_group = fault["type"] in ("dataclass_type", "dict_type")
    expected = "a group of settings" if is_group else fault["msg"].removeprefix("Input should be ")
    raise WrongValue(expected, fault["input"], place)


@cache
def _adapter(kind: Any) -> TypeAdapter:
    is_dataclass = hasattr(kind, "__dataclass_fields__")  # which take no config here
    return TypeAdapter(kind, config=None if is_dataclass else ConfigDict(arbitrary_types_allowed=True))


def typed_arguments(types: Mapping[str, Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Check the arguments that have a type. Hydra's own keys, such as `_target_`, are dropped."""
    return {
        name: typed(types[name], value, name) if name in types else value
        for name, value in arguments.items()
        if not (name.startswith("_") and name.endswith("_"))
    }


@dataclass(frozen=True)
class Blueprint(Generic[Module]):
    """A module's class and its checked arguments. Those that depend on the corpus are added when it is built."""

    target: type[Module]
    arguments: Mapping[str, Any]

    def build(self, **more: Any) -> Module:
        return self.target.build(self.target.kind, **self.arguments, **more)

    def having(self, **changes: Any) -> Self:
        return replace(self, arguments={**self.arguments, **changes})


def target_class(base: type[Module], values: Mapping[str, Any]) -> type[Module]:
    """Find the subclass of `base` that a config names by its `kind`, or else by its `_target_`."""
    target = values.get("_target_") and import_target(values["_target_"])  # which may register the kind
    if values.get("kind") is not None:
        return base.of_kind(values["kind"])
    if not (isinstance(target, type) and issubclass(target, base) and hasattr(target, "kind")):
        raise InputError(
            f"{values.get('_target_')}: is no {base.__name__}; name a subclass of it as _target_"
        )
    return target


def builds(base: type[Described], exactly: bool = False) -> "Converted":
    """For `Annotated`: the setting is a `Blueprint` of a subclass of `base`, or of `base` itself if `exactly`."""

    def blueprint(values: Any) -> Blueprint:
        if not isinstance(values, Mapping):
            raise WrongValue("a group of settings", values)
        target = base if exactly else target_class(base, values)
        arguments = {name: value for name, value in values.items() if name != "kind"}
        return Blueprint(target, typed_arguments(target.argument_types(arguments), arguments))

    return Converted(blueprint)


@dataclass(frozen=True)
class Converted:
    """For `Annotated`: the setting is what `convert` makes of its plain values."""

    convert: Callable[[Any], Any]

    def __get_pydantic_core_schema__(self, *_: Any) -> Any:
        return core_schema.no_info_plain_validator_function(self.convert)
