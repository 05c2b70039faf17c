"""Sharing work among the processes of a job. With one process, each function just does the work.

Every rank runs the whole recipe and holds the same models. So all must call these functions in the same order.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import torch
import torch.distributed as distributed
from torch import Tensor

from artasr import progress
from artasr.errors import InputError
from artasr.runtime.parcels import Parcel, receive
from artasr.runtime.parcels import to_bytes as to_bytes
from artasr.threads import map_in_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

_PATIENCE = timedelta(days=1)  # The others wait this long for a rank that is still at work.


@dataclass
class _Team:
    rank: int = 0
    size: int = 1
    on_host: Any = None  # a process group that needs no GPU


_team = _Team()


def rank() -> int:
    return _team.rank


def size() -> int:
    return _team.size


@contextmanager
def working_together() -> Iterator[None]:
    """Use the process group that has been started. A program's own group is otherwise left alone."""
    _team.on_host = distributed.new_group(backend="gloo", timeout=_PATIENCE)
    _team.rank, _team.size = distributed.get_rank(), distributed.get_world_size()
    try:
        yield
    finally:
        _team.rank, _team.size, _team.on_host = 0, 1, None


def gathered(compute: Callable[[], Result]) -> list[Result]:
    """Return every rank's result, with its tensors on the CPU. One rank's bad input is an error on all."""
    if size() == 1:
        return [compute()]
    own = _outcome(compute)
    return _checked([_broadcast(own, source) for source in range(size())])


def by_first(compute: Callable[[], Result]) -> Result:
    """Run `compute` on the first rank only, and broadcast its result, with its tensors on the CPU."""
    if size() == 1:
        return compute()
    return _checked([_broadcast(_outcome(compute) if rank() == 0 else None, 0)])[0]


def to_first(own: Result) -> list[Result]:
    """Return every rank's value on the first rank, and none on the others."""
    if size() == 1:
        return [own]
    if rank() > 0:
        Parcel(own).send(partial(distributed.send, dst=0, group=_team.on_host))
        return []
    others = (partial(distributed.recv, src=source, group=_team.on_host) for source in range(1, size()))
    return [Parcel(own).opened(), *map(receive, others)]


def _outcome(compute: Callable[[], object]) -> Parcel:
    try:
        return Parcel(compute())
    except InputError as error:
        return Parcel(error)


def _broadcast(own: Parcel | None, source: int) -> Any:
    carry = partial(distributed.broadcast, src=source, group=_team.on_host)
    if own is None or rank() != source:
        return receive(carry)
    own.send(carry)
    return own.opened()


def _checked(outcomes: list[Any]) -> list[Any]:
    for outcome in outcomes:
        if isinstance(outcome, InputError):
            raise outcome
    return outcomes


def each(
    function: Callable[[Item], Result], items: Sequence[Item], description: str, in_threads: bool = False
) -> list[Result]:
    """Map over the items, which the ranks take in turn. `function` must call nothing in this module."""

    def own_share() -> list[Result]:
        share = items[rank() :: size()]
        with progress.own_work():
            return list(
                progress.progress(
                    map_in_threads(function, share) if in_threads else map(function, share),
                    description,
                    len(share),
                )
            )

    shares = gathered(own_share)
    return [shares[place % size()][place // size()] for place in range(len(items))]


def total(
    function: Callable[[Item], Tensor],
    items: Sequence[Item],
    description: str,
    run: int = 256,
    in_threads: bool = False,
) -> Tensor:
    """Sum `function` over the items on the CPU, with the same rounding for any number of ranks."""
    sums = each(
        lambda chunk: reduce(add, map(function, chunk)).cpu(), in_runs(items, run), description, in_threads
    )
    return reduce(add, sums, torch.zeros(()))


def in_runs(items: Sequence[Item], length: int) -> list[Sequence[Item]]:
    return [items[start : start + length] for start in range(0, len(items), length)]


def summed(own: dict[str, Tensor], device: torch.device) -> dict[str, Tensor]:
    """Sum each named tensor over the ranks. Some ranks may have no tensors."""
    if size() == 1:
        return own
    layouts = gathered(lambda: {name: (tuple(part.shape), part.dtype) for name, part in own.items()})
    return {
        name: add_up(own[name] if name in own else torch.zeros(shape, dtype=dtype, device=device))
        for name, (shape, dtype) in max(layouts, key=len).items()
    }


def add_up(own: Tensor) -> Tensor:
    """All-reduce a tensor that every rank has. The sum stays on its device, and the host does not wait for it."""
    if size() > 1:
        distributed.all_reduce(own := own.detach().clone(memory_format=torch.contiguous_format))
    return own


def highest(*numbers: int) -> list[int]:
    if size() == 1:
        return list(numbers)
    distributed.all_reduce(values := torch.tensor(numbers), distributed.ReduceOp.MAX, _team.on_host)
    return values.tolist()


def agree_on(module: torch.nn.Module) -> None:
    """Take the first rank's state. A GPU's sums have no fixed order, so the same update may differ in rounding."""
    if size() > 1:
        module.load_state_dict(by_first(module.state_dict))
