"""A check of a MATLAB 5 to 7 file's nesting. scipy trusts the tags, and a wrong one can crash the process."""

import math
import struct
import zlib
from collections.abc import Iterator

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 5, 15
_COMPLEX = 0x800


def check_structure(data: bytes) -> None:
    """Raise ValueError, struct.error or zlib.error if the file is damaged."""
    if 0 in data[:4]:  # version 4, which has no tags
        return
    order = _byte_order(data)
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        inner = (
            _elements(memoryview(_unpacked(body, order)), order) if kind == _COMPRESSED else [(kind, body)]
        )
        for element in inner:
            _check_array(*element, order)


def unpacked_size(data: bytes) -> int:
    """The bytes that the file's variables claim to take, found without unpacking them."""
    if 0 in data[:4]:
        return len(data)
    order = _byte_order(data)
    elements = _elements(memoryview(data)[_HEADER_BYTES:], order)
    return sum(_claimed_size(body, order) if kind == _COMPRESSED else len(body) for kind, body in elements)


def _byte_order(data: bytes) -> str:
    return "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"


def _claimed_size(packed: memoryview, order: str) -> int:
    return 8 + struct.unpack(f"{order}4xI", zlib.decompressobj().decompress(packed[:4096], 8))[0]


def _unpacked(packed: memoryview, order: str) -> bytes:
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(packed, _claimed_size(packed, order) + 8)  # with room for padding
    _require(unpacker.eof)
    return data


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes are packed into the tag
            kind, size, start, room = kind & 0xFFFF, kind >> 16, at + 4, 4
        else:
            start, room = at + 8, size if kind == _COMPRESSED else size + -size % 8
        if size > room or start + size > len(data):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]
        at = start + room


def _check_array(kind: int, body: memoryview, order: str) -> None:
    """An array is its flags, shape and name, then any field names, then its data or its members."""
    _require(kind == _MATRIX)
    if not body:
        return
    parts = list(_elements(body, order))
    _require(len(parts) >= 3 and len(parts[0][1]) == 8)
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class, is_complex = flags & 0xFF, bool(flags & _COMPLEX)
    if array_class > _LAST_NUMERIC:  # a function handle or an opaque object
        members = [part for part in parts if part[0] not in _DATA_TYPES]
        _require(len(members) == 1)
    else:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        _require(len(shape) >= 2 and min(shape) >= 0)
        count = math.prod(shape)
        if array_class == _CELL:
            leaves = 3
        elif array_class in (_STRUCT, _OBJECT):
            leaves = 5 + (array_class == _OBJECT)
            _require(len(parts) >= leaves)
            (name_bytes,) = struct.unpack(f"{order}i", parts[leaves - 2][1])
            _require(count <= len(body))
            count *= len(parts[leaves - 1][1]) // max(name_bytes, 1)
        else:
            _require(array_class == _SPARSE or count <= len(body))
            leaves, count = (6 if array_class == _SPARSE else 4) + is_complex, 0
        _require(len(parts) == leaves + count and all(part[0] in _DATA_TYPES for part in parts[:leaves]))
        members = parts[leaves:]
    for member in members:
        _check_array(*member, order)


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError("an array in it is damaged")
