"""The loggers and callbacks that a config names."""

from collections.abc import Iterator
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

from artasr.errors import InputError
from artasr.experiments.configs import Config


def trainer_options(config: Config) -> dict[str, Any]:
    """Give the Trainer's arguments, but for its loggers and callbacks."""
    return {
        key: _instantiate(value, f"trainer.{key}")
        if isinstance(value, dict) and "_target_" in value
        else value
        for key, value in config["trainer"].items()
        if key not in ("logger", "callbacks")
    }


def configured_loggers(config: Config) -> list[Logger]:
    """`trainer.logger`, if it is given, takes the place of the `logger` group."""
    if config["trainer"].get("barebones"):  # Lightning allows no logger then
        return []
    given = config["trainer"].get("logger")
    is_group = given is None or given is True
    return list(
        _objects(
            config.get("logger") if is_group else given, "logger" if is_group else "trainer.logger", Logger
        )
    )


def configured_callbacks(config: Config) -> list[Callback]:
    return [
        *_objects(config.get("callbacks"), "callbacks", Callback),
        *_objects(config["trainer"].get("callbacks"), "trainer.callbacks", Callback),
    ]


def _objects(node: Any, key: str, kind: type) -> Iterator[Any]:
    """A node is one object with a `_target_`, or a list or a group of them. Null and false stand for none."""
    if isinstance(node, dict) and "_target_" in node:
        if not isinstance(made := _instantiate(node, key), kind):
            raise InputError(
                f"{key}: {node['_target_']} is no {kind.__name__} of lightning.pytorch; name one"
            )
        yield made
    elif isinstance(node, dict | list):
        for name, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _objects(item, f"{key}.{name}", kind)
    elif node is not None and node is not False:
        raise InputError(
            f"{key}: is no {kind.__name__}; give its class as _target_, and its arguments beside that"
        )


def _instantiate(node: Config, key: str) -> Any:
    try:
        return instantiate(node, _convert_="all")
    except InstantiationException as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise InputError(
            f"{key}: {node['_target_']} cannot be made ({cause}); correct its settings, or install what it needs"
        ) from error
