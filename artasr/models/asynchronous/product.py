"""The factorial product of several streams' left-to-right chains."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from einops import rearrange

from artasr.graphs import Topology
from artasr.graphs.contexts import with_left_contexts
from artasr.graphs.phone_graph import PhoneGraph
from artasr.graphs.state_graph import StateGraph
from artasr.graphs.topology import EXIT


@dataclass(frozen=True, eq=False)
class ProductTopology(Topology):
    """A topology whose state is a position for each stream, counted in the phone that the leading stream is in.

    A negative position lies in the phone before, so the pdf of such a state depends on that phone. A chain state
    belongs to one stream: it is its phone's number times the chain's length, plus its place in the chain.
    """

    positions: np.ndarray  # (states, streams)
    moves: np.ndarray  # (transitions, streams) 1 where a stream steps on, 0 where it stays
    columns: np.ndarray  # (left phones, states) each state's pdf; one row if no stream is ever left behind
    chain_states: np.ndarray  # (pdfs, streams)

    @classmethod
    def of(
        cls, phones: Sequence[str], length: int, streams: int, max_drift: int, across_phones: bool
    ) -> ProductTopology:
        """Build the product of `streams` chains of `length` states, which stay at most `max_drift` states apart.

        Unless `across_phones` is set, the streams leave a phone together.
        """
        lowest = -max_drift if across_phones else 0
        patterns = [
            pattern
            for pattern in itertools.product(range(lowest, length), repeat=streams)
            if max(pattern) >= 0 and max(pattern) - min(pattern) <= max_drift
        ]
        patterns.sort(key=lambda pattern: (max(pattern), -sum(pattern)))  # entrances first, level before all
        number_of = {pattern: number for number, pattern in enumerate(patterns)}
        steps = []
        for pattern, move in itertools.product(patterns, itertools.product((0, 1), repeat=streams)):
            reached = np.add(pattern, move)
            leaves = reached.max() == length
            if (target := number_of.get(tuple(reached - length * leaves))) is not None:
                steps.append((number_of[pattern], EXIT - target if leaves else target, *move))

        state_phones = np.arange(len(phones)).repeat(len(patterns))
        positions, table = np.tile(patterns, (len(phones), 1)), np.tile(steps, (len(phones), 1))
        first_states = (np.arange(len(phones)) * len(patterns)).repeat(len(steps))
        before = np.arange(len(phones) if lowest < 0 else 1)[:, None, None]
        in_chains = np.where(positions < 0, before + 1, state_phones[:, None]) * length + positions
        chain_states, columns = np.unique(
            rearrange(in_chains, "left states streams -> (left states) streams"), axis=0, return_inverse=True
        )
        return cls(
            phones=tuple(phones),
            state_phones=state_phones,
            sources=first_states + table[:, 0],
            targets=np.where(table[:, 1] > EXIT, first_states + table[:, 1], table[:, 1]),
            positions=positions,
            moves=table[:, 2:],
            columns=rearrange(columns.ravel(), "(left states) -> left states", left=len(before)),
            chain_states=chain_states,
        )

    @cached_property
    def column_states(self) -> np.ndarray:
        """For each pdf, any one of the states that share it."""
        states = np.zeros(len(self.chain_states), np.int64)
        states[self.columns] = np.arange(self.num_states)
        return states

    def expand_states(self, phone_graph: PhoneGraph) -> StateGraph:
        before = np.zeros(len(phone_graph.phones), np.int64)
        if len(self.columns) > 1:
            phone_graph, left_phones = with_left_contexts(phone_graph)
            # No stream lags in the first phone, so any row serves there.
            before = self.phone_numbers(left_phones)
        graph = super().expand_states(phone_graph)
        return replace(graph, pdfs=self.columns[before[graph.nodes], graph.pdfs])
