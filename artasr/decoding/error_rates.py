"""Word and phone error rates, counted as sclite counts them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import kaldialign


class ErrorCounts(NamedTuple):
    reference: int  # words or phones that were said
    substitutions: int
    deletions: int
    insertions: int

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def rate(self) -> float:
        """Errors as a percentage of the reference."""
        return 100 * self.errors / max(self.reference, 1)


def count_errors(references: Iterable[Sequence[str]], hypotheses: Iterable[Sequence[str]]) -> ErrorCounts:
    totals = [0, 0, 0, 0]
    for reference, hypothesis in zip(references, hypotheses, strict=True):
        if reference:
            found = kaldialign.edit_distance(list(reference), list(hypothesis), sclite_mode=True)
            counts = [len(reference), found["sub"], found["del"], found["ins"]]
        else:
            counts = [0, 0, 0, len(hypothesis)]
        totals = [total + count for total, count in zip(totals, counts, strict=True)]
    return ErrorCounts(*totals)
