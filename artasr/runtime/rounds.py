"""Sharing work whose results are too large to hold or to exchange all at once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from artasr.runtime import ranks
from artasr.runtime.journal import Part

Item = TypeVar("Item")
Result = TypeVar("Result")

Remember = Callable[[Sequence[Part]], Iterable]

ITEMS_IN_A_ROUND = 128  # enough for every core of several nodes


def in_rounds(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    description: str,
    in_threads: bool = False,
    remember: Remember | None = None,
) -> Iterator[Result]:
    """Do what `ranks.each` does, a round at a time. All ranks must read it to its end.

    Each item should be a few thousand frames. `remember` is a journal's `remember_parts`, with its step's name.
    """
    parts, rounds = [], ranks.in_runs(range(len(items)), ITEMS_IN_A_ROUND)
    for number, places in enumerate(rounds, 1):
        title = f"{description} {number}/{len(rounds)}" if len(rounds) > 1 else description
        compute = partial(ranks.each, function, items[places[0] : places[-1] + 1], title, in_threads)
        parts.append(Part(f"{places[0]}-{places[-1]}", compute))
    if remember is not None:
        return iter(remember(parts))
    return (result for part in parts for result in part.compute())
