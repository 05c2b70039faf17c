"""Device code for log probabilities that are wider than float32, with no float64 arithmetic.

A wide log is a tuple of one to three floats, which stands for their sum. Float64 needs one part. With float32, a sum
over paths has two. Viterbi has three, so that any sum which is exact in float64 is exact here, and ties stay ties.

Only additions have to be exact, and no product feeds them, so fused multiply-adds and the GPU's approximate exp and
log cannot break them. An infinite log is all in its first part. +inf also stands for NaN, which maxima would drop,
and -inf absorbs it: a bad score shows only if a path uses it.
"""

from typing import TypeAlias

import triton
import triton.language as tl

INF = tl.constexpr(float("inf"))
NO_LABEL = tl.constexpr(2**31 - 1)

Wide: TypeAlias = tl.tuple


@triton.jit
def load_wide(table: tl.tensor, cells: tl.tensor, used: tl.tensor, parts: tl.constexpr) -> Wide:
    """Read cells of a table whose last axis is the parts. Those that are not `used` are -inf."""
    first = table + cells * parts
    if parts == 1:
        number: Wide = (tl.load(first, used, -INF),)
    elif parts == 2:
        number = tl.load(first, used, -INF), tl.load(first + 1, used, 0)
    else:
        number = tl.load(first, used, -INF), tl.load(first + 1, used, 0), tl.load(first + 2, used, 0)
    return number


@triton.jit
def store_wide(table: tl.tensor, cells: tl.tensor, number: Wide, used: tl.tensor) -> None:
    """Write a number, with as much of it as possible in its first part."""
    if len(number) == 2:
        number = _two_sum(number[0], number[1])
    elif len(number) == 3:
        high, error = _two_sum(number[0], number[1])
        middle, low = _two_sum(error, number[2])
        number = high, middle, low
    first = table + cells * len(number)
    for part in tl.static_range(len(number)):
        tl.store(first + part, number[part], used)


@triton.jit
def _two_sum(first: tl.tensor, second: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """Knuth's TwoSum: the rounded sum, and exactly what the rounding lost."""
    total = first + second
    taken = total - first
    error = (first - (total - taken)) + (second - taken)
    return tl.where(total == total, total, -INF), tl.where(tl.abs(error) < INF, error, 0)


@triton.jit
def plus(number: Wide, addend: tl.tensor) -> Wide:
    """Add a plain float."""
    if len(number) == 1:
        total = number[0] + addend
        result: Wide = (tl.where(total == total, total, -INF),)
    elif len(number) == 2:
        high, error = _two_sum(number[0], addend)
        result = high, number[1] + error
    else:
        high, error = _two_sum(number[0], addend)
        middle, error = _two_sum(number[1], error)
        result = high, middle, number[2] + error
    return result


@triton.jit
def share_of(first: Wide, second: Wide, total: Wide) -> tl.tensor:
    """exp(first + second - total), for sums over paths."""
    joint = plus(first, second[0])
    gap = joint[0] - total[0]
    if len(first) == 2:
        gap += (joint[1] - total[1]) + second[1]
    return tl.exp(gap)


@triton.jit
def no_terms(zeros: tl.tensor, parts: tl.constexpr, is_best: tl.constexpr) -> Wide:
    """Begin sums or maxima, one for each of the `zeros`, for `add_terms` to go on with."""
    if not is_best:
        tally: Wide = zeros - INF, zeros - INF, zeros
    elif parts == 1:
        tally = zeros - INF, tl.full(zeros.shape, NO_LABEL, tl.int32)
    else:
        tally = zeros - INF, zeros, zeros, tl.full(zeros.shape, NO_LABEL, tl.int32)
    return tally


@triton.jit
def add_terms(tally: Wide, terms: Wide, labels: tl.tensor, is_best: tl.constexpr) -> Wide:
    """Take in a tile of terms along its axis 0. A maximum's tally ends with the lowest label that reaches it."""
    top = tl.maximum(tally[0], tl.max(terms[0], 0))
    origin = tl.where(tl.abs(top) < INF, top, 0)
    if not is_best:
        # The sum is mass * exp(top + peak). Among huge logs, even the second parts would overflow exp.
        old, gaps = (tally[0] - origin) + tally[1], terms[0] - origin[None, :]
        if len(terms) == 2:
            gaps += terms[1]
        peak = tl.maximum(old, tl.max(gaps, 0))
        shift = tl.where(tl.abs(peak) < INF, peak, 0)
        tally = top, shift, tally[2] * tl.exp(old - shift) + tl.sum(tl.exp(gaps - shift[None, :]), 0)
    elif len(terms) == 1:
        tally = top, _lowest_label(tally[1], tally[0] == top, labels, terms[0] == top[None, :])
    else:
        old, old_rest = _gap(tally, origin)
        gaps, rests = _gap(terms, origin[None, :])
        middle = tl.maximum(old, tl.max(gaps, 0))
        old_rest = tl.where(old == middle, old_rest, -INF)
        rests = tl.where(gaps == middle[None, :], rests, -INF)
        low = tl.maximum(old_rest, tl.max(rests, 0))
        label = _lowest_label(tally[3], old_rest == low, labels, rests == low[None, :])
        tally = top, tl.where(tl.abs(middle) < INF, middle, 0), low, label
    return tally


@triton.jit
def _gap(number: Wide, origin: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """Three parts less a float near them, as two. Equal numbers get equal parts, however they were summed."""
    high, error = _two_sum(number[0] - origin, number[1])
    return _two_sum(high, error + number[2])


@triton.jit
def _lowest_label(kept: tl.tensor, still_ties: tl.tensor, labels: tl.tensor, ties: tl.tensor) -> tl.tensor:
    lowest = tl.min(tl.where(ties, labels.to(tl.int32), NO_LABEL), 0)
    return tl.minimum(tl.where(still_ties, kept, NO_LABEL), lowest)


@triton.jit
def outcome(tally: Wide, parts: tl.constexpr, is_best: tl.constexpr) -> Wide:
    """The log of the sum, or the maximum."""
    if is_best:
        number = tally[:parts]
    else:
        rest = tl.where(tl.abs(tally[0]) < INF, tally[1] + tl.log(tally[2]), 0)
        number = (tally[0] + rest,) if parts == 1 else (tally[0], rest)
    return number


@triton.jit
def widened(values: tl.tensor, parts: tl.constexpr) -> Wide:
    zeros = tl.full(values.shape, 0, values.dtype)
    return (values, zeros, zeros)[:parts]
