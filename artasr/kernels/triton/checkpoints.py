"""Visiting the blocks of a recursion from the last to the first, with room to save only a few of its states."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Protocol


class Resumable(Protocol):
    def advance(self, block: range) -> None:
        """Go on from just before the block's first frame to its last."""

    def save(self, frame: int) -> Any:
        """Copy what is needed to go on from just before `frame`."""

    def restore(self, frame: int, saved: Any) -> None:
        """Return to just before `frame`."""


def from_the_end(recursion: Resumable, blocks: Sequence[range], room: int) -> Iterator[range]:
    """Yield each block, last first, with the recursion standing just before it.

    The blocks are cut into at most `room` pieces, each of which is cut again if it is more than one block. Each such
    level costs one more pass over the frames. Nothing is restored before the last block is yielded.
    """
    if len(blocks) == 1:
        yield blocks[0]
        return
    levels = next(count for count in range(1, 64) if room**count >= len(blocks))
    size = min(math.ceil(len(blocks) ** (1 - 1 / levels)), room ** (levels - 1))
    *earlier, last = (blocks[first : first + size] for first in range(0, len(blocks), size))
    saved = []
    for piece in earlier:
        saved.append(recursion.save(piece[0].start))
        for block in piece:
            recursion.advance(block)
    yield from from_the_end(recursion, last, room)
    for piece in reversed(earlier):
        recursion.restore(piece[0].start, saved.pop())
        yield from from_the_end(recursion, piece, room)
