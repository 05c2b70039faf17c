"""Keeping a long stage's memory from creeping up."""

import ctypes
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def return_free_pages() -> None:
    """Hand the heap's free pages back to the system.

    Batches differ in size, so glibc's heap gathers holes, and by itself it returns only those at its end.
    """
    if _trim is not None:
        _trim(ctypes.c_size_t(0))
