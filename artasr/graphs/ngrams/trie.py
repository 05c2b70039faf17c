"""A back-off model as a trie, with a node for each n-gram. This is the form in which models are made and changed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel, plain_kernel
from artasr.graphs.language_model import LanguageModel

ROOT = 0
_LEAST_MASS = 1e-7  # float32 weights cannot resolve a smaller remainder


class Links(NamedTuple):
    """What a compiled function needs to look n-grams up."""

    first: np.ndarray  # (nodes + 1,) node n has children first[n] to first[n + 1] - 1
    labels: np.ndarray
    weights: np.ndarray
    backoffs: np.ndarray
    suffixes: np.ndarray


@dataclass(frozen=True, eq=False)
class Trie:
    """Node 0 is the empty history. The others are sorted by parent and then by label, and so by order.

    Label i is `words[i]`. Label `len(words)` ends a sentence, and the next begins one. Weights are natural logs.
    """

    words: tuple[str, ...]
    parents: np.ndarray  # (nodes,) the n-gram without its last word; -1 for the root
    labels: np.ndarray  # (nodes,) its last word
    weights: np.ndarray  # (nodes,) log P(last word | parent)
    backoffs: np.ndarray  # (nodes,)
    suffixes: np.ndarray  # (nodes,) the longest shorter n-gram that it ends with

    @classmethod
    def linked(
        cls,
        words: tuple[str, ...],
        parents: np.ndarray,
        labels: np.ndarray,
        weights: np.ndarray,
        backoffs: np.ndarray,
    ) -> Trie:
        """Make a trie whose suffixes are not yet known. A weight that is NaN becomes what backing off gives."""
        trie = cls(words, parents, labels, weights, backoffs, np.zeros_like(parents))
        _link_suffixes(trie.links, parents)
        return trie

    @property
    def end(self) -> int:
        return len(self.words)

    @property
    def begin(self) -> int:
        return len(self.words) + 1

    @cached_property
    def links(self) -> Links:
        return Links(first_children(self.parents), self.labels, self.weights, self.backoffs, self.suffixes)

    @property
    def levels(self) -> list[slice]:
        """The nodes of the unigrams, of the bigrams, and so on."""
        return levels_of(self.parents)

    def subset(self, kept: np.ndarray) -> Trie:
        """Keep the nodes of a mask, which must hold the parent and the suffix of each of them."""
        numbers = np.cumsum(kept, dtype=np.int32) - np.int32(1)
        parents = numbers[self.parents[kept]]
        parents[ROOT] = -1
        labels, weights, backoffs = (array[kept] for array in (self.labels, self.weights, self.backoffs))
        return Trie(self.words, parents, labels, weights, backoffs, numbers[self.suffixes[kept]])

    def log_probabilities(self, text: np.ndarray) -> np.ndarray:
        """Score each word and sentence end in a row of labels. A negative label has -inf, and clears the history."""
        scores = np.empty(len(text))
        _score(self.links, text, self.begin, scores)
        return scores[text != self.begin]

    def normalised(self) -> Trie:
        """Set the back-off weights so that every history sums to one."""
        trie = replace(self, weights=self.weights.copy(), backoffs=np.zeros_like(self.backoffs))
        _normalise(trie.links, self.begin)
        return trie

    def automaton(self) -> LanguageModel:
        """Make the automaton. A history with no n-grams and no back-off weight gets no state of its own."""
        is_state = (np.diff(self.links.first) > 0) | (self.backoffs != 0)
        is_state[ROOT] = True
        states = np.cumsum(is_state, dtype=np.int32) - np.int32(1)
        for level in self.levels:
            states[level] = np.where(is_state[level], states[level], states[self.suffixes[level]])
        is_arc = self.labels != self.begin
        is_arc[ROOT] = False
        arcs_before = np.append(np.int32(0), np.cumsum(is_arc, dtype=np.int32))
        return LanguageModel(
            words=self.words,
            start=int(states[max(child(self.links, ROOT, self.begin), ROOT)]),
            first=np.append(arcs_before[self.links.first[:-1][is_state]], arcs_before[-1]).astype(np.int64),
            labels=self.labels[is_arc],
            weights=self.weights[is_arc],
            targets=states[is_arc],
            backoff_weights=self.backoffs[is_state],
            backoff_targets=states[self.suffixes[is_state]],
        )

    @classmethod
    def of(cls, model: LanguageModel) -> Trie:
        """Recover the n-grams of an automaton. Histories that no sentence can reach are left out."""
        arrays = _unfold(
            *(model.first, model.labels, model.weights, model.targets, model.backoff_weights),
            *(model.start, len(model.words) + 1),
        )
        return cls.linked(model.words, *arrays)


def levels_of(parents: np.ndarray) -> list[slice]:
    levels, start = [], 1
    while start < len(parents):
        levels.append(slice(start, int(np.searchsorted(parents, np.int32(start)))))
        start = levels[-1].stop
    return levels


@kernel
def first_children(parents: np.ndarray) -> np.ndarray:
    first = np.zeros(len(parents) + 1, np.int32)
    first[0] = 1
    for node in range(1, len(parents)):
        first[parents[node] + 1] += 1
    for node in range(len(parents)):
        first[node + 1] += first[node]
    return first


@plain_kernel
def child(links: Links, node: int, label: int) -> int:
    """Find the n-gram that adds `label` to `node`, or -1."""
    low, high = np.int64(links.first[node]), np.int64(links.first[node + 1])
    end = high
    if node == ROOT and 0 <= label < end - low and links.labels[low + label] == label:
        return int(low + label)
    while low < high:
        middle = (low + high) >> 1
        if links.labels[middle] < label:
            low = middle + 1
        else:
            high = middle
    return int(low) if low < end and links.labels[low] == label else -1


@plain_kernel
def follow(links: Links, node: int, label: int) -> tuple[float, int]:
    """Return log P(label | node), and the longest n-gram that ends with the label."""
    weight, found = 0.0, child(links, node, label)
    while found < 0 and node != ROOT:
        weight += links.backoffs[node]
        node = links.suffixes[node]
        found = child(links, node, label)
    return (weight + links.weights[found], found) if found >= 0 else (-np.inf, ROOT)


@plain_kernel
def backed_off(links: Links, history: int, node: int) -> float:
    """Return the log probability that the next shorter history gives to the last word of `node`."""
    shorter, suffix = links.suffixes[history], links.suffixes[node]
    if links.first[shorter] <= suffix < links.first[shorter + 1]:
        return links.weights[suffix] + 0.0
    return follow(links, shorter, links.labels[node])[0]


@plain_kernel
def _score(links: Links, text: np.ndarray, begin: int, scores: np.ndarray) -> None:
    node = ROOT
    for place, label in enumerate(text):
        scores[place], node = follow(links, ROOT if label == begin else node, label)


@plain_kernel
def _link_suffixes(links: Links, parents: np.ndarray) -> None:
    for node in range(1, len(parents)):
        parent, weight = parents[node], -np.inf
        if parent != ROOT:
            weight, links.suffixes[node] = follow(links, links.suffixes[parent], links.labels[node])
        if np.isnan(links.weights[node]):
            links.weights[node] = links.backoffs[parent] + weight


@plain_kernel
def _normalise(links: Links, begin: int) -> None:
    """backoff(h) = (1 - sum P(w | h)) / (1 - sum P(w | shorter h)), over the words w that h lists."""
    for history in range(1, len(links.labels)):
        children = range(links.first[history], links.first[history + 1])
        if len(children) == 0:
            continue
        listed, shorter = 0.0, 0.0
        for node in children:
            if links.labels[node] != begin:
                listed += np.exp(np.float64(links.weights[node]))
                shorter += np.exp(backed_off(links, history, node))
        if 1 - shorter < _LEAST_MASS:  # no word is left to back off to
            for node in children:
                links.weights[node] -= np.log(listed)
        else:
            links.backoffs[history] = np.log(max(1 - listed, 0.0) / (1 - shorter))


@kernel
def _unfold(
    first: np.ndarray,
    arc_labels: np.ndarray,
    arc_weights: np.ndarray,
    targets: np.ndarray,
    backoff_weights: np.ndarray,
    start: int,
    begin: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Search breadth first. The first arc to reach a state is the n-gram that is its history."""
    size = len(arc_labels) - first[1] + begin + 2
    parents, labels = np.full(size, -1, np.int32), np.zeros(size, np.int32)
    weights, backoffs = np.zeros(size, np.float32), np.zeros(size, np.float32)
    states, is_reached = np.full(size, -1, np.int32), np.zeros(len(backoff_weights), np.bool_)
    states[ROOT], is_reached[0], is_reached[start] = 0, True, True
    # Every label gets a unigram, if only an impossible one.
    node, count = ROOT, begin + 2
    parents[1:count], labels[1:count], weights[1:count] = ROOT, np.arange(begin + 1), -np.inf
    if start != 0:
        states[begin + 1], backoffs[begin + 1] = start, backoff_weights[start]
    while node < count:
        if states[node] >= 0:
            for arc in range(first[states[node]], first[states[node] + 1]):
                new = arc_labels[arc] + 1 if node == ROOT else count
                parents[new], labels[new], weights[new] = node, arc_labels[arc], arc_weights[arc]
                if not is_reached[targets[arc]] and arc_labels[arc] != begin - 1:
                    is_reached[targets[arc]] = True
                    states[new], backoffs[new] = targets[arc], backoff_weights[targets[arc]]
                count += node != ROOT
        node += 1
    return parents[:count], labels[:count], weights[:count], backoffs[:count]
