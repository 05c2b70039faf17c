"""Progress bars on standard error. They show on a terminal only, and only once the work proves long."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_style: dict[str, Any] = {"delay": 0.5, "leave": False, "disable": None}
_voice = {"is_follower": False, "has_own_work": False}


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    return tqdm(items, desc=description, total=total, **_style)


def progress_bar(description: str, total: int, done: int = 0) -> tqdm:
    """A bar that the caller updates and closes."""
    return tqdm(desc=description, total=total, initial=done, **_style)


def follow(is_follower: bool) -> None:
    """A rank other than the first shows no bars, and does not repeat its messages."""
    _voice["is_follower"], _style["disable"] = is_follower, is_follower or None


@contextmanager
def own_work() -> Iterator[None]:
    """No other rank meets what this one meets here."""
    _voice["has_own_work"] = True
    try:
        yield
    finally:
        _voice["has_own_work"] = False


def is_follower() -> bool:
    return _voice["is_follower"]


def is_heard() -> bool:
    return _voice["has_own_work"] or not _voice["is_follower"]
