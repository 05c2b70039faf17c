"""Powers of two, exp and log, which work on the bits of a vector's floats."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from artasr.kernels.cpu.simd.vectors import (
    call_llvm,
    constant,
    converted,
    inline,
    larger,
    layout_of,
)

_ROUNDING = 1.5 * 2**23  # adding it rounds a float32 to a whole number
_HIGH_LOG_2 = 0.693359375  # the first bits of ln 2
# (exp(x) - 1 - x) / x^2 for |x| < 0.36, fitted by least squares at eight of Chebyshev's nodes.
_EXP_SERIES = (0.500000002, 0.166665623, 0.041666432, 0.008365537, 0.001393718)


def _two_to(builder: Any, exponents: Any) -> Any:
    kind = exponents.type
    integers, fraction_bits, bias = layout_of(kind)
    # Adding 2^fraction_bits leaves n + bias in the lowest bits, from where it moves to the exponent.
    biased = builder.bitcast(builder.fadd(exponents, constant(kind, 2.0**fraction_bits + bias)), integers)
    return builder.bitcast(builder.shl(biased, constant(integers, fraction_bits)), kind)


@intrinsic
def two_to(_: Any, exponents: Any) -> Any:
    """2^n for whole n that the dtype's exponent can hold."""
    return exponents(exponents), lambda context, builder, signature, values: _two_to(builder, values[0])


@intrinsic
def power_of_two(_: Any, exponents: Any) -> Any:
    """`two_to`, but 0 for NaN, and so far down that products would be slow denormals."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        matters = builder.fcmp_ordered(">", values[0], constant(kind, -(layout_of(kind)[2] // 2)))
        return builder.select(matters, _two_to(builder, values[0]), constant(kind, 0.0))

    return exponents(exponents), generate


@intrinsic
def split(_: Any, vector: Any) -> Any:
    """Write x >= 0 as m 2^n with 1 <= m < 2, and give (m, n). Zero gives a very low n."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        integers, fraction_bits, bias = layout_of(kind)
        bits = builder.bitcast(values[0], integers)
        fraction = builder.and_(bits, constant(integers, (1 << fraction_bits) - 1))
        mantissa = builder.bitcast(builder.or_(fraction, constant(integers, bias << fraction_bits)), kind)
        biased = builder.lshr(bits, constant(integers, fraction_bits))
        shifted = builder.or_(biased, constant(integers, (bias + fraction_bits) << fraction_bits))
        exponent = builder.fsub(builder.bitcast(shifted, kind), constant(kind, 2.0**fraction_bits + bias))
        return context.make_tuple(builder, signature.return_type, [mantissa, exponent])

    return types.UniTuple(vector, 2)(vector), generate


@intrinsic
def split_exp(_: Any, vector: Any) -> Any:
    """Write exp(x) as m 2^n with m near 1 and n whole, and give (m, n). For -inf, n is -inf."""
    single = vector.dtype == types.float32
    # ln 2 is taken in two parts, of which the first is short enough for n times it to be exact.
    high = _HIGH_LOG_2 if single else 0.6931471803691238
    low = math.log(2) - high if single else 1.9082149292705877e-10
    degree = 7 if single else 13

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        exponent = call_llvm(builder, "rint", builder.fmul(values[0], constant(kind, 1 / math.log(2))))
        rest = multiply_add(exponent, constant(kind, -high), values[0])
        rest = multiply_add(exponent, constant(kind, -low), rest)
        # The rest is within ln(2) / 2 unless x is infinite or too large for it to mean anything.
        rest = larger(builder, rest, constant(kind, -0.5))
        upper = constant(kind, 0.5)
        rest = builder.select(builder.fcmp_ordered("<", rest, upper), rest, upper)
        mantissa = constant(kind, 1 / math.factorial(degree))
        for power in reversed(range(degree)):
            mantissa = multiply_add(mantissa, rest, constant(kind, 1 / math.factorial(power)))
        return context.make_tuple(builder, signature.return_type, [mantissa, exponent])

    return types.UniTuple(vector, 2)(vector), generate


@inline
def shifted_exp(logs: Any, shifts: Any) -> Any:
    """exp(x) / 2^shift in float32, for whole shifts and a result that float32 can hold."""
    whole = (logs * (1 / math.log(2)) + _ROUNDING) - _ROUNDING
    rest = logs - whole * _HIGH_LOG_2 - whole * (math.log(2) - _HIGH_LOG_2)
    a, b, c, d, e = _EXP_SERIES
    square = rest * rest
    series = (square * e + (rest * d + c)) * square + (rest * b + a)
    return (series * square + rest + 1) * two_to(whole - shifts)


@inline
def exp(vector: Any) -> Any:
    """exp(x) for x <= 0."""
    mantissa, exponent = split_exp(vector)
    return mantissa * power_of_two(exponent)


@inline
def wide_exp(vector: Any, like: np.ndarray) -> Any:
    """`exp`, with the precision of the vector and the range of the array `like`."""
    mantissa, exponent = split_exp(vector)
    return converted(mantissa, like) * power_of_two(converted(exponent, like))


@inline
def log(vector: Any) -> Any:
    """log(x) for x > 0, to float32's precision: log(m / c) = 2 atanh((m - c) / (m + c)), with c = sqrt(2)."""
    mantissa, exponent = split(vector)
    z = (mantissa - 2**0.5) / (mantissa + 2**0.5)
    series = ((z * z * (2 / 7) + 2 / 5) * z * z + 2 / 3) * z * z + 2
    return (exponent + 0.5) * math.log(2) + z * series
