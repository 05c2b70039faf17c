"""The phone n-gram model of LF-MMI's denominator graph."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from artasr.graphs.contexts import with_histories
from artasr.graphs.phone_graph import NO_WORD, START, PhoneGraph

History = tuple[str, ...]
_END = None
_INSIDE = " "  # marks a phone that does not begin its word; no name has a space


class PhoneNgrams:
    """Relative frequencies over all paths of the transcripts' graphs, with silence as one more phone.

    There is no back-off, so the graph has only the n-grams that some transcript can produce. With
    `word_positions`, a phone that goes on with a word is counted apart from one that begins it.
    """

    def __init__(
        self, transcripts: Iterable[PhoneGraph], order: int = 2, word_positions: bool = False
    ) -> None:
        if order < 2:
            raise ValueError(f"order must be at least 2, got {order}")
        self._length, self._word_positions = order - 1, word_positions
        counts: dict[History, dict[str | None, float]] = defaultdict(lambda: defaultdict(float))
        for transcript in transcripts:
            graph, histories = with_histories(self._marked(transcript), self._length)
            arc_counts, final_counts = _expected_counts(graph)
            for source, target, count in zip(graph.sources, graph.targets, arc_counts, strict=True):
                if graph.phones[target] is not None:
                    counts[histories[source]][graph.phones[target]] += count
            for node in np.flatnonzero(final_counts):
                counts[histories[node]][_END] += final_counts[node]
        self._weights = {
            history: {phone: math.log(count / sum(followers.values())) for phone, count in followers.items()}
            for history, followers in counts.items()
        }

    def graph(self) -> PhoneGraph:
        """Build the graph of all phone strings. It has a junction for each history, and a phone that leads to it."""
        histories = sorted(self._weights)  # the empty one is the start
        junction_of, count = {history: number for number, history in enumerate(histories)}, len(histories)
        arcs = [(count + junction - 1, junction, 0.0) for junction in range(1, count)]
        arcs += [
            (
                junction_of[history]
                + (count - 1) * phone.endswith(_INSIDE),  # inside a word there is no junction
                count + junction_of[(*history, phone)[-self._length :]] - 1,
                weight,
            )
            for history in histories
            for phone, weight in self._weights[history].items()
            if phone is not _END
        ]
        sources, targets, weights = map(np.array, zip(*arcs, strict=True))
        is_phone = np.arange(2 * count - 1) >= count
        return PhoneGraph(
            vocabulary=(),
            phones=(*[None] * count, *(history[-1].removesuffix(_INSIDE) for history in histories[1:])),
            words=np.full(len(is_phone), NO_WORD),
            begins_word=is_phone,
            pauses=np.zeros_like(is_phone),
            final=np.array([self._weight(history, _END) for history in histories] + [-np.inf] * (count - 1)),
            sources=sources,
            targets=targets,
            weights=weights,
        )

    def weighted(self, transcript: PhoneGraph) -> PhoneGraph:
        """Give each of the transcript's paths the weight that it has in `graph()`."""
        graph, histories = with_histories(self._marked(transcript), self._length)
        weights = [
            0.0 if graph.phones[target] is None else self._weight(histories[source], graph.phones[target])
            for source, target in zip(graph.sources, graph.targets, strict=True)
        ]
        ends = np.where(
            graph.final > -np.inf, [self._weight(history, _END) for history in histories], -np.inf
        )
        phones = tuple(phone and phone.removesuffix(_INSIDE) for phone in graph.phones)
        return replace(graph, phones=phones, weights=np.array(weights), final=ends)

    def _marked(self, transcript: PhoneGraph) -> PhoneGraph:
        if not self._word_positions:
            return transcript
        pairs = zip(transcript.phones, transcript.begins_word.tolist(), strict=True)
        return replace(
            transcript, phones=tuple(phone and phone + _INSIDE * (not begins) for phone, begins in pairs)
        )

    def _weight(self, history: History, phone: str | None) -> float:
        return self._weights.get(history, {}).get(phone, -math.inf)


def _expected_counts(graph: PhoneGraph) -> tuple[np.ndarray, np.ndarray]:
    """Compute how often a random walk by the weights takes each arc, and ends at each node."""
    from scipy.sparse import csc_array, identity
    from scipy.sparse.linalg import spsolve

    size, steps, ends = len(graph.phones), np.exp(graph.weights), np.exp(graph.final)
    totals = ends + np.bincount(graph.sources, steps, size)
    steps = steps / totals[graph.sources]
    flow = csc_array((steps, (graph.targets, graph.sources)), (size, size))
    visits = np.maximum(spsolve(identity(size, format="csc") - flow, 1.0 * (np.arange(size) == START)), 1e-12)
    return visits[graph.sources] * steps, visits * ends / totals
