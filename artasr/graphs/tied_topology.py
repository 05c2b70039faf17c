"""Triphones with tied states (senones): a state emits different pdfs in different contexts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from torch import Tensor

from artasr.graphs.phone_graph import PhoneGraph
from artasr.graphs.state_graph import StateGraph
from artasr.graphs.topology import Topology


@dataclass(frozen=True, eq=False)
class TiedTopology(Topology):
    """A topology whose state s emits pdf `tying[l, s, r]` between phones l and r. No two states share a pdf.

    Transitions do not depend on the context.
    """

    tying: np.ndarray

    def __post_init__(self) -> None:
        count = len(self.phones)
        if self.tying.shape != (count, self.num_states, count) or self.tying.min() < 0:
            raise ValueError(
                f"the tying of shape {self.tying.shape} does not fit the phones and their states"
            )

    @cached_property
    def column_states(self) -> np.ndarray:
        states = np.zeros(self.tying.max() + 1, np.int64)
        states[self.tying] = np.arange(self.num_states)[:, None]
        return states

    def states_of(self, columns: Tensor) -> Tensor:
        return columns.new_tensor(self.column_states)[columns]

    def expand_states(self, phone_graph: PhoneGraph) -> StateGraph:
        unit_of, columns = self._units
        graph, units = self.split_by_context(phone_graph, unit_of)
        states = super().expand_states(graph)
        return replace(states, pdfs=columns[units[states.nodes], states.pdfs % columns.shape[1]])

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """Each triphone's unit, and each unit's pdfs. A unit is a distinct sequence of pdfs that a phone can have."""
        count = len(self.phones)
        rows = self.tying.reshape(count, count, -1, count).transpose(0, 1, 3, 2).reshape(count**3, -1)
        columns, units = np.unique(rows, axis=0, return_inverse=True)
        return units.reshape(count, count, count), columns.astype(np.int64)


def chain_topology(phones: Sequence[str], states: int, tying: Tensor | None) -> Topology:
    """Make a `Topology.left_to_right`, with tied triphone states if there is a `tying`."""
    plain = Topology.left_to_right(phones, states)
    if tying is None:
        return plain
    return TiedTopology(plain.phones, plain.state_phones, plain.sources, plain.targets, tying.cpu().numpy())
