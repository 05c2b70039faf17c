"""From a search's tokens to a word lattice.

Its nodes are the tokens at junctions. Of the arcs into a node that continue the same word string, only the best is
kept, so that one word string has about one path. This is the word pair approximation of Ortmanns, Ney and Aubert, "A
word graph algorithm for large vocabulary continuous speech recognition", with whole strings in place of pairs.
"""

import heapq

import numpy as np

from artasr.compiling import kernel
from artasr.decoding.backtrace import label_of, linked_losers
from artasr.decoding.network import Network
from artasr.decoding.ngrams import Ngrams, word_weight
from artasr.kernels.cpu.simd import wide

NO_LABEL = -1  # on a pause, and on the arcs that end the sentence
LATTICE_ARC = np.dtype(
    [
        ("source", np.int64),
        ("target", np.int64),
        ("label", np.int64),
        ("start", np.int64),  # frames
        ("end", np.int64),
        ("step", np.int64),  # the first of its alignment
        ("acoustic", np.float64),
        ("language", np.float64),
    ],
    align=True,
)
_MOST_ARRIVALS, _MOST_STEPS = 30, 5000  # for one node, which bounds the work where speech is unclear


@kernel
def word_lattice(
    tokens: np.ndarray,
    endings: np.ndarray,
    network: Network,
    ngrams: Ngrams,
    language_weight: float,
    word_penalty: float,
    beam: float,
    is_by_frame: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Collect the words on the paths that end within `beam` of the best, going back from the end.

    Returns:
        The arcs, whose nodes are tokens' numbers, and the last node one more. Each arc comes after all that can lead
        to it. Then the (steps, 2) alignments: a token's `arc` and the next step, which is -1 at a word's end.
    """
    next_loser, (frames, strings) = linked_losers(tokens), _best_ways(tokens, network, is_by_frame)
    slack = endings.max() - endings  # how far the best path through each node is behind
    found, steps = [(0, 0, 0, 0, 0.0, 0.0) for _ in range(0)], [(0, 0) for _ in range(0)]
    for ending in np.flatnonzero((slack <= beam) & (slack < np.inf)):
        node = wide(ending)
        language = word_weight(ngrams, wide(tokens[node].history), wide(ngrams.end_label))[0]
        found.append((node, len(tokens), NO_LABEL, -1, network.final[tokens[node].state], language))
    for node in range(len(tokens) - 1, 0, -1):
        if not (slack[node] <= beam and slack[node] < np.inf):
            continue
        queue, seen = [(slack[node], node, NO_LABEL, -1)], {(0, 0)}
        visited, most_steps = {(0, 0)}, len(steps) + _MOST_STEPS
        while queue and len(seen) <= _MOST_ARRIVALS and len(steps) < most_steps:
            behind, index, label, step = heapq.heappop(queue)
            while True:  # following winners costs nothing, so it needs no queue
                token = tokens[index]
                if token.winner == index:
                    if index != node and token.state >= len(network.pdfs):
                        if (strings[index], label + 2) not in seen:
                            seen.add((strings[index], label + 2))
                            slack[index] = min(slack[index], behind)
                            gain = tokens[node].score - token.score - (behind - slack[node])
                            language = (
                                word_weight(ngrams, wide(token.history), label)[0] if label >= 0 else 0.0
                            )
                            acoustic = gain - language_weight * language + word_penalty * (label >= 0)
                            found.append((index, node, label, step, acoustic, language))
                        break
                    if (index, label) in visited:
                        break
                    visited.add((index, label))
                    loser = next_loser[index]
                    while loser >= 0:
                        further = behind + token.score - tokens[loser].score
                        if further <= beam:
                            heapq.heappush(queue, (further, loser, label, step))
                        loser = next_loser[loser]
                steps.append((wide(token.arc), step))
                index, label, step = (
                    token.parent + 0,
                    max(label, label_of(token, network.labels)),
                    len(steps) - 1,
                )
    arcs = np.empty(len(found), LATTICE_ARC)
    for number in range(len(found)):
        arc, (source, target, label, step, acoustic, language) = arcs[number], found[-1 - number]
        arc.source, arc.target, arc.label, arc.step = source, target, label, step
        arc.start, arc.end = frames[source], frames[target if target < len(tokens) else source]
        arc.acoustic, arc.language = acoustic, language
    return arcs, _used_steps(arcs, steps)


@kernel
def _best_ways(tokens: np.ndarray, network: Network, is_by_frame: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the frames that lie before each token, and a checksum of the words on its best path."""
    frames, strings = np.zeros(len(tokens), np.int64), np.ones(len(tokens), np.int64)
    for index in range(1, len(tokens)):
        token = tokens[index]
        emitted = wide(token.state < len(network.pdfs)) if is_by_frame else max(-token.arc, 0)
        frames[index], strings[index] = frames[token.parent] + emitted, strings[token.parent]
        label = label_of(token, network.labels)
        if label >= 0:
            strings[index] = strings[index] * 6364136223846793005 + label + 1
    return frames, strings


@kernel
def _used_steps(arcs: np.ndarray, steps: list[tuple[int, int]]) -> np.ndarray:
    """Keep the steps that the arcs lead to, and renumber them."""
    places = np.full(len(steps) + 1, -1)  # the last stands for -1
    for arc in arcs:
        step = arc.step
        while step >= 0 and places[step] < 0:
            places[step], step = 0, steps[step][1]
    count = 0
    for step in range(len(steps)):
        if places[step] == 0:
            places[step], count = count, count + 1
    kept = np.empty((count, 2), np.int32)
    for step in range(len(steps)):
        if places[step] >= 0:
            kept[places[step], 0], kept[places[step], 1] = steps[step][0], places[steps[step][1]]
    for arc in arcs:
        arc.step = places[arc.step]
    return kept
