"""Keeping a long stage's memory from creeping up.

Batches differ in size, so glibc's heap gathers holes, and by itself it returns only those at its end. Returning them
after every step would be slow, since the next step must get its pages anew.
"""

import ctypes
import sys
from pathlib import Path

_SIZES = Path("/proc/self/statm")
_MOST_SLACK = 1.25  # of what one step needs
_trim = (
    getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" and _SIZES.exists() else None
)


def private_pages() -> int:
    resident, shared = map(int, _SIZES.read_text().split()[1:3])
    return resident - shared


class HeapTrimmer:
    """Hands the heap's free pages back to the system, whenever the process holds much more than one step needs."""

    def __init__(self) -> None:
        self._needed, self._is_trimmed = 0, True

    def after_step(self) -> None:
        if _trim is None:
            return
        if self._is_trimmed:
            self._needed, self._is_trimmed = max(self._needed, private_pages()), False
        elif private_pages() > _MOST_SLACK * self._needed:
            _trim(ctypes.c_size_t(0))
            self._is_trimmed = True
