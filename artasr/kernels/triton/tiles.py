"""Device code that the kernels share: reading a graph a tile at a time.

A tile has a row for each of several states, and steps along their arcs a few at a time. Hubs take
few wide rows, and the other states many narrow ones, so that neither leaves most of the threads idle.
"""

import triton
import triton.language as tl

from artasr.kernels.triton.layout import Arcs, States

NUM_WARPS = 4
ROWS, WIDTH = tl.constexpr(128), tl.constexpr(4)
HUB_ROWS, HUB_WIDTH = tl.constexpr(8), tl.constexpr(64)
INF = tl.constexpr(float("inf"))

# Triton would otherwise compile anew whenever one of these is 1 or a multiple of 16.
SIZES = (
    "num_graphs",
    "num_frames",
    "num_states",
    "num_arcs",
    "utterance_stride",
    "frame_stride",
    "column_stride",
)


@triton.jit
def select_graph(
    states: States, arcs: Arcs, graph: tl.tensor, num_states: tl.tensor, num_arcs: tl.tensor
) -> tuple[States, Arcs]:
    """Move every pointer to one graph of the batch."""
    by_state, by_arc = graph * num_states, graph * num_arcs
    return States(states.initial + by_state, states.final + by_state, states.pdfs + by_state), Arcs(
        arcs.hubs + graph,
        arcs.states + by_state,
        arcs.degrees + by_state,
        arcs.starts + by_state,
        arcs.neighbours + by_arc,
        arcs.weights + by_arc,
        arcs.origins + by_arc,
    )


@triton.jit
def load_rows(arcs: Arcs, first: tl.tensor, stop: tl.tensor, rows: tl.constexpr) -> tuple[tl.tensor, ...]:
    """For the ranks from `first`: whether each is below `stop`, its state, and its range of slots."""
    ranks = first + tl.arange(0, rows)
    used = ranks < stop
    starts = tl.load(arcs.starts + ranks, used, 0)
    return (
        used,
        tl.load(arcs.states + ranks, used, 0),
        starts,
        starts + tl.load(arcs.degrees + ranks, used, 0),
    )


@triton.jit
def follow_arcs(
    arcs: Arcs, values: tl.tensor, starts: tl.tensor, stops: tl.tensor, done: tl.tensor, width: tl.constexpr
) -> tuple[tl.tensor, ...]:
    """The (width, rows) slots after `done`, their neighbours, and values[neighbour] + weight or -inf."""
    # The compiler spreads threads along whatever is contiguous. Hiding that the slots are puts a state's
    # arcs in one thread, where reducing them needs no exchange through shared memory.
    slots = tl.max_contiguous(starts[None, :] + (done + tl.arange(0, width))[:, None], [1, 1])
    used = slots < stops[None, :]
    neighbours = tl.load(arcs.neighbours + slots, used, 0)
    weights = tl.load(arcs.weights + slots, used, 0).to(tl.float64)
    return slots, neighbours, tl.load(values + neighbours, used, -INF) + weights


@triton.jit
def load_emissions(
    frame: tl.tensor, column_stride: tl.tensor, states: States, own: tl.tensor, used: tl.tensor
) -> tl.tensor:
    """The scores that the states `own` emit in one frame."""
    return tl.load(frame + tl.load(states.pdfs + own, used, 0) * column_stride, used, 0).to(tl.float64)
