"""Pronouncing a known word with an ending, such as a plural or a possessive, as the lexicon's own words show."""

import sys
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable

from artasr.graphs.lexicon import Pronunciation, fold

_LONGEST_ENDING, _SHORTEST_STEM = 4, 3
_LEAST_EXAMPLES, _LEAST_INFLECTED = 5, 1000

_Context = tuple[str, ...]
_Rules = dict[_Context, Pronunciation | None]  # None is for an ending with no regular sound


class Endings:
    """Learns which phones an ending adds after each last phone and last letter of a stem, in any language."""

    def __init__(self, entries: Iterable[tuple[str, Pronunciation]], least_share: float) -> None:
        self._least_share = least_share  # of its examples, that a rule must explain
        self._sounds: dict[str, Pronunciation] = {}
        for word, phones in entries:
            self._sounds.setdefault(fold(word), phones)
        self._backwards = sorted(word[::-1] for word in self._sounds)
        self._rules: dict[str, _Rules] = {}

    def guess(self, word: str) -> Pronunciation:
        """Give nothing unless the word is a listed one with a regular ending. The longest stem is tried first."""
        word = fold(word)
        for length in range(1, _LONGEST_ENDING + 1):
            stem, ending = word[:-length], word[-length:]
            if self._is_stem(stem) and (phones := self.attach(stem, self._sounds[stem], ending)):
                return phones
        return ()

    def attach(self, stem: str, phones: Pronunciation, ending: str) -> Pronunciation:
        if ending not in self._rules:
            self._rules[ending] = self._learn(ending)
        rules = self._rules[ending]
        added = next((rules[context] for context in _contexts(stem, phones) if context in rules), None)
        return () if added is None else phones + added

    def _is_stem(self, stem: str) -> bool:
        return len(stem) >= _SHORTEST_STEM and stem[-1] != "'" and stem in self._sounds

    def _learn(self, ending: str) -> _Rules:
        first, last = (
            bisect_left(self._backwards, ending[::-1] + more) for more in ("", chr(sys.maxunicode))
        )
        added: defaultdict[_Context, Counter[Pronunciation | None]] = defaultdict(Counter)
        for word in (backwards[::-1] for backwards in self._backwards[first:last]):
            if self._is_stem(stem := word[: -len(ending)]):
                whole, own = self._sounds[word], self._sounds[stem]
                for context in _contexts(stem, own):
                    added[context][whole[len(own) :] if whole[: len(own)] == own else None] += 1
        rules: _Rules = {}
        for context, counts in added.items():
            if counts.total() >= _LEAST_EXAMPLES:
                (usual, count), total = counts.most_common(1)[0], counts.total()
                # An inflection may have variants, such as IH Z and AH Z, so long as one has the majority.
                if added[()].total() >= _LEAST_INFLECTED and 2 * count > total:
                    count = total - counts[None]
                rules[context] = usual if count >= self._least_share * total else None
        return rules


def _contexts(stem: str, phones: Pronunciation) -> tuple[_Context, ...]:
    """From the most particular to the most general."""
    return (phones[-1], stem[-1]), (phones[-1],), ()
