"""Device code that the kernels share: reading `Groups` a tile at a time, and finding a frame in the trellis.

A tile has a row for each of several owners, and steps along their members a few at a time. Hubs take few wide
rows, and the others many narrow ones, so that neither leaves most of the threads idle.
"""

import triton
import triton.language as tl

from artasr.kernels.triton.layout import Groups
from artasr.kernels.triton.wide_logs import INF

ROWS, WIDTH = tl.constexpr(128), tl.constexpr(4)
HUB_ROWS, HUB_WIDTH = tl.constexpr(8), tl.constexpr(64)


@triton.jit
def select_graph(groups: Groups, graph: tl.tensor, num_owners: tl.tensor, num_slots: tl.tensor) -> Groups:
    """Move every pointer to one graph of the batch."""
    by_owner = graph * num_owners
    return Groups(
        groups.hubs + graph,
        groups.owners + by_owner,
        groups.degrees + by_owner,
        groups.starts + by_owner,
        groups.members + graph * num_slots,
    )


@triton.jit
def load_rows(groups: Groups, first: tl.tensor, stop: tl.tensor, rows: tl.constexpr) -> tuple[tl.tensor, ...]:
    """For the ranks from `first`: whether each is below `stop`, its owner, and its range of slots."""
    ranks = first + tl.arange(0, rows)
    used = ranks < stop
    starts = tl.load(groups.starts + ranks, used, 0)
    stops = starts + tl.load(groups.degrees + ranks, used, 0)
    return used, tl.load(groups.owners + ranks, used, 0), starts, stops


@triton.jit
def load_members(
    groups: Groups, starts: tl.tensor, stops: tl.tensor, done: tl.tensor, width: tl.constexpr
) -> tuple[tl.tensor, ...]:
    """The (width, rows) slots after `done`, whether each is in its row, and its member."""
    # The compiler spreads threads along whatever is contiguous. Hiding that the slots are puts an owner's
    # members in one thread, where reducing them needs no exchange through shared memory.
    slots = tl.max_contiguous(starts[None, :] + (done + tl.arange(0, width))[:, None], [1, 1])
    used = slots < stops[None, :]
    return slots, used, tl.load(groups.members + slots, used, 0).to(tl.int64)


@triton.jit
def load_scores(places: tl.tensor, used: tl.tensor) -> tl.tensor:
    scores = tl.load(places, used, 0)
    return tl.where(scores == scores, scores, INF)


@triton.jit
def ring_row(frame: tl.tensor, num_rows: tl.tensor) -> tl.tensor:
    """A remainder in 64 bits is a subroutine on a GPU, for which registers are spilled."""
    return (frame.to(tl.int32) % num_rows.to(tl.int32)).to(tl.int64)


@triton.jit
def wrapped(row: tl.tensor, num_rows: tl.tensor) -> tl.tensor:
    """Bring back a row that is less than one turn outside the ring."""
    return tl.where(row < 0, row + num_rows, tl.where(row < num_rows, row, row - num_rows))
