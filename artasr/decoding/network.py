"""The states and arcs of a lexicon tree, laid out for the search."""

from typing import NamedTuple

import numpy as np

from artasr.graphs.contexts import checksums
from artasr.graphs.state_graph import StateGraph
from artasr.kernels.cpu.simd import element, inline, wide

ARC = np.dtype(
    [
        ("target", np.int32),
        ("column", np.int32),  # of the target, as `state_columns` gives it
        ("weight", np.float32),
        ("event", np.int32),  # as `Language` defines them, or 0
        ("step", np.int32),  # numbers the events of one state's arcs from 1, or is 0
        (
            "alike",
            np.int32,
        ),  # how many arcs from here on differ only in their targets, which are copies in context
    ],
    align=True,
)
_KEPT_NETWORKS = 8  # a model with hidden environments has other transitions in each


class Network(NamedTuple):
    """A state graph's arcs by source. States whose arcs have the same events are at the same branching."""

    start: int
    pdfs: np.ndarray
    final: np.ndarray
    # (states + 1, 4) the first arc to an emitting state, the first to a junction, any branching, and the column
    states: np.ndarray
    arcs: np.ndarray
    labels: np.ndarray  # (arcs,) of the word that each names, or -1
    branchings: np.ndarray  # (branchings, 2) the range of words below each, and its number of steps
    most_steps: int


@inline
def arc_range(network: Network, state: int, to_junctions: int) -> tuple[int, int]:
    first, stop = (
        element(network.states, 4 * state + to_junctions),
        element(network.states, 4 * state + 1 + 3 * to_junctions),
    )
    return wide(first), wide(stop)


@inline
def branching_of(network: Network, state: int) -> int:
    return wide(element(network.states, 4 * state + 2))


@inline
def column_of(network: Network, state: int) -> int:
    return wide(element(network.states, 4 * state + 3))


def state_columns(graph: StateGraph) -> np.ndarray:
    """Give each emitting state's pdf, and each junction a number of its own above the pdfs."""
    junctions = np.arange(len(graph.final) - len(graph.pdfs))
    return np.r_[graph.pdfs, graph.pdfs.max(initial=0) + 1 + junctions].astype(np.int64)


class Networks:
    """Gives a tree's `Network` under any weights. `entry_labels` is the language model's label for each of its entries.

    Attributes:
        ranges: the distinct ranges of entries below its nodes.
        plain: the network with no weights but the lexicon's.
    """

    def __init__(self, graph: StateGraph, entry_labels: np.ndarray) -> None:
        assert graph.phone_graph.word_ranges is not None
        edges, range_of = np.unique(graph.phone_graph.word_ranges @ np.array([2**32, 1]), return_inverse=True)
        self.ranges = np.stack(np.divmod(edges, 2**32), 1).astype(np.int32)
        count, junctions = len(graph.final), (0, len(graph.final) - len(graph.pdfs))
        rows = 2 * graph.sources + (graph.targets >= len(graph.pdfs))
        order, below = np.argsort(rows, kind="stable"), np.pad(range_of[graph.nodes], junctions)
        sources, targets, entries = graph.sources[order], graph.targets[order], graph.words[order]
        first = np.r_[0, np.bincount(rows, minlength=2 * count + 1).cumsum()].reshape(-1, 2)

        arcs, self._transitions = np.empty(len(order), ARC), graph.transitions[order].astype(np.int32)
        events = np.where(
            entries >= 0, ~entries, np.where(below[targets] == below[sources], 0, below[targets])
        )
        columns = np.append(state_columns(graph), 0)
        arcs["target"], arcs["column"] = targets, columns[targets]
        arcs["event"], arcs["weight"] = events, graph.weights[order]
        self._begins_word = (sources >= len(graph.pdfs)) & ~np.pad(
            graph.phone_graph.pauses[graph.nodes], junctions
        )[targets]

        begins_event = _changes(rows[order], events)
        run_starts = np.flatnonzero(
            begins_event | _changes(arcs["weight"], self._transitions, self._begins_word)
        )
        run_stops = np.r_[run_starts[1:], len(arcs)]
        arcs["alike"] = run_stops.repeat(run_stops - run_starts) - np.arange(len(arcs))
        begins_event &= events != 0
        earlier = np.r_[0, begins_event.cumsum()]
        arcs["step"] = (earlier[1:] - earlier[first[sources, 0]]) * (events != 0)
        steps = 1 + np.diff(earlier[first[:, 0]])

        listed = (arcs["step"][begins_event].astype(np.int64) << 32) + events[begins_event]
        keys = checksums(sources[begins_event], listed, count) + below.astype(np.uint64)
        _, examples, branchings = np.unique(keys, return_index=True, return_inverse=True)
        self.plain = Network(
            graph.start,
            graph.pdfs,
            graph.final,
            np.c_[first, np.append(np.where(steps > 1, branchings, -1), -1), columns].astype(np.int32),
            arcs,
            np.append(entry_labels, -1)[entries].astype(np.int32),
            np.c_[below[examples], steps[examples]].astype(np.int32),
            int(steps.max()),
        )
        self._weighted: dict[tuple, Network] = {}

    def weighted(self, log_transitions: np.ndarray, lexicon_weight: float, word_penalty: float) -> Network:
        key = log_transitions.tobytes(), lexicon_weight, word_penalty
        if (network := self._weighted.get(key)) is None:
            arcs = self.plain.arcs.copy()
            arcs["weight"] *= lexicon_weight
            arcs["weight"] += (
                np.append(log_transitions, 0)[self._transitions] - word_penalty * self._begins_word
            )
            network = self.plain._replace(final=lexicon_weight * self.plain.final, arcs=arcs)
            room = _KEPT_NETWORKS if arcs.nbytes < 2**24 else 2
            self._weighted = dict([*self._weighted.items(), (key, network)][-room:])
        return network


def _changes(*columns: np.ndarray) -> np.ndarray:
    """Mark the first place, and each at which any column differs from the place before."""
    changes = np.ones(len(columns[0]), bool)
    changes[1:] = np.any([column[1:] != column[:-1] for column in columns], 0)
    return changes
