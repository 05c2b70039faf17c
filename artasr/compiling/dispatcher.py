"""A numba dispatcher that keeps its machine code in our store. Calls of compiled code never pass through Python here.

Numba's own cache must be writable even to be read, notices only changes to a kernel's own file, and raises on a
damaged file. It also numbers a kernel's files, so two processes that save at once can swap their code. Here numba
reads and writes in a private folder, which holds one specialisation, and the store packs that folder into one file.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from artasr.compiling import notices, sources, store


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a decorator like `numba.njit(**options)`, whose functions release the GIL and divide as NumPy does."""
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options

    def decorate(function: Callable[..., Any]) -> Any:
        if numba.config.DISABLE_JIT:
            return function
        sources.note_loaded(function)
        return Kernel(function, {}, dict(options))

    return decorate


class Kernel(CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        """Load or compile the specialisation for the argument types `sig`."""
        with global_compiler_lock:
            if self.is_compiling or sig in self.overloads:
                return super().compile(sig)
            files, constants = sources.trace(self.py_func)
            entry = store.Entry(self.py_func, files, f"{constants} {self._variant(sig)}")
            try:
                scratch = store.scratch_folder(self.py_func)
                folder = self._cache_in(scratch)
            except (OSError, RuntimeError) as error:  # numba raises the second if it can write nowhere
                notices.warn_not_kept(error)
                return self._compile_aloud(sig)
            with scratch:
                if not folder.is_relative_to(scratch.name):  # NUMBA_CACHE_LOCATOR_CLASSES has chosen another
                    return self._compile_aloud(sig)
                return self._compile_through(folder, entry, sig)

    def _cache_in(self, scratch: tempfile.TemporaryDirectory) -> Path:
        """Numba reads its setting only here, so the user's own functions never see ours."""
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, scratch.name
        try:
            self.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
        return Path(self.stats.cache_path)

    def _compile_through(self, folder: Path, entry: store.Entry, sig: Any) -> Any:
        entry.unpack(folder)
        try:
            code = self._compile_aloud(sig)
            if self.stats.cache_misses[sig]:
                entry.pack(folder)
        except OSError as error:  # a full disk, after the work is done
            notices.warn_not_kept(error)
            return super().compile(sig)
        return code

    def _compile_aloud(self, sig: Any) -> Any:
        with event.install_listener("numba:compile", _Announcer()):
            return super().compile(sig)

    def _variant(self, sig: Any) -> str:
        """All that decides the machine code, apart from the sources."""
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        options = {
            name: sorted(value) if isinstance(value, set) else value
            for name, value in self.targetoptions.items()
        }
        settings = numba.config.OPT, numba.config.BOUNDSCHECK
        processor = self.targetctx.codegen().magic_tuple()
        return repr((str(sig), _field_names(sig), options, settings, versions, processor))


def _field_names(kind: Any) -> Any:
    """A named tuple's fields are compiled to their places, which its class may change from another file."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        return getattr(kind, "fields", ()), [_field_names(part) for part in kind]
    return None


class _Announcer(event.Listener):
    def on_start(self, _: event.Event) -> None:
        notices.announce_compiling()

    def on_end(self, _: event.Event) -> None:
        pass
