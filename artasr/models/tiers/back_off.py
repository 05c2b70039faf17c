"""Units that depend on context and gender as far as the training data allows."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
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


def in_context(labels: Sequence[str], gender: str | None) -> list[Unit]:
    """Give each of an utterance's labels its context, across words too. Silence lies beyond both ends."""
    padded = [SILENCE, *labels, SILENCE]
    return [Unit(label, padded[index], padded[index + 2], gender) for index, label in enumerate(labels)]


class BackOff:
    """Resolves any token, seen or not, to the unit that models it. `parts` are what units may depend on."""

    def __init__(self, tokens: Iterable[Unit], threshold: int, parts: Sequence[str]) -> None:
        self.threshold, self.parts = threshold, parts
        self.counts = Counter(unit for token in tokens for level in self._levels(token) for unit in level)

    def resolve(self, token: Unit) -> Unit:
        """Choose the most frequent unit of the first level that has one with at least `threshold` tokens."""
        for level in self._levels(token):
            if level and self.counts[best := max(level, key=self.counts.__getitem__)] >= self.threshold:
                return best
        return Unit(token.label)

    def assign(self, tokens: Sequence[Unit], inventory: Iterable[Unit]) -> list[Unit]:
        """Choose the unit that each training token trains.

        A general unit is counted over tokens that mostly resolve to more specific ones, so it can be left with
        none of its own, though unseen contexts need it. It borrows from the units that have more than it.
        """
        assigned = [self.resolve(token) for token in tokens]
        sizes = Counter(assigned)
        matching = defaultdict(list)
        for index, token in enumerate(tokens):
            for unit in (Unit(token.label), *(unit for level in self._levels(token) for unit in level)):
                matching[unit].append(index)
        for needy in sorted(inventory, key=lambda unit: len(matching[unit])):
            # Tokens are visited with a stride, so that the borrowed ones come from all over the corpus.
            stride = len(matching[needy]) // self.threshold + 1
            for index in (index for start in range(stride) for index in matching[needy][start::stride]):
                if sizes[needy] >= self.threshold:
                    break
                if sizes[assigned[index]] > sizes[needy] + 1:
                    sizes.update({assigned[index]: -1, needy: 1})
                    assigned[index] = needy
        return assigned

    def _levels(self, token: Unit) -> list[list[Unit]]:
        known = {part for part in self.parts if getattr(token, part) is not None}
        return [[token.keeping(parts) for parts in level if known.issuperset(parts)] for level in HIERARCHY]
