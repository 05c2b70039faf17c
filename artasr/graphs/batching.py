"""Compiling a batch of phone graphs at once, since for one short transcript the calls cost more than the work."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from artasr.graphs.graph import Graph
from artasr.graphs.phone_graph import START, PhoneGraph
from artasr.graphs.state_graph import NO_TRANSITION, TransitionGraph
from artasr.graphs.topology import Topology


def compile_batch(topology: Topology, phone_graphs: Sequence[PhoneGraph]) -> TransitionGraph:
    """Compile phone graphs into a batch. Each row has the paths of `topology.expand(graph).without_junctions()`."""
    states = topology.expand(_union(phone_graphs))
    whole, owners = states.without_junctions(), states.phone_graph.words[states.nodes]
    graph, by_state = whole.graph, _Rows(owners, len(phone_graphs))
    by_arc, pdfs = _Rows(owners[graph.sources[0].numpy()], len(phone_graphs)), by_state.of(graph.pdfs, -1)
    batch = Graph(
        initial=by_state.of(graph.initial, -np.inf),
        final=by_state.of(graph.final, -np.inf),
        pdfs=torch.where(pdfs == -1, pdfs[:, :1], pdfs),
        sources=by_arc.of(by_state.places[graph.sources], 0),
        targets=by_arc.of(by_state.places[graph.targets], 0),
        weights=by_arc.of(graph.weights, -np.inf),
    )
    return TransitionGraph(
        batch,
        by_arc.of(whole.arc_transitions, NO_TRANSITION),
        by_state.of(whole.final_transitions, NO_TRANSITION),
    )


def _union(graphs: Sequence[PhoneGraph]) -> PhoneGraph:
    """Put the graphs side by side after a new START. In place of a word, each node names the graph that it is from."""
    sizes, arcs = [len(graph.phones) for graph in graphs], [len(graph.sources) for graph in graphs]
    offsets = np.repeat(1 + np.cumsum(sizes) - sizes, arcs)

    def joined(name: str, *first: object) -> np.ndarray:
        return np.concatenate([*first, *(getattr(graph, name) for graph in graphs)])

    sources, targets, weights = joined("sources"), joined("targets") + offsets, joined("weights")
    opens = sources == START
    return PhoneGraph(
        vocabulary=(),
        phones=(None, *(phone for graph in graphs for phone in graph.phones)),
        words=np.repeat(np.arange(-1, len(graphs)), [1, *sizes]),
        begins_word=joined("begins_word", [False]),
        pauses=joined("pauses", [False]),
        final=joined("final", [-np.inf]),
        sources=np.concatenate([sources[opens], sources + offsets]),
        targets=np.concatenate([targets[opens], targets]),
        weights=np.concatenate([weights[opens], weights]),
    )


class _Rows:
    """Distributes states or arcs, in their order, into the padded rows of the graphs that own them."""

    def __init__(self, owners: np.ndarray, count: int) -> None:
        sizes, places = np.bincount(owners, minlength=count), np.empty_like(owners)
        places[owners.argsort(kind="stable")] = np.arange(len(owners)) - (sizes.cumsum() - sizes).repeat(
            sizes
        )
        self.places, self._owners, self._shape = torch.from_numpy(places), owners, (count, sizes.max())

    def of(self, values: Tensor, padding: float) -> Tensor:
        rows = np.full(self._shape, padding, values.numpy().dtype)
        rows[self._owners, self.places.numpy()] = values.numpy()[0]
        return torch.from_numpy(rows)
