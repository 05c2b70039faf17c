"""Decoding each recording once, however many parts of it are read.

Seeking in a compressed stream is not exact, and some streams cannot seek at all.
"""

import shutil
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path

from artasr.formats.files import FileVersion, file_version
from artasr.formats.media.spool import Shape, Spool

Decoder = Callable[[Path], Spool]

_MOST_SPOOLS = 128  # each is an open file
_MOST_BYTES = 16 * 10**9

_spools: OrderedDict[FileVersion, Spool] = OrderedDict()  # the most recently used is last
_shapes: dict[FileVersion, Shape] = {}
_decoding: dict[FileVersion, threading.Lock] = {}
_lock = threading.Lock()


def decoded(path: Path, decode: Decoder) -> Spool:
    version = file_version(path)
    with _lock:
        own_lock = _decoding.setdefault(version, threading.Lock())
    with own_lock:  # threads that want one recording wait for the first of them
        spool = _spools.get(version) or decode(path)
        with _lock:
            _spools[version], _shapes[version] = spool, spool.shape
            _spools.move_to_end(version)
            _make_room()
    return spool


def decoded_shape(path: Path, decode: Decoder) -> Shape:
    """Headers are often wrong or missing, so the length is that of what is decoded. It outlives the samples."""
    return _shapes.get(file_version(path)) or decoded(path, decode).shape


def _make_room() -> None:
    """The spools take at most half of the temporary folder's room, but the newest always stays."""
    held = sum(spool.size for spool in _spools.values())
    allowed = min(_MOST_BYTES, (held + shutil.disk_usage(tempfile.gettempdir()).free) // 2)
    while len(_spools) > _MOST_SPOOLS or (len(_spools) > 1 and held > allowed):
        held -= _spools.popitem(last=False)[1].size
