"""torch's ModuleList, with the type of its members known to the type checker."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Generic, TypeVar

from torch import nn

Member = TypeVar("Member", bound=nn.Module)


class ModuleList(nn.ModuleList, Generic[Member]):
    if TYPE_CHECKING:

        def __getitem__(self, index: int) -> Member: ...  # type: ignore[override]
        def __iter__(self) -> Iterator[Member]: ...
