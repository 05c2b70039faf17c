"""Triphones with tied states (senones): a state emits different pdfs in different contexts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from einops import rearrange
from torch import Tensor

from artasr.graphs.phone_graph import PhoneGraph
from artasr.graphs.state_graph import StateGraph
from artasr.graphs.state_sharing import with_shared_states
from artasr.graphs.topology import Topology


@dataclass(frozen=True, eq=False)
class TiedTopology(Topology):
    """A topology whose state s emits pdf `tying[l, s, r]` between phones l and r. No two states share a pdf.

    For word-position dependent phones, `tying` has twice as many contexts as there are phones. The first half are
    neighbours within the word, and the second half those across its boundary. Transitions have no context.
    """

    tying: np.ndarray

    def __post_init__(self) -> None:
        shapes = [(count, self.num_states, count) for count in (len(self.phones), 2 * len(self.phones))]
        if self.tying.shape not in shapes or self.tying.min() < 0:
            raise ValueError(
                f"the tying of shape {self.tying.shape} does not fit the phones and their states"
            )

    @property
    def has_word_positions(self) -> bool:
        return len(self.tying) > len(self.phones)

    @cached_property
    def column_states(self) -> np.ndarray:
        states = np.zeros(self.tying.max() + 1, np.int64)
        states[self.tying] = np.arange(self.num_states)[:, None]
        return states

    def states_of(self, columns: Tensor) -> Tensor:
        return columns.new_tensor(self.column_states)[columns]

    def expand_for_search(self, tree: PhoneGraph) -> StateGraph:
        has_right_contexts = (self.tying != self.tying[..., :1]).any()
        return with_shared_states(self.expand(tree)) if has_right_contexts else self.expand(tree)

    def expand_states(self, phone_graph: PhoneGraph) -> StateGraph:
        unit_of, columns = self._units
        graph, units = self.split_by_context(phone_graph, unit_of)
        states = super().expand_states(graph)
        return replace(states, pdfs=columns[units[states.nodes], states.pdfs % columns.shape[1]])

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """Each triphone's unit, and each unit's pdfs. A unit is a distinct sequence of pdfs that a phone can have."""
        pdfs = rearrange(
            self.tying, "left (phone state) right -> left phone right state", phone=len(self.phones)
        ).astype(np.int64)
        units = np.zeros(pdfs.shape[:3], np.int64)
        for state in range(pdfs.shape[3]):
            _, firsts, numbers = np.unique(
                units * self.num_columns + pdfs[..., state], return_index=True, return_inverse=True
            )
            units = numbers.reshape(units.shape)
        return units, pdfs.reshape(-1, pdfs.shape[3])[firsts]


def chain_topology(phones: Sequence[str], states: int, tying: Tensor | None) -> Topology:
    """Make a `Topology.left_to_right`, with tied triphone states if there is a `tying`."""
    return tied(Topology.left_to_right(phones, states), tying)


def tied(plain: Topology, tying: Tensor | None) -> Topology:
    if tying is None:
        return plain
    return TiedTopology(plain.phones, plain.state_phones, plain.sources, plain.targets, tying.cpu().numpy())
