"""Progress bars on standard error. They show on a terminal only, and only once the work proves long."""

from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_STYLE: dict[str, Any] = {"delay": 0.5, "leave": False, "disable": None}


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    return tqdm(items, desc=description, total=total, **_STYLE)


def progress_bar(description: str, total: int) -> tqdm:
    """A bar that the caller updates and closes."""
    return tqdm(desc=description, total=total, **_STYLE)
