"""Vectors in arrays: loads, stores and transposes. No index is checked."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from artasr.kernels.cpu.simd.vectors import (
    DISTANCES,
    LANES,
    Vector,
    filled,
    inline,
    lane_number,
)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index_type: Any, index: Any) -> Any:
    indices = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, index), index_type, strict=True)
    ]
    view = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, array_type, view, indices)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[i, ..., k : k + LANES] for the tuple `index` = (i, ..., k)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], index, values[1])
        kind = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(address, kind.as_pointer()), align=4)

    return Vector(array.dtype)(array, index), generate


@intrinsic
def load_three(_: Any, array: Any, index: Any) -> Any:
    """Three vectors in a row from array[index]. LLVM would work out the address of each anew."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        first = builder.bitcast(address, context.get_value_type(Vector(array.dtype)).as_pointer())
        vectors = [builder.load(builder.gep(first, [lane_number(number)]), align=4) for number in range(3)]
        return context.make_tuple(builder, signature.return_type, vectors)

    return types.UniTuple(Vector(array.dtype), 3)(array, types.intp), generate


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
        builder.call(
            function,
            [builder.bitcast(address, cgutils.voidptr_t), lane_number(0), lane_number(2), lane_number(1)],
        )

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
        offsets = [builder.load(builder.gep(table, [lane_number(row)])) for row in range(LANES)]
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
    for bit in DISTANCES[:-2]:  # swap this bit of the row's number with that of the lane's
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
