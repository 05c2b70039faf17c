"""A trie from n-grams that are listed in any order, as an ARPA file lists them."""

from collections.abc import Mapping

import numpy as np

from artasr.graphs.ngrams.trie import Trie

Listed = tuple[np.ndarray, np.ndarray, np.ndarray]  # labels (n-grams, order), weights and back-off weights


def trie_of_listed(
    words: tuple[str, ...], listed: Mapping[int, Listed]
) -> tuple[Trie, dict[int, np.ndarray]]:
    """Return the trie, and for each order the places of the n-grams that repeat earlier ones, which they replace.

    Pruning can leave "a b c" without "a b", whose arc is the only way into that history. Such prefixes are added.
    """
    size = len(words) + 2
    prefixes = {order: np.zeros(len(own[1]), np.int64) for order, own in listed.items()}
    levels = [
        (np.array([-1], np.int32), np.zeros(1, np.int32), np.zeros(1, np.float32), np.zeros(1, np.float32))
    ]
    repeated, total = {}, 1
    for length in range(1, max(listed) + 1):
        keys = {order: nodes * size + listed[order][0][:, length - 1] for order, nodes in prefixes.items()}
        distinct = np.concatenate([_distinct(own) for own in keys.values()])
        distinct = _distinct(distinct)
        weights, backoffs = np.full(len(distinct), np.nan, np.float32), np.zeros(len(distinct), np.float32)
        if length in keys:
            ranks = np.argsort(keys[length], kind="stable")
            own = keys.pop(length)[ranks]
            is_last = np.append(own[1:] != own[:-1], True)
            repeated[length] = ranks[1:][~is_last[:-1]]
            places, rows = np.searchsorted(distinct, own[is_last]), ranks[is_last]
            weights[places], backoffs[places] = listed[length][1][rows], listed[length][2][rows]
        prefixes = {order: total + _places(distinct, own) for order, own in keys.items()}
        parents, labels = (part.astype(np.int32) for part in np.divmod(distinct, size))
        levels.append((parents, labels, weights, backoffs))
        total += len(distinct)
    return Trie.linked(words, *map(np.concatenate, zip(*levels, strict=True))), repeated


def _distinct(keys: np.ndarray) -> np.ndarray:
    """As `np.unique`, whose hash table is many times slower on millions of keys."""
    keys = np.sort(keys)
    return keys[np.append(True, keys[1:] != keys[:-1])]


def _places(distinct: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Search for the keys in sorted order, which spares the processor's cache."""
    ranks = np.argsort(keys)
    places = np.empty_like(ranks)
    places[ranks] = np.searchsorted(distinct, keys[ranks])
    return places
