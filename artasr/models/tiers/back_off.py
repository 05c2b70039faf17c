"""Units that depend on context and gender as far as the training data allows."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from artasr.graphs.lexicon import SILENCE


class Unit(NamedTuple):
    """A feature value in a context. A field is None if it is unknown, or if back-off has dropped it."""

    label: str
    left: str | None = None
    right: str | None = None
    gender: str | None = None

    def keeping(self, parts: Sequence[str]) -> "Unit":
        return Unit(self.label, **{part: getattr(self, part) for part in parts})


# From the most specific level down. Within a level, the most frequent unit wins, and of equals the first.
HIERARCHY = (
    (("left", "right", "gender"),),
    (("left", "gender"), ("right", "gender"), ("left", "right")),
    (("left",), ("right",), ("gender",)),
)
_STARTS_AT_ONCE = 4


def in_context(labels: Sequence[str], gender: str | None) -> list[Unit]:
    """Give each of an utterance's labels its context, across words too. Silence lies beyond both ends."""
    padded = [SILENCE, *labels, SILENCE]
    return [Unit(label, padded[index], padded[index + 2], gender) for index, label in enumerate(labels)]


class BackOff:
    """Resolves any token, seen or not, to the unit that models it. `parts` are what units may depend on."""

    def __init__(self, tokens: Iterable[Unit], threshold: int, parts: Sequence[str]) -> None:
        self.threshold, self.parts = threshold, parts
        self._tokens, self.counts = Counter(tokens), Counter[Unit]()
        for token, count in self._tokens.items():
            for unit in (unit for level in self._levels(token) for unit in level):
                self.counts[unit] += count

    def resolve(self, token: Unit) -> Unit:
        """Choose the most frequent unit of the first level that has one with at least `threshold` tokens."""
        for level in self._levels(token):
            if level and self.counts[best := max(level, key=self.counts.__getitem__)] >= self.threshold:
                return best
        return Unit(token.label)

    def assign(self, tokens: Callable[[], Iterable[Unit]], inventory: Iterable[Unit]) -> Iterator[Unit]:
        """Choose the unit that each training token trains. `tokens` goes through those that were counted.

        A general unit is counted over tokens that mostly resolve to more specific ones, so it can be left with
        none of its own, though unseen contexts need it. It borrows from the units that have more than it.
        """
        resolve, sizes, matches = cache(self.resolve), Counter[Unit](), Counter[Unit]()
        for token, count in self._tokens.items():
            sizes[resolve(token)] += count
            for unit in self._matching(token):
                matches[unit] += count
        # Tokens are visited with a stride, so that the borrowed ones come from all over the corpus.
        strides = {unit: matches[unit] // self.threshold + 1 for unit in inventory}
        first_visits, borrowed = self._visits(tokens(), strides, range(_STARTS_AT_ONCE)), dict[int, Unit]()

        def visits(needy: Unit) -> Iterator[tuple[int, Unit]]:
            yield from first_visits[needy]
            start = _STARTS_AT_ONCE
            while start < strides[needy] and sizes[needy] < self.threshold:
                yield from self._visits(tokens(), {needy: strides[needy]}, range(start, 4 * start))[needy]
                start *= 4

        for needy in sorted(strides, key=matches.__getitem__):
            for index, token in visits(needy):
                if sizes[needy] >= self.threshold:
                    break
                if sizes[lender := borrowed.get(index) or resolve(token)] > sizes[needy] + 1:
                    sizes.update({lender: -1, needy: 1})
                    borrowed[index] = needy
        return (borrowed.get(index) or resolve(token) for index, token in enumerate(tokens()))

    def _visits(
        self, tokens: Iterable[Unit], strides: Mapping[Unit, int], starts: range
    ) -> dict[Unit, list[tuple[int, Unit]]]:
        """List the tokens that match each unit, with their places: from each of `starts` in turn, by its stride."""
        kinds = {
            token: (token, [unit for unit in self._matching(token) if unit in strides])
            for token in self._tokens
        }
        met, found = Counter[Unit](), defaultdict(list)
        for index, (token, units) in enumerate(map(kinds.__getitem__, tokens)):
            for unit in units:
                if (start := met[unit] % strides[unit]) in starts:
                    found[unit, start].append((index, token))
                met[unit] += 1
        return {
            unit: [visit for start in starts for visit in found.pop((unit, start), ())] for unit in strides
        }

    def _matching(self, token: Unit) -> list[Unit]:
        return [Unit(token.label), *(unit for level in self._levels(token) for unit in level)]

    def _levels(self, token: Unit) -> list[list[Unit]]:
        known = {part for part in self.parts if getattr(token, part) is not None}
        return [[token.keeping(parts) for parts in level if known.issuperset(parts)] for level in HIERARCHY]
