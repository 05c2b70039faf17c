"""A vector of floats for numba code, which LLVM maps to the machine's own vector instructions.

Numba's automatic vectoriser keeps no values in registers across a loop over arcs or dimensions, and its
`fastmath` assumes that nothing is infinite. These operations keep IEEE infinities and NaN. No index is
checked: an array must have LANES elements from the one that is named.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8

_DISTANCES = [LANES >> step for step in range(1, LANES.bit_length())]
_ROUNDING = 1.5 * 2**23  # adding it rounds a float32 to a whole number
_HIGH_LOG_2 = 0.693359375  # the first bits of ln 2
# (exp(x) - 1 - x) / x^2 for |x| < 0.36, through Chebyshev's nodes.
_NODES = 0.36 * np.cos(np.pi * np.arange(0.5, 8) / 8)
_EXP_SERIES = tuple(np.polyfit(_NODES, (np.expm1(_NODES) - _NODES) / _NODES**2, 4)[::-1].round(9).tolist())

inline = register_jitable(forceinline=True, error_model="numpy")
# Numba compiles a function again for each width of its whole numbers, so those from int32 arrays are widened.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


def _lane(index: int) -> ir.Constant:
    return ir.IntType(32)(index)


def _constant(kind: ir.VectorType, value: float) -> ir.Constant:
    return ir.Constant(kind, [kind.element(value)] * LANES)


def _broadcast(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    if isinstance(source, Vector):
        return value
    kind = context.get_value_type(vector)
    scalar = context.cast(builder, value, source, vector.dtype)
    first = builder.insert_element(kind(ir.Undefined), scalar, _lane(0))
    return builder.shuffle_vector(first, first, _constant(ir.VectorType(ir.IntType(32), LANES), 0))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index_type: Any, index: Any) -> Any:
    indices = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, index), index_type, strict=True)
    ]
    view = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, array_type, view, indices)


def _call(builder: Any, name: str, value: Any) -> Any:
    width = 32 if value.type.element == ir.FloatType() else 64
    signature = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f{width}")
    return builder.call(function, [value])


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _layout_of(kind: ir.VectorType) -> tuple[ir.VectorType, int, int]:
    """The integer vector of the same size, the bits in the fraction, and the exponent's bias."""
    width, fraction_bits, bias = (32, 23, 127) if kind.element == ir.FloatType() else (64, 52, 1023)
    return ir.VectorType(ir.IntType(width), LANES), fraction_bits, bias


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[i, ..., k : k + LANES] for the tuple `index` = (i, ..., k)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], index, values[1])
        kind = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(address, kind.as_pointer()), align=4)

    return Vector(array.dtype)(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """array[i, ..., k : k + LANES] = vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], index, values[1])
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)

    return (types.void(array, index, vector), generate) if vector == Vector(array.dtype) else None


@intrinsic
def element(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index], without numba's test for an index from the end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        )

    return array.dtype(array, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of array.flat[index], which need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[ir.IntType(32)] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), _lane(0), _lane(2), _lane(1)])

    return types.void(array, types.intp), generate


@intrinsic
def pointer(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index:], at an address that LLVM cannot see through.

    It would load from base + index + offset, which on x86 costs a multiply-add a second micro-operation.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        return builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0", [address], False)

    return types.CPointer(array.dtype)(array, types.intp), generate


def _rows(context: Any, builder: Any, kind: Any, square: Any) -> list[Any]:
    """Pointers to the rows of a square, which is (array, start, stride) or (array, start, offsets, first)."""
    array, start, *spacing = cgutils.unpack_tuple(builder, square)
    origin = builder.gep(context.make_array(kind[0])(context, builder, array).data, [start])
    if len(spacing) == 1:
        offsets = [builder.mul(spacing[0], spacing[0].type(row)) for row in range(LANES)]
    else:
        table = builder.gep(context.make_array(kind[2])(context, builder, spacing[0]).data, [spacing[1]])
        offsets = [builder.load(builder.gep(table, [_lane(row)])) for row in range(LANES)]
    pointer = context.get_value_type(Vector(kind[0].dtype)).as_pointer()
    return [builder.bitcast(builder.gep(origin, [offset]), pointer) for offset in offsets]


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Each stage is one instruction a row: two that interleave within fours of lanes, then swaps of whole fours."""
    order, lanes = ir.VectorType(ir.IntType(32), LANES), range(LANES)

    def stage(bit: int, low: list[int], offset: int) -> list[Any]:
        picks = order(low), order([lane + offset for lane in low])
        return [
            builder.shuffle_vector(rows[row & ~bit], rows[row | bit], picks[row & bit > 0]) for row in lanes
        ]

    rows = stage(2, [lane & ~3 | lane >> 1 & 1 | LANES * (lane & 1) for lane in lanes], 2)
    rows = stage(1, [lane & ~3 | lane >> 1 & 1 | LANES * (lane & 1) for lane in lanes], 2)
    for bit in _DISTANCES[:-2]:  # swap this bit of the row's number with that of the lane's
        rows = stage(bit, [lane + (LANES - bit) * bool(lane & bit) for lane in lanes], bit)
    return rows


def _transposer(adds: bool) -> Any:
    @intrinsic
    def transpose(_: Any, source: Any, target: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            rows = [builder.load(row, align=4) for row in _rows(context, builder, source, values[0])]
            rows = _transposed(builder, rows)
            for row, place in reversed(
                list(zip(rows, _rows(context, builder, target, values[1]), strict=True))
            ):
                builder.store(
                    builder.fadd(builder.load(place, align=4), row) if adds else row, place, align=4
                )

        return types.void(source, target), generate

    return transpose


# From one square of LANES by LANES to another, as `_rows` takes them. Of rows in one place, the first is kept.
transpose, add_transposed = _transposer(False), _transposer(True)


@inline
def aligned(size: int, like: np.ndarray) -> np.ndarray:
    """An empty array in which no vector at a multiple of LANES straddles two cache lines."""
    room = np.empty(size + 16, like.dtype)
    skipped = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[skipped : skipped + size]


@inline
def fill(array: np.ndarray, start: int, stop: int, value: float) -> None:
    """array[start:stop] = value, in whole vectors."""
    for place in range(start, stop, LANES):
        store(array, (place,), filled(array, value))


@inline
def full(size: int, value: float, like: np.ndarray) -> np.ndarray:
    """An `aligned` array of one value. `size` is a multiple of LANES."""
    array = aligned(size, like)
    fill(array, 0, size, value)
    return array


@inline
def copy(source: np.ndarray, start: int, target: np.ndarray, place: int, size: int) -> None:
    """target[place : place + size] = source[start : start + size], in whole vectors."""
    for offset in range(0, size, LANES):
        store(target, (place + offset,), load(source, (start + offset,)))


@intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, in the dtype of the array or vector `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(context, builder, values[1], value, signature.return_type)

    return Vector(like.dtype)(like, value), generate


@intrinsic
def converted(_: Any, vector: Any, like: Any) -> Any:
    """The same values in the dtype of the array `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        change = builder.fpext if like.dtype == types.float64 else builder.fptrunc
        kind = context.get_value_type(signature.return_type)
        return values[0] if vector.dtype == like.dtype else change(values[0], kind)

    return Vector(like.dtype)(vector, like), generate


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    return vector(vector), lambda context, builder, signature, values: _call(builder, "fabs", values[0])


def maximum(first: Any, second: Any) -> Any:
    """The larger in each lane, and `second` where either is NaN."""
    raise NotImplementedError("only for numba code")


def minimum(first: Any, second: Any) -> Any:
    """The smaller in each lane, and `second` where either is NaN."""
    raise NotImplementedError("only for numba code")


def _define(function: Any, operation: Callable[[Any, Any, Any], Any]) -> None:
    """Make `function` work on a vector and either another of its dtype or a scalar."""

    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and (a == b or isinstance(b, types.Number)) else None

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        second = _broadcast(context, builder, values[1], signature.args[1], signature.return_type)
        return operation(builder, values[0], second)


_define(maximum, _larger)
_define(minimum, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))


@intrinsic
def lanes_above(_: Any, vector: Any, threshold: Any) -> Any:
    """A whole number with a bit for each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above = builder.fcmp_ordered(
            ">", values[0], _broadcast(context, builder, values[1], threshold, vector)
        )
        return builder.zext(builder.bitcast(above, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(vector, threshold), generate


@inline
def any_above(vector: Any, threshold: float) -> bool:
    return lanes_above(vector, threshold) != 0


@inline
def poisoned(poison: Any, logs: Any) -> Any:
    """Keep a vector of zeros so, but turn it NaN where the logs are NaN or +inf."""
    return poison + maximum(filled(logs, 0.0), logs) * 0.0


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    return bits(bits), lambda context, builder, signature, values: builder.cttz(values[0], ir.IntType(1)(0))


@intrinsic
def where_keys_above(_: Any, keys: Any, threshold: Any, vector: Any) -> Any:
    """The lanes whose keys are above the threshold, and 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above = builder.fcmp_ordered(">", values[0], _broadcast(context, builder, values[1], threshold, keys))
        return builder.select(above, values[2], _constant(values[2].type, 0.0))

    return vector(keys, threshold, vector), generate


@inline
def where_above(vector: Any, threshold: Any) -> Any:
    """The lanes above the threshold, and 0 in the others."""
    return where_keys_above(vector, threshold, vector)


@intrinsic
def where_between(_: Any, keys: Any, low: Any, high: Any, vector: Any) -> Any:
    """The lanes whose keys are at least `low` and below `high`, and -inf in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        inside = (
            builder.fcmp_ordered(comparison, values[0], _broadcast(context, builder, edge, kind, keys))
            for comparison, edge, kind in ((">=", values[1], low), ("<", values[2], high))
        )
        return builder.select(builder.and_(*inside), values[3], _constant(values[3].type, -math.inf))

    return vector(keys, low, high, vector), generate


def _lane_keeper(comparison: str) -> Any:
    @intrinsic
    def keep(_: Any, vector: Any, edge: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind, edges = values[0].type, _broadcast(context, builder, values[1], edge, vector)
            kept = builder.fcmp_ordered(comparison, kind(list(range(LANES))), edges)
            return builder.select(kept, values[0], _constant(kind, -math.inf))

        return vector(vector, edge), generate

    return keep


# The vector from a lane on, or before it, with -inf in the others.
from_lane, before_lane = _lane_keeper(">="), _lane_keeper("<")


def _across_lanes(operation: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = values[0]
            for distance in _DISTANCES:
                partners = ir.VectorType(ir.IntType(32), LANES)([lane ^ distance for lane in range(LANES)])
                result = operation(builder, result, builder.shuffle_vector(result, result, partners))
            return builder.extract_element(result, _lane(0))

        return vector.dtype(vector), generate

    return reduce


lane_sum = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
lane_maximum = _across_lanes(_larger)
first_lane = _across_lanes(lambda builder, a, b: a)


def _two_to(builder: Any, exponents: Any) -> Any:
    kind = exponents.type
    integers, fraction_bits, bias = _layout_of(kind)
    # Adding 2^fraction_bits leaves n + bias in the lowest bits, from where it moves to the exponent.
    biased = builder.bitcast(builder.fadd(exponents, _constant(kind, 2.0**fraction_bits + bias)), integers)
    return builder.bitcast(builder.shl(biased, _constant(integers, fraction_bits)), kind)


@intrinsic
def two_to(_: Any, exponents: Any) -> Any:
    """2^n for whole n that the dtype's exponent can hold."""
    return exponents(exponents), lambda context, builder, signature, values: _two_to(builder, values[0])


@intrinsic
def power_of_two(_: Any, exponents: Any) -> Any:
    """`two_to`, but 0 for NaN, and so far down that products would be slow denormals."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        matters = builder.fcmp_ordered(">", values[0], _constant(kind, -(_layout_of(kind)[2] // 2)))
        return builder.select(matters, _two_to(builder, values[0]), _constant(kind, 0.0))

    return exponents(exponents), generate


@intrinsic
def split(_: Any, vector: Any) -> Any:
    """Write x >= 0 as m 2^n with 1 <= m < 2, and give (m, n). Zero gives a very low n."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        integers, fraction_bits, bias = _layout_of(kind)
        bits = builder.bitcast(values[0], integers)
        fraction = builder.and_(bits, _constant(integers, (1 << fraction_bits) - 1))
        mantissa = builder.bitcast(builder.or_(fraction, _constant(integers, bias << fraction_bits)), kind)
        biased = builder.lshr(bits, _constant(integers, fraction_bits))
        shifted = builder.or_(biased, _constant(integers, (bias + fraction_bits) << fraction_bits))
        exponent = builder.fsub(builder.bitcast(shifted, kind), _constant(kind, 2.0**fraction_bits + bias))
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

        exponent = _call(builder, "rint", builder.fmul(values[0], _constant(kind, 1 / math.log(2))))
        rest = multiply_add(exponent, _constant(kind, -high), values[0])
        rest = multiply_add(exponent, _constant(kind, -low), rest)
        # The rest is within ln(2) / 2 unless x is infinite or too large for it to mean anything.
        rest = _larger(builder, rest, _constant(kind, -0.5))
        upper = _constant(kind, 0.5)
        rest = builder.select(builder.fcmp_ordered("<", rest, upper), rest, upper)
        mantissa = _constant(kind, 1 / math.factorial(degree))
        for power in reversed(range(degree)):
            mantissa = multiply_add(mantissa, rest, _constant(kind, 1 / math.factorial(power)))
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
