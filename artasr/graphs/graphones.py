"""A joint-sequence model for G2P: n-grams of graphones, each of which is a letter with its sound."""

from collections.abc import Sequence

import numpy as np

from artasr.compiling import kernel
from artasr.graphs.ngrams.smoothing import estimate
from artasr.graphs.ngrams.trie import ROOT, Links, follow

_ORDER = 7
_BEAM = 8


class Graphones:
    """Learns from words whose letters are aligned with sounds.

    Args:
        letters: (words, places) numbers from 1 up. At least one 0 follows each word.
        sounds: (words, places) the number of each letter's sound.
        letter_count: one more than the highest number that a letter may have.
    """

    def __init__(self, letters: np.ndarray, sounds: np.ndarray, letter_count: int) -> None:
        # Words are read from their ends, which decide how many of the vowels before them sound.
        letters, sounds, size = letters[:, ::-1], sounds[:, ::-1], sounds.max() + 1
        is_letter = letters > 0
        pairs, labels = np.unique((letters * size + sounds)[is_letter], return_inverse=True)
        own_letters, self._sounds = np.divmod(pairs, size)
        self._first = np.searchsorted(own_letters, np.arange(letter_count + 1))  # each letter's graphones
        ends = np.repeat(np.cumsum(is_letter.sum(1)), 2)
        text = np.insert(labels, ends, np.tile([len(pairs), len(pairs) + 1], len(letters)))
        self._trie = estimate(np.roll(text, 1).astype(np.int32), ("",) * len(pairs), _ORDER)

    def likeliest_sounds(self, letters: Sequence[int]) -> list[int]:
        """Give a sound for each letter, or none at all if one of the letters was never aligned."""
        labels = _search(self._trie.links, self._first, np.array(letters[::-1]), self._trie.end)
        return self._sounds[labels[::-1]].tolist()


@kernel
def _search(links: Links, first: np.ndarray, letters: np.ndarray, end: int) -> np.ndarray:
    """Find the likeliest graphones of the letters by beam search."""
    scores = np.full((len(letters) + 1, _BEAM), -np.inf)
    nodes, sources = np.zeros(scores.shape, np.int64), np.zeros(scores.shape, np.int64)
    scores[0, 0], nodes[0, 0] = 0, follow(links, ROOT, end + 1)[1]
    for place, letter in enumerate(letters):
        if first[letter] == first[letter + 1]:
            return np.zeros(0, np.int64)
        worst = 0
        for path in range(_BEAM):
            for label in range(first[letter], first[letter + 1]):
                if scores[place, path] <= scores[place + 1, worst]:
                    break
                weight, node = follow(links, nodes[place, path], label)
                score = scores[place, path] + weight
                if score > scores[place + 1, worst]:
                    scores[place + 1, worst], nodes[place + 1, worst] = score, node
                    sources[place + 1, worst] = path
                    worst = np.argmin(scores[place + 1]).item()
    for path in range(_BEAM):
        scores[-1, path] += follow(links, nodes[-1, path], end)[0]
    labels, path = np.zeros(len(letters), np.int64), int(scores[-1].argmax())
    for place in range(len(letters), 0, -1):
        labels[place - 1], path = links.labels[nodes[place, path]], sources[place, path]
    return labels
