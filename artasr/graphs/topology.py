"""The states and transitions inside each phone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from torch import Tensor

from artasr.errors import InputError
from artasr.graphs.contexts import with_units
from artasr.graphs.graph import Graph
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import NO_WORD, START, PhoneGraph
from artasr.graphs.segmentation import Segmentation
from artasr.graphs.state_graph import NO_TRANSITION, StateGraph, join

EXIT = -1

Phones = TypeVar("Phones", PhoneGraph, Segmentation)


def allophone_names(phones: Sequence[str], tying: Tensor | None) -> list[str]:
    """List the phones, and then a name for each further allophone that the (left, phone, right) `tying` numbers."""
    count = len(phones) if tying is None else int(tying.max()) + 1
    return [*phones, *(f"allophone {number}" for number in range(len(phones), count))]


@dataclass(frozen=True, eq=False)
class Topology:
    """The HMM topology: the states and transitions of each phone, and the pdf that each state emits.

    Make one with `left_to_right` or `segmental`. States are numbered through all phones, and each emits its own
    pdf, which is a column of the scores. A transition to EXIT enters the next phone at its first state, and one to
    EXIT - k at its state k. Paths begin and end only in the first way.
    """

    phones: tuple[str, ...]
    state_phones: np.ndarray  # (states,) the phone that each state belongs to, in ascending order
    sources: np.ndarray  # (transitions,) in ascending order
    targets: np.ndarray  # (transitions,) a state of the same phone, or EXIT or below
    # (left phones, phones, right phones) which of `phones` stands for each triphone
    allophones: np.ndarray | None = field(default=None, kw_only=True)

    @classmethod
    def left_to_right(cls, phones: Sequence[str], states: int = 3) -> Topology:
        """Make each phone a chain of `states` states. Each state loops or moves on, and none is skipped."""
        if states < 1:
            raise InputError(f"a phone needs at least one state, got {states}")
        every = np.arange(len(phones) * states)
        onward = np.where(every % states == states - 1, EXIT, every + 1)
        return cls(tuple(phones), every // states, every.repeat(2), np.stack([every, onward], 1).ravel())

    @classmethod
    def chain(cls, phones: Sequence[str]) -> Topology:
        """Give each phone a state for its first frame and one for any others, as for a reduced frame rate.

        This is the topology of Kaldi's chain models. A phone can be passed in one frame.
        """
        every = np.arange(2 * len(phones))
        targets = np.stack([every | 1, np.full(len(every), EXIT)], 1).ravel()
        return cls(tuple(phones), every // 2, every.repeat(2), targets)

    @classmethod
    def segmental(cls, phones: Sequence[str]) -> Topology:
        """Make each phone one state with no self-loop, for models whose states emit whole segments."""
        every = np.arange(len(phones))
        return cls(tuple(phones), every, every, np.full(len(phones), EXIT))

    def with_allophones(self, tying: Tensor | None) -> Self:
        """Add a `tying` to a topology of `allophone_names`. `expand` then picks each phone's allophone by context."""
        return self if tying is None else replace(self, allophones=tying.cpu().numpy())

    @cached_property
    def plain_names(self) -> dict[str, str]:
        """The phone that each of `phones` is a form of."""
        owners = np.arange(len(self.phones))
        if self.allophones is not None:
            owners[self.allophones] = np.arange(len(self.allophones))[:, None]
        return {name: self.phones[owner] for name, owner in zip(self.phones, owners, strict=True)}

    def in_context(self, spoken: Phones) -> Phones:
        """Rename the phones of a graph or segmentation to their allophones. The paths stay the same."""
        if (table := self.allophones) is None:
            return spoken
        if isinstance(spoken, Segmentation):
            row = self.phone_numbers([SILENCE, *spoken.phones, SILENCE])
            return replace(
                spoken, phones=tuple(self.phones[unit] for unit in table[row[:-2], row[1:-1], row[2:]])
            )
        graph, units = self.split_by_context(spoken, table)
        return replace(graph, phones=tuple(self.phones[unit] if unit >= 0 else None for unit in units))

    def split_by_context(self, graph: PhoneGraph, table: np.ndarray) -> tuple[PhoneGraph, np.ndarray]:
        """Copy each node for every unit that the (left, phone, right) `table` can give it, as `with_units` does."""
        return with_units(graph, self.phone_numbers(graph.phones), self._number_of[SILENCE], table)

    @property
    def has_word_positions(self) -> bool:
        """Whether a phone's pdfs depend on where it lies in its word."""
        return False

    @property
    def num_states(self) -> int:
        """The number of states in all phones together."""
        return len(self.state_phones)

    @cached_property
    def column_states(self) -> np.ndarray:
        """The state that emits each pdf."""
        return np.arange(self.num_states)

    @cached_property
    def column_phones(self) -> np.ndarray:
        """The number of the context-independent phone that emits each pdf."""
        return self.phone_numbers(list(self.plain_names.values()))[self.state_phones[self.column_states]]

    @property
    def num_columns(self) -> int:
        """The number of pdfs, which are the columns of the scores."""
        return len(self.column_states)

    def states_of(self, columns: Tensor) -> Tensor:
        """Map an alignment's tied pdfs back to their context-independent states."""
        return columns

    def fewest_frames(self, phones: Sequence[str]) -> int:
        """Count the frames on the shortest path through a sequence of phones."""
        return int(self._shortest_stays[self.phone_numbers(phones)].sum())

    @property
    def _entrances(self) -> int:
        return -int(self.targets.min())

    @cached_property
    def _shortest_stays(self) -> np.ndarray:
        to_exit = np.append(np.full(self.num_states, np.inf), np.zeros(self._entrances))  # exits index zeros
        while (shorter := to_exit[self.targets] + 1 < to_exit[self.sources]).any():
            np.minimum.at(to_exit, self.sources[shorter], to_exit[self.targets[shorter]] + 1)
        return to_exit[np.searchsorted(self.state_phones, np.arange(len(self.phones)))]

    @cached_property
    def _number_of(self) -> dict[str | None, int]:
        return {None: -1, **{phone: number for number, phone in enumerate(self.phones)}}

    def compile(self, phone_graph: PhoneGraph) -> Graph:
        """Compile a phone graph into a `Graph` for the kernels. The HMM's own transitions get no weight."""
        return self.expand(phone_graph).without_junctions().graph

    def expand(self, phone_graph: PhoneGraph) -> StateGraph:
        """Replace each phone of the graph by its states."""
        graph = self.expand_states(self.in_context(phone_graph))
        if self.allophones is None:
            return graph
        names = tuple(name and self.plain_names[name] for name in graph.phone_graph.phones)
        return replace(graph, phone_graph=replace(graph.phone_graph, phones=names))

    def expand_for_search(self, tree: PhoneGraph) -> StateGraph:
        """Expand a lexicon tree, for which more work on the graph pays."""
        return self.expand(tree)

    def expand_states(self, phone_graph: PhoneGraph) -> StateGraph:
        """Do the work of `expand` once the allophones are chosen. A subclass overrides this to choose other pdfs."""
        phones = self.phone_numbers(phone_graph.phones)
        junctions = np.flatnonzero(phones < 0)
        nodes, states = join(phones, self.state_phones)
        # Where each phone node's states begin, and what a junction is called now.
        entry = np.searchsorted(nodes, np.arange(len(phones)))
        entry[junctions] = len(states) + self._entrances * np.arange(len(junctions))
        # A junction has a copy for each entrance, to hand it on from one word to the next.
        copies, copy_entrances = (
            junctions.repeat(self._entrances),
            np.tile(range(self._entrances), len(junctions)),
        )

        sources, transitions = join(states, self.sources)
        inside = self.targets[transitions] > EXIT
        inner_targets = (sources + self.targets[transitions] - self.sources[transitions])[inside]
        exits = np.concatenate([sources[~inside], entry[copies] + copy_entrances])
        exit_transitions = np.concatenate([transitions[~inside], np.full(len(copies), NO_TRANSITION)])
        entrances = np.concatenate([EXIT - self.targets[transitions[~inside]], copy_entrances])
        arcs, used = join(phone_graph.sources, np.concatenate([nodes[sources[~inside]], copies]))
        final = np.where(copy_entrances == 0, phone_graph.final[copies], -np.inf)

        return StateGraph(
            phone_graph=phone_graph,
            pdfs=states,
            nodes=nodes,
            start=int(entry[START]),
            final=np.concatenate([np.full(len(states), -np.inf), final]),
            sources=np.concatenate([sources[inside], exits[used]]),
            targets=np.concatenate([inner_targets, entry[phone_graph.targets[arcs]] + entrances[used]]),
            weights=np.concatenate([np.zeros(len(inner_targets)), phone_graph.weights[arcs]]),
            transitions=np.concatenate([transitions[inside], exit_transitions[used]]),
            words=np.concatenate([np.full(len(inner_targets), NO_WORD), phone_graph.words_by_arc[arcs]]),
        )

    def phone_numbers(self, phones: Sequence[str | None]) -> np.ndarray:
        """Look up each phone's number, with -1 for a junction. An unknown phone raises an `InputError`."""
        if unknown := sorted(str(phone) for phone in set(phones) - self._number_of.keys()):
            raise InputError(
                f"the model has no phone {', '.join(unknown)}; use a lexicon with the phones it was trained on"
            )
        return np.array([self._number_of[phone] for phone in phones])
