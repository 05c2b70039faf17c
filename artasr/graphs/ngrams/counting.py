"""Counting the n-grams of a text."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel

GAP = -1  # in place of a label: an OOV word, which no n-gram holds or spans


class Counts(NamedTuple):
    """The nodes of a `Trie`, with how often each occurs. Every label has a unigram, if only with a count of 0."""

    parents: np.ndarray
    labels: np.ndarray
    suffixes: np.ndarray
    counts: np.ndarray


def labelled(sentences: Iterable[Sequence[str]], words: Sequence[str]) -> np.ndarray:
    """Turn sentences into one row of labels, in which each sentence has its beginning and its end."""
    label_of, end = {word: label for label, word in enumerate(words)}, len(words)
    rows = ((end + 1, *(label_of.get(word, GAP) for word in sentence), end) for sentence in sentences)
    return np.fromiter((label for row in rows for label in row), np.int32)


def count_ngrams(text: np.ndarray, word_count: int, order: int) -> Counts:
    """Count the n-grams of a row of labels, up to `order`."""
    size = word_count + 2
    unigrams = np.bincount(text + 1, minlength=size + 1).astype(np.int32)
    unigrams[0] = len(text) - unigrams[0]
    parents = np.append(np.int32(-1), np.zeros(size, np.int32))
    levels = [(parents, np.arange(-1, size, dtype=np.int32).clip(0), np.zeros_like(parents), unigrams)]
    nodes = np.where(text == GAP, np.int32(-1), text + 1)  # the n-gram that ends at each place
    # No n-gram runs into the beginning of a sentence.
    places = _sorted_by(text, np.flatnonzero((text != GAP) & (text != size - 1)).astype(np.int32), 0, size)
    total = size + 1
    for _ in range(1, order):
        *level, nodes = _extend(text, nodes, _sorted_by(nodes, places, 1, total), total)
        levels.append(tuple(level))
        total += len(level[0])
    return Counts(*map(np.concatenate, zip(*levels, strict=True)))


@kernel
def _sorted_by(keys: np.ndarray, places: np.ndarray, shift: int, key_count: int) -> np.ndarray:
    """Sort places stably by the key that stands `shift` before each, and drop those whose key is negative."""
    own = np.empty_like(places)
    for index, place in enumerate(places):
        own[index] = keys[place - shift] if place >= shift else -1
    cursors = np.zeros(key_count + 1, np.int32)
    for key in own:
        cursors[key + 1] += key >= 0
    for key in range(key_count):
        cursors[key + 1] += cursors[key]
    result = np.empty(cursors[-1], np.int32)
    for index, key in enumerate(own):
        if key >= 0:
            result[cursors[key]] = places[index]
            cursors[key] += 1
    return result


@kernel
def _extend(
    text: np.ndarray, shorter: np.ndarray, places: np.ndarray, first_node: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Make the next order's nodes from the places where they end, which are sorted by history and label."""
    parents, labels, suffixes = shorter[places - np.int32(1)], text[places], shorter[places]
    counts, nodes, last = np.zeros_like(places), np.full_like(shorter, -1), -1
    for index, place in enumerate(places):
        if last < 0 or parents[index] != parents[last] or labels[index] != labels[last]:
            last += 1
            parents[last], labels[last], suffixes[last] = parents[index], labels[index], suffixes[index]
        counts[last] += 1
        nodes[place] = first_node + last
    size = last + 1
    return parents[:size].copy(), labels[:size].copy(), suffixes[:size].copy(), counts[:size].copy(), nodes
