"""The source that goes into a kernel: its own file, those of all that it calls, and its constants."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

_file_digests: dict[str, str] = {}  # by the module's name


def note_loaded(kernel: Callable[..., Any]) -> None:
    """Read the files now. After an upgrade under a running job, they would no longer hold the code that it runs."""
    if kernel.__module__ not in _file_digests:
        for name in [name for name in list(sys.modules) if _is_beside(kernel, name)]:
            _file_digest(name)


class Sources(NamedTuple):
    files: str  # one digest of them all
    constants: list[str]  # these may differ between machines, as the width of a vector does


def trace(kernel: FunctionType) -> Sources:
    files, constants, seen = set(), set(), set()
    waiting: list[tuple[str, Any]] = [(kernel.__name__, kernel)]
    while waiting:
        name, value = waiting.pop()
        if (constant := _constant(value)) is not None:
            constants.add(f"{name} = {constant}")
        elif callable(value) and id(value := inspect.unwrap(value)) not in seen:  # numba's objects wrap ours
            seen.add(id(value))
            if _is_beside(kernel, module := getattr(value, "__module__", None) or ""):
                files.add(_file_digest(module))
                if isinstance(value, FunctionType):
                    waiting += _used_values(value, kernel)
    return Sources(hashlib.sha256("".join(sorted(files)).encode()).hexdigest(), sorted(constants))


def _is_beside(kernel: Callable[..., Any], module: str) -> bool:
    """Other packages count by their versions alone."""
    return module.partition(".")[0] in ("artasr", kernel.__module__.partition(".")[0])


def _file_digest(module: str) -> str:
    if module not in _file_digests:
        try:
            source = Path(getattr(sys.modules.get(module), "__file__", None) or "").read_bytes()
        except OSError:  # a namespace package, or an archive
            source = b""
        _file_digests[module] = hashlib.sha256(source).hexdigest()
    return _file_digests[module]


def _used_values(function: FunctionType, kernel: FunctionType) -> Iterator[tuple[str, Any]]:
    """Its defaults, its closure, the globals that it names, and what it may take from modules by a dot."""
    code, names = function.__code__, set(_names(function.__code__))
    yield f"{function.__qualname__} defaults", function.__defaults__
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        yield f"{function.__qualname__}.{name}", cell.cell_contents
    spaces = [function.__globals__]
    for space in spaces:
        for name in names & space.keys():
            if not isinstance(value := space[name], ModuleType):
                yield f"{space['__name__']}.{name}", value
            elif _is_beside(kernel, value.__name__) and not any(vars(value) is one for one in spaces):
                spaces.append(vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _constant(value: Any) -> str | None:
    """Describe a value that numba would freeze into the code."""
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | list):
        return str([_constant(part) for part in value])
    is_number_type = isinstance(value, type) and issubclass(value, np.generic)
    is_plain = value is None or isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype)
    return repr(value) if is_plain or is_number_type else None
