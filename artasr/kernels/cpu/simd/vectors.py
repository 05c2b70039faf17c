"""The vector type, its arithmetic, and choices and sums among its lanes."""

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

DISTANCES = [LANES >> step for step in range(1, LANES.bit_length())]

inline = register_jitable(forceinline=True, error_model="numpy")
# For a kernel's parts that allocate nothing. They are compiled only as parts, which is much quicker.
inner = register_jitable(error_model="numpy", _nrt=False)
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


def lane_number(index: int) -> ir.Constant:
    return ir.IntType(32)(index)


def constant(kind: ir.VectorType, value: float) -> ir.Constant:
    return ir.Constant(kind, [kind.element(value)] * LANES)


def _broadcast(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    if isinstance(source, Vector):
        return value
    kind = context.get_value_type(vector)
    scalar = context.cast(builder, value, source, vector.dtype)
    first = builder.insert_element(kind(ir.Undefined), scalar, lane_number(0))
    return builder.shuffle_vector(first, first, constant(ir.VectorType(ir.IntType(32), LANES), 0))


def call_llvm(builder: Any, name: str, value: Any) -> Any:
    width = 32 if value.type.element == ir.FloatType() else 64
    signature = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f{width}")
    return builder.call(function, [value])


def larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def layout_of(kind: ir.VectorType) -> tuple[ir.VectorType, int, int]:
    """The integer vector of the same size, the bits in the fraction, and the exponent's bias."""
    width, fraction_bits, bias = (32, 23, 127) if kind.element == ir.FloatType() else (64, 52, 1023)
    return ir.VectorType(ir.IntType(width), LANES), fraction_bits, bias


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
    return vector(vector), lambda context, builder, signature, values: call_llvm(builder, "fabs", values[0])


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


_define(maximum, larger)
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


@intrinsic
def poisoned(_: Any, poison: Any, logs: Any) -> Any:
    """Keep a vector of zeros so, but turn it NaN where the logs are NaN or +inf."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        integers = layout_of(kind)[0]
        is_bad = builder.sext(builder.fcmp_unordered(">=", values[1], constant(kind, math.inf)), integers)
        return builder.bitcast(builder.or_(builder.bitcast(values[0], integers), is_bad), kind)

    return poison(poison, logs), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    return bits(bits), lambda context, builder, signature, values: builder.cttz(values[0], ir.IntType(1)(0))


@intrinsic
def where_keys_above(_: Any, keys: Any, threshold: Any, vector: Any) -> Any:
    """The lanes whose keys are above the threshold, and 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above = builder.fcmp_ordered(">", values[0], _broadcast(context, builder, values[1], threshold, keys))
        return builder.select(above, values[2], constant(values[2].type, 0.0))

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
        return builder.select(builder.and_(*inside), values[3], constant(values[3].type, -math.inf))

    return vector(keys, low, high, vector), generate


def _lane_keeper(comparison: str) -> Any:
    @intrinsic
    def keep(_: Any, vector: Any, edge: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind, edges = values[0].type, _broadcast(context, builder, values[1], edge, vector)
            kept = builder.fcmp_ordered(comparison, kind(list(range(LANES))), edges)
            return builder.select(kept, values[0], constant(kind, -math.inf))

        return vector(vector, edge), generate

    return keep


# The vector from a lane on, or before it, with -inf in the others.
from_lane, before_lane = _lane_keeper(">="), _lane_keeper("<")


def _across_lanes(operation: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = values[0]
            for distance in DISTANCES:
                partners = ir.VectorType(ir.IntType(32), LANES)([lane ^ distance for lane in range(LANES)])
                result = operation(builder, result, builder.shuffle_vector(result, result, partners))
            return builder.extract_element(result, lane_number(0))

        return vector.dtype(vector), generate

    return reduce


lane_sum = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
lane_maximum = _across_lanes(larger)
first_lane = _across_lanes(lambda builder, a, b: a)
