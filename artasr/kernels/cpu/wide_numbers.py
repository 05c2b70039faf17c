"""Probabilities that each carry their own exponent.

A probability is mantissa * 2^exponent, both floats, with an exponent of -inf for zero. That has the range
of the log domain, so no path is ever lost, but a sum of arcs needs no exp or log.
"""

from typing import Any, NamedTuple

import numpy as np

from artasr.kernels.cpu import simd
from artasr.kernels.cpu.diagonals import GROUP
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, power_of_two, store


class Numbers(NamedTuple):
    mantissas: np.ndarray
    exponents: np.ndarray


@inline
def empty_numbers(size: int, like: np.ndarray) -> Numbers:
    return Numbers(simd.aligned(size, like), simd.aligned(size, like))


@inline
def store_exp(logs: Any, numbers: Numbers, place: int, poison: Any, reach: Any) -> tuple[Any, Any]:
    """Store exp(logs). `poison` turns NaN at a NaN or +inf, and `reach` is the largest finite exponent so far."""
    mantissa, exponent = simd.split_exp(logs)
    store(numbers.mantissas, (place,), mantissa)
    store(numbers.exponents, (place,), exponent)
    return simd.poisoned(poison, logs), farther(exponent, reach)


@inline
def farther(exponent: Any, reach: Any) -> Any:
    return maximum(exponent * 0.0 + simd.magnitude(exponent), reach)  # skips -inf, as NaN


@inline
def clear(numbers: Numbers, start: int, stop: int) -> None:
    for place in range(start, stop, LANES):
        store(numbers.mantissas, (place,), simd.filled(numbers.mantissas, 1.0))
        store(numbers.exponents, (place,), simd.filled(numbers.mantissas, -np.inf))


@inline
def copy_row(source: Numbers, source_row: int, target: Numbers, target_row: int, width: int) -> None:
    for place in range(0, width, LANES):
        here, there = (source_row * width + place,), (target_row * width + place,)
        store(target.mantissas, there, load(source.mantissas, here))
        store(target.exponents, there, load(source.exponents, here))


@inline
def product(first: Numbers, place: int, second: Numbers, other_place: int) -> tuple[Any, Any]:
    return (
        load(first.mantissas, (place,)) * load(second.mantissas, (other_place,)),
        load(first.exponents, (place,)) + load(second.exponents, (other_place,)),
    )


@inline
def group_terms(
    trellis: Numbers, row: int, origins: np.ndarray, weights: Numbers, first: int
) -> tuple[Any, ...]:
    """alpha[source] * weight / 2^top for the three diagonals from `first`, and top."""
    a, a_exponent = product(trellis, row + element(origins, first), weights, first * LANES)
    b, b_exponent = product(trellis, row + element(origins, first + 1), weights, (first + 1) * LANES)
    c, c_exponent = product(trellis, row + element(origins, first + 2), weights, (first + 2) * LANES)
    top = maximum(maximum(a_exponent, b_exponent), c_exponent)
    return (
        a * power_of_two(a_exponent - top),
        b * power_of_two(b_exponent - top),
        c * power_of_two(c_exponent - top),
        top,
    )


@inline
def arriving(
    trellis: Numbers, row: int, origins: np.ndarray, weights: Numbers, begin: int, end: int
) -> tuple[Any, Any, Any]:
    """Sum alpha[source] * weight over a block's diagonals, as a mantissa and an exponent; and the first group."""
    a, b, c, top = opening = group_terms(trellis, row, origins, weights, begin)
    total, first = a + b + c, begin + GROUP
    while first < end:
        a, b, c, own = group_terms(trellis, row, origins, weights, first)
        higher = maximum(own, top)
        total, top = total * power_of_two(top - higher) + (a + b + c) * power_of_two(own - higher), higher
        first += GROUP
    return total, top, opening


@inline
def emit(total: Any, top: Any, emissions: Numbers, place: int, trellis: Numbers, target: int) -> None:
    mantissa, carry = simd.split(total * load(emissions.mantissas, (place,)))
    store(trellis.mantissas, (target,), mantissa)
    store(trellis.exponents, (target,), top + load(emissions.exponents, (place,)) + carry)
