"""Acoustic look-ahead: how well the speech after a frame can go on from each pdf.

A Viterbi pass runs backwards through the pdfs, which may follow each other wherever some word lets them. While the
search prunes, it adds a share of that score to each path, and so drops those that are about to fail. Totals are
unchanged. After Austin, Schwartz and Placeway, "The forward-backward search algorithm", and Nolden, Schlüter and Ney,
"Acoustic look-ahead for more efficient decoding in LVCSR".
"""

from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.decoding.network import Network, column_of, state_columns
from artasr.graphs.state_graph import StateGraph
from artasr.kernels.cpu.simd import element, inline


class Loop(NamedTuple):
    """The arcs into each of a `Network`'s columns, of which the first `pdfs` are pdfs and the others junctions."""

    pdfs: int
    first: np.ndarray  # (columns + 1,)
    sources: np.ndarray
    weights: np.ndarray


class PdfLoop:
    """A search network in which all states with the same pdf are one."""

    def __init__(self, graph: StateGraph) -> None:
        self._pdfs, columns = int(graph.pdfs.max(initial=0)) + 1, state_columns(graph)
        count, kinds = columns.max() + 1, graph.transitions.max(initial=0) + 2
        pairs = columns[graph.targets] * count + columns[graph.sources]
        keys, examples = np.unique(pairs * kinds + graph.transitions % kinds, return_index=True)
        targets, sources = np.divmod(keys // kinds, count)
        self._first, self._sources = np.searchsorted(targets, np.arange(count + 1)), sources.astype(np.int32)
        self._transitions = graph.transitions[examples]
        nodes = np.pad(graph.nodes, (0, len(columns) - len(graph.nodes)), constant_values=-1)
        self._begins_phone = (targets < self._pdfs) & (
            nodes[graph.sources[examples]] != nodes[graph.targets[examples]]
        )

    def weighted(self, log_transitions: np.ndarray, phone_penalty: float) -> Loop:
        weights = np.append(log_transitions, 0)[self._transitions] - phone_penalty * self._begins_phone
        return Loop(self._pdfs, self._first, self._sources, weights.astype(np.float32))


@kernel
def scores_ahead(scores: np.ndarray, loop: Loop, share: float, reach: float) -> np.ndarray:
    """Give each column's (frames + 1, columns) look-ahead, from -`reach` to 0, after each number of frames."""
    ahead = np.zeros((len(scores) + 1, len(loop.first) - 1), np.float32)
    later, own = np.zeros(ahead.shape[1], np.float32), np.empty(ahead.shape[1], np.float32)
    for frame in range(len(scores) - 1, 0, -1):
        _step_back(scores[frame], later, loop, np.float32(-reach / share), own)
        for column in range(len(own)):
            ahead[frame, column] = np.float32(share) * own[column]
        later, own = own, later
    return ahead


@plain_kernel
def _step_back(scores: np.ndarray, later: np.ndarray, loop: Loop, floor: float, own: np.ndarray) -> None:
    """Only the columns above the floor pass their scores on, and they are few."""
    top = np.float32(-np.inf)
    for pdf in range(loop.pdfs):
        top = max(top, element(scores, pdf) + element(later, pdf))
    own[:] = floor
    for pdf in range(loop.pdfs):
        _pass_back(element(scores, pdf) + element(later, pdf) - top, pdf, loop, floor, own)
    for junction in range(loop.pdfs, len(own)):
        _pass_back(element(own, junction), junction, loop, floor, own)


@inline
def _pass_back(score: float, column: int, loop: Loop, floor: float, own: np.ndarray) -> None:
    if score > floor:
        for arc in range(element(loop.first, column), element(loop.first, column + 1)):
            source = np.uint64(element(loop.sources, arc))
            own[source] = max(own[source], score + element(loop.weights, arc))


@kernel
def take_back(tokens: np.ndarray, ahead: np.ndarray, network: Network) -> None:
    """Take the look-ahead out of the scores of a finished search's tokens."""
    frames = np.zeros(len(tokens), np.int32)
    for index in range(1, len(tokens)):
        token = tokens[index]
        frames[index] = frames[token.parent] + (token.state < len(network.pdfs))
        token.score -= ahead[frames[index], column_of(network, token.state)]
