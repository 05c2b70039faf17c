"""A language model's n-grams in the order of a lexicon tree, so that the best for a range of words is quick to find."""

from typing import Any, NamedTuple

import numpy as np

from artasr.compiling import plain_kernel
from artasr.decoding.ngrams import Ngrams, bisect
from artasr.decoding.ordering import sort_range
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, where_between, wide

MOST_ENTRIES = 2**24  # they are numbered in float32, for the vector instructions
NEVER = -1e30  # stands for the weight -inf of an n-gram that is listed
_SHORT = 4 * LANES  # a longer list begins and ends at a block's edge, and is read by blocks


class Lists(NamedTuple):
    """For each history, the tree's entries that it has an n-gram for, in order, and their weights."""

    first: np.ndarray  # (histories + 1,)
    entries: np.ndarray  # filled up with MOST_ENTRIES
    weights: np.ndarray
    lowest: np.ndarray  # (blocks,) of each LANES entries
    highest: np.ndarray
    best: np.ndarray


def in_tree_order(ngrams: Ngrams, entry_labels: np.ndarray) -> Lists:
    """List the n-grams for a tree whose entries are pronunciations of these labels."""
    by_label = np.argsort(entry_labels, kind="stable")
    starts = np.searchsorted(entry_labels[by_label], np.arange(ngrams.end_label + 2))
    first = np.zeros(len(ngrams.first), np.int64)
    _place_lists(ngrams, starts, first)
    blocks = first[-1] // LANES + LANES + 2  # a vector may be read from any place in use
    entries = np.full(blocks * LANES, MOST_ENTRIES, np.float32)
    weights = np.full(blocks * LANES, -np.inf, np.float32)
    _fill_lists(ngrams, starts, by_label, first, entries, weights, np.empty(len(entry_labels), np.float32))
    best = np.maximum.reduceat(weights, np.arange(0, len(weights), LANES))
    return Lists(first, entries, weights, entries[::LANES].copy(), entries[LANES - 1 :: LANES].copy(), best)


@plain_kernel
def _place_lists(ngrams: Ngrams, starts: np.ndarray, first: np.ndarray) -> None:
    for history in range(len(first) - 1):
        count = 0
        for ngram in range(ngrams.first[history], ngrams.first[history + 1]):
            count += starts[ngrams.labels[ngram] + 1] - starts[ngrams.labels[ngram]]
        if count > _SHORT:
            first[history], count = first[history] + -first[history] % LANES, count + -count % LANES
        first[history + 1] = first[history] + count


@plain_kernel
def _fill_lists(
    ngrams: Ngrams,
    starts: np.ndarray,
    by_label: np.ndarray,
    first: np.ndarray,
    entries: np.ndarray,
    weights: np.ndarray,
    weight_of: np.ndarray,
) -> None:
    for history in range(len(first) - 1):
        stop = first[history]
        for ngram in range(ngrams.first[history], ngrams.first[history + 1]):
            for number in range(starts[ngrams.labels[ngram]], starts[ngrams.labels[ngram] + 1]):
                entries[stop], weight_of[by_label[number]] = by_label[number], ngrams.weights[ngram]
                stop += 1
        sort_range(entries, first[history], stop)
        for place in range(first[history], stop):
            weights[place] = max(weight_of[wide(entries[place])], NEVER)


@inline
def narrowed(lists: Lists, history: int, low: int, high: int) -> tuple[int, int]:
    """Give a part of the history's list that holds its entries from `low` to before `high`, and may hold others."""
    start, stop = element(lists.first, history), element(lists.first, history + 1)
    if stop - start <= _SHORT or (start | stop) % LANES:
        return start, stop
    block = bisect(lists.highest, start // LANES, stop // LANES, low)
    return LANES * block, LANES * bisect(lists.lowest, block, stop // LANES, high)


@inline
def weights_between(lists: Lists, start: int, stop: int, low: int, high: int) -> Any:
    """Give a vector whose highest lane is the best weight of a `narrowed` list's entries in a range, or -inf."""
    found = simd.filled(lists.weights, -np.inf)
    if stop - start <= _SHORT or (start | stop) % LANES:
        for place in range(start, stop, LANES):
            found = maximum(found, simd.before_lane(_inside(lists, place, low, high), stop - place))
        return found
    for block in range(start // LANES, stop // LANES, LANES):
        lowest, highest = load(lists.lowest, (block,)), load(lists.highest, (block,))
        best = simd.before_lane(load(lists.best, (block,)), stop // LANES - block)
        touched = where_between(lowest, 0, high, where_between(highest, low, np.inf, best))
        whole = where_between(lowest, low, high, where_between(highest, low, high, best))
        found, edges = (
            maximum(found, whole),
            simd.lanes_above(touched, -np.inf) & ~simd.lanes_above(whole, -np.inf),
        )
        while edges:
            found = maximum(found, _inside(lists, LANES * (block + simd.lowest_bit(edges)), low, high))
            edges &= edges - 1
    return found


@inline
def _inside(lists: Lists, place: int, low: int, high: int) -> Any:
    return where_between(load(lists.entries, (place,)), low, high, load(lists.weights, (place,)))
