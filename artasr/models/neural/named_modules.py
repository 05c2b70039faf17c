"""Torch modules from plain descriptions, in which `_target_` names a class or function as it does in Hydra."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from torch import nn

from artasr.errors import InputError
from artasr.plugins import import_target

BUILT_IN = "artasr.models.ConvolutionalEncoder"
PRETRAINED = "artasr.models.PretrainedEncoder"
OUR_ENCODERS = (BUILT_IN, PRETRAINED)  # a checkpoint may name them unasked, and they ignore padding


def build_module(description: Mapping[str, Any], dimensions: int) -> nn.Module:
    """Call the description's `_target_` with its other keys as arguments, which may be descriptions too.

    A target that has a `dimensions` argument is given `dimensions`, unless the description sets it.
    """
    if not isinstance(name := description.get("_target_"), str):
        raise InputError("the encoder has no name; set model.encoder._target_=PACKAGE.CLASS")

    def built(value: Any) -> Any:
        if isinstance(value, list):
            return [built(item) for item in value]
        return build_module(value, dimensions) if isinstance(value, dict) and "_target_" in value else value

    arguments = {key: built(value) for key, value in description.items() if key != "_target_"}
    target = import_target(name)
    try:
        if takes(target, "dimensions"):
            arguments.setdefault("dimensions", dimensions)
        module = target(*arguments.pop("_args_", ()), **arguments)
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name}: does not accept its settings ({error}); correct model.encoder") from error
    if not isinstance(module, nn.Module):
        raise InputError(f"{name}: gives no torch module; name one as model.encoder._target_")
    return module


def self_contained(description: Mapping[str, Any], module: Any) -> dict[str, Any]:
    """Add to the description of `module` what a checkpoint needs to build it again with no other file."""
    needed = module.checkpoint_arguments() if description["_target_"] == PRETRAINED else {}
    return {**description, **needed}


def takes(function: Callable[..., Any], argument: str) -> bool:
    return argument in inspect.signature(function).parameters


def foreign_names(content: Any) -> Iterator[str]:
    """Yield every `_target_` in nested dicts and lists that is neither one of our encoders nor a layer of torch.nn."""
    if isinstance(content, Mapping):
        if isinstance(name := content.get("_target_"), str) and name not in OUR_ENCODERS:
            layer = (
                getattr(nn, name.removeprefix("torch.nn."), None) if name.startswith("torch.nn.") else None
            )
            if not (isinstance(layer, type) and issubclass(layer, nn.Module)):
                yield name
        content = list(content.values())
    for part in content if isinstance(content, list | tuple) else ():
        if not isinstance(part, str):
            yield from foreign_names(part)
