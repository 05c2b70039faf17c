"""Finding what other packages add to artasr: by their entry points, or by a dotted name that the user gave."""

import pkgutil
from importlib.metadata import entry_points
from typing import Any

from artasr.errors import InputError

MODELS, RECIPES, LAYOUTS, CONFIGS = "artasr.models", "artasr.recipes", "artasr.layouts", "artasr.configs"


def plugin_names(group: str) -> list[str]:
    """List the names that installed packages register in an entry point group. Nothing is imported."""
    return sorted(entry_points(group=group).names)


def load_plugin(group: str, name: str) -> Any | None:
    """Import what is registered under this name, and nothing else. Return None if no package registers it."""
    points = {point.value: point for point in entry_points(group=group, name=name)}
    if len(points) > 1:
        raise InputError(f'"{name}" is registered twice in {group}, as {" and ".join(points)}; uninstall one')
    for point in points.values():
        try:
            return point.load()
        except (ImportError, AttributeError) as error:
            raise InputError(
                f'the plug-in "{name}" cannot be imported from {point.value} ({error}); install it again'
            ) from error
    return None


def import_target(name: str) -> Any:
    """Import the class or function that a dotted name, such as a config's `_target_`, stands for."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"{name}: cannot be imported ({error}); install its package, or add its folder to PYTHONPATH"
        ) from error


def config_packages() -> list[str]:
    """List the packages in which plug-ins keep their Hydra config groups."""
    return sorted({point.module for point in entry_points(group=CONFIGS)})
