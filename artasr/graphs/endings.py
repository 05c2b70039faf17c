"""Pronouncing a known word with an ending, such as a plural or a possessive, as the lexicon's own words show."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from artasr.graphs.lexicon import Lexicon, Pronunciation, fold

_LONGEST_ENDING, _SHORTEST_STEM = 4, 3
_LEAST_EXAMPLES, _LEAST_SHARE = 5, 0.6


class Endings:
    """Learns which phones an ending adds after each last phone and last letter of a stem, in any language."""

    def __init__(self, lexicon: Lexicon) -> None:
        self._sounds: dict[str, Pronunciation] = {}
        for word, phones in lexicon.entries():
            self._sounds.setdefault(fold(word), phones)
        added: defaultdict[tuple[str, ...], Counter[Pronunciation | None]] = defaultdict(Counter)
        for word, phones in self._sounds.items():
            for stem, ending in self._splits(word):
                own = self._sounds[stem]
                for context in _contexts(stem, own, ending):
                    added[context][phones[len(own) :] if phones[: len(own)] == own else None] += 1
        # None stands for an ending that is well attested, but mostly changes its stem.
        self._rules: dict[tuple[str, ...], Pronunciation | None] = {}
        for key, counts in added.items():
            if counts.total() >= _LEAST_EXAMPLES:
                usual, count = counts.most_common(1)[0]
                self._rules[key] = usual if count >= _LEAST_SHARE * counts.total() else None

    def guess(self, word: str) -> Pronunciation:
        """Give nothing unless the word is a listed one with a regular ending."""
        guesses = (self.attach(stem, self._sounds[stem], ending) for stem, ending in self._splits(fold(word)))
        return next(filter(None, guesses), ())

    def attach(self, stem: str, phones: Pronunciation, ending: str) -> Pronunciation:
        rules = (
            self._rules[context] for context in _contexts(stem, phones, ending) if context in self._rules
        )
        added = next(rules, None)
        return () if added is None else phones + added

    def _splits(self, word: str) -> Iterator[tuple[str, str]]:
        """Yield each listed stem, longest first, with the letters that follow it."""
        for cut in range(len(word) - 1, max(len(word) - _LONGEST_ENDING, _SHORTEST_STEM) - 1, -1):
            if word[cut - 1] != "'" and word[:cut] in self._sounds:
                yield word[:cut], word[cut:]


def _contexts(stem: str, phones: Pronunciation, ending: str) -> tuple[tuple[str, ...], ...]:
    """From the most particular to the most general."""
    return (ending, phones[-1], stem[-1]), (ending, phones[-1]), (ending,)
