"""A batch's trellis on the GPU: how much of it is held, and how its recursion is shared among programs."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from triton import cdiv

from artasr.graphs import Graph
from artasr.kernels.triton.checkpoints import from_the_end
from artasr.kernels.triton.launching import count_multiprocessors, launch
from artasr.kernels.triton.layout import arcs_by_state, prepared
from artasr.kernels.triton.recursion import Tables, ending_kernel, recursion_kernel
from artasr.kernels.triton.tiles import HUB_ROWS, ROWS, WIDTH

_PROGRAMS_PER_MULTIPROCESSOR = 2  # as many as its registers hold


class Limits(NamedTuple):
    trellis_bytes: int = 2**29  # for a block of frames, and again for each level of checkpoints
    # The arcs and segments in one frame from which programs share them. That takes a launch for each frame, which
    # should cost about what one program takes for so many.
    shared_terms: int = 2**14


LIMITS = Limits()


class Trellis:
    """The recursion over (B, T, D, P) scores, with room for one block of frames. Single frames have a D of 1."""

    def __init__(
        self,
        scores: Tensor,
        graph: Graph,
        lengths: Tensor,
        goal: Literal["total", "posteriors", "path"],
        limits: Limits,
    ) -> None:
        self.scores, self.graph, self.lengths = scores, prepared(graph), lengths.contiguous()
        self._limits, (batch, frames, durations, _) = limits, scores.shape
        self.durations, self._is_best = min(durations, frames), goal == "path"
        self.parts = 1 if scores.dtype == torch.float64 else 3 if self._is_best else 2
        directions, tables = 2 if goal == "posteriors" else 1, 2 if self.durations > 1 else 1
        self._graphs, self._arcs = arcs_by_state(self.graph, directions)

        cells = batch * graph.num_states
        self._row_bytes = cells * self.parts * scores.element_size()
        frame_bytes = tables * (4 * cells if self._is_best else directions * self._row_bytes)
        self.span = frames if goal == "total" else min(frames, max(limits.trellis_bytes // frame_bytes, 1))
        self.rows = min(frames, self.durations + (self.span if goal == "posteriors" else 1))
        logs = scores.new_empty(tables, directions, batch, self.rows, graph.num_states, self.parts)
        pointers = scores.new_empty(
            tables, batch, self.span if self._is_best else 1, graph.num_states, dtype=torch.int32
        )
        self.tables = Tables(logs[0], logs[-1], pointers[0], pointers[-1])

    def blocks_from_the_end(self) -> Iterator[range]:
        """Yield each block of frames, last first, when the forward recursion is ready to `advance` through it."""
        frames = self.scores.shape[1]
        blocks = [range(start, min(start + self.span, frames)) for start in range(0, frames, self.span)]
        room = self._limits.trellis_bytes // (self.durations * self._row_bytes)
        return from_the_end(self, blocks, max(room, 2))

    def advance(self, block: range, directions: int = 1) -> None:
        """Go forward through the block, and with two `directions` also backward through it."""
        graph, scores, shares = self.graph, self.scores, self._shares(directions)
        inputs = (scores, *scores.stride(), self.lengths, self._graphs, self._arcs, self.tables)
        sizes = (len(graph), graph.num_states, graph.num_arcs, self.durations, self.rows, self.span)
        steps = len(block) if shares == 1 else 1
        for step in range(0, len(block), steps):
            rest = (block.start, block.stop, step, step + steps, self.parts, self._is_best)
            launch(recursion_kernel, (len(scores), directions, shares), *inputs, *sizes, *rest)

    def _shares(self, directions: int) -> int:
        """Choose how many programs share the states of each utterance and direction."""
        states = self.graph.num_states
        terms = self.graph.num_arcs + states * self.durations
        if terms < self._limits.shared_terms:
            return 1
        room = _PROGRAMS_PER_MULTIPROCESSOR * count_multiprocessors(self.scores.device)
        useful = min(cdiv(terms, ROWS.value * WIDTH.value), cdiv(states, HUB_ROWS.value))
        return max(min(room // (len(self.scores) * directions), useful), 1)

    def totals(self) -> tuple[Tensor, Tensor]:
        """The (B, parts) totals or best scores, and Viterbi's last states, just after the last block is passed."""
        graph, batch = self.graph, len(self.scores)
        totals, states = (
            self.scores.new_empty(batch, self.parts),
            self.lengths.new_empty(batch, dtype=torch.int32),
        )
        inputs = (self.tables.leaving, self.lengths, graph.final, totals, states)
        launch(
            ending_kernel,
            (batch,),
            *inputs,
            len(graph),
            graph.num_states,
            self.rows,
            self.parts,
            self._is_best,
        )
        return totals, states

    def save(self, frame: int) -> list[Tensor]:
        return [table.index_select(1, rows) for table, rows in self._history(frame)]

    def restore(self, frame: int, saved: list[Tensor]) -> None:
        for (table, rows), values in zip(self._history(frame), saved, strict=True):
            table.index_copy_(1, rows, values)

    def _history(self, frame: int) -> list[tuple[Tensor, Tensor]]:
        """The forward tables, with the rows of each that `frame` and the later frames read from before it."""
        rows = torch.arange(frame - self.durations, frame, device=self.scores.device) % self.rows
        return [(self.tables.leaving[0], rows[-1:]), (self.tables.entering[0], rows[1:])]
