"""Word and phone error rates, counted as sclite counts them."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import kaldialign
import numpy as np

from artasr.errors import InputError

_ROUNDS = 50  # The draws are made in rounds, since all at once would take much memory.
_DRAWS = 1000


class ErrorCounts(NamedTuple):
    """The errors in some hypotheses, against a `reference` of so many words or phones."""

    reference: int
    substitutions: int
    deletions: int
    insertions: int

    @property
    def errors(self) -> int:
        """The substitutions, deletions and insertions together."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def rate(self) -> float:
        """The word error rate (WER), or phone error rate, in percent."""
        return 100 * self.errors / max(self.reference, 1)


def counts_by_utterance(
    references: Iterable[Sequence[str]], hypotheses: Iterable[Sequence[str]]
) -> list[ErrorCounts]:
    counts = []
    for reference, hypothesis in zip(references, hypotheses, strict=True):
        if reference:
            edits = kaldialign.edit_distance(list(reference), list(hypothesis), sclite_mode=True)
            counts.append(ErrorCounts(len(reference), edits["sub"], edits["del"], edits["ins"]))
        else:
            counts.append(ErrorCounts(0, 0, 0, len(hypothesis)))
    return counts


def total_counts(counts: Iterable[ErrorCounts]) -> ErrorCounts:
    return ErrorCounts(*map(sum, zip((0, 0, 0, 0), *counts, strict=True)))


def count_errors(
    references: Iterable[str | Sequence[str]], hypotheses: Iterable[str | Sequence[str]]
) -> ErrorCounts:
    """Count errors as sclite does. Each sentence is a list of words, or a string with spaces between them.

    Words are compared as they are, so give both sides in the same case.
    """
    if isinstance(references, str) or isinstance(hypotheses, str):
        raise InputError("count_errors takes two lists of sentences; put a lone sentence in a list")
    said, recognised = (
        [sentence.split() if isinstance(sentence, str) else sentence for sentence in side]
        for side in (references, hypotheses)
    )
    if len(said) != len(recognised):
        raise InputError(
            f"there are {len(said)} references and {len(recognised)} hypotheses; give one for each"
        )
    return total_counts(counts_by_utterance(said, recognised))


def correct_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[bool]:
    """Return whether each word of the hypothesis is right, in its best alignment with the reference."""
    return [wanted == recognised for wanted, recognised in aligned_pairs(reference, hypothesis) if recognised]


def confidence_gain(marks: Sequence[tuple[float, bool]]) -> float | None:
    """Return NIST's normalised cross entropy (NCE) of (confidence, whether the word is right) pairs.

    1 is perfect, and 0 no better than the share of right words. There is none unless some are right and some wrong.
    """
    share = sum(right for _, right in marks) / max(len(marks), 1)
    if not 0 < share < 1:
        return None
    ours = sum(math.log(max(value if right else 1 - value, 1e-7)) for value, right in marks)
    return 1 - ours / sum(math.log(share if right else 1 - share) for _, right in marks)


def rate_interval(counts: Sequence[ErrorCounts]) -> list[float]:
    """Return the error rate's 95% confidence interval, by bootstrap resampling of the utterances."""
    table, random = np.array([(count.errors, count.reference) for count in counts]), np.random.default_rng(0)
    shape = (_DRAWS // _ROUNDS, len(table))
    draws = np.concatenate(
        [table.T[:, random.integers(len(table), size=shape)].sum(2).T for _ in range(_ROUNDS)]
    )
    return np.percentile(100 * draws[:, 0] / draws[:, 1].clip(1), [2.5, 97.5]).tolist()


def aligned_pairs(reference: Sequence[str], hypothesis: Sequence[str]) -> list[tuple[str, str]]:
    """Pair each reference word with its recognised word. "" marks an insertion or a deletion."""
    return kaldialign.align(list(reference), list(hypothesis), "", True)
