"""Progress bars on standard error."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    """Show a bar while `items` are consumed: on a terminal only, and only once the work proves long."""
    return tqdm(items, desc=description, total=total, delay=0.5, leave=False, disable=None)
