"""What an unfinished run has done so far.

A restart runs the recipe again from its top. The steps come in the same order, so each finds its own file by its
number, and takes its result from there.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from artasr.errors import InputError
from artasr.formats.tensor_files import DamagedFile, read_tensors, write_tensors
from artasr.runtime import ranks

Result = TypeVar("Result")


class Part(NamedTuple):
    """A part of a step's results."""

    name: str
    compute: Callable[[], list]


class Journal:
    """Stores each step's result, as tensors and plain values. Only the first rank touches the folder.

    `check_held` is called before each write, and raises if the folder is no longer this job's.
    """

    def __init__(self, folder: Path, check_held: Callable[[], None] = lambda: None) -> None:
        self._folder, self._steps, self.check_held = folder, 0, check_held

    def next_file(self, name: str) -> Path:
        self._steps += 1
        return self._file(name)

    def _file(self, name: str) -> Path:
        return self._folder / f"{self._steps:03}-{re.sub('[^A-Za-z0-9.]', '-', name)[-60:]}"

    def read(self, path: Path) -> dict[str, Any] | None:
        def content() -> dict[str, Any] | None:
            try:
                return read_tensors(path) if path.exists() else None
            except (OSError, DamagedFile) as error:
                raise InputError(f"{path}: is damaged; delete it, and that step is done again") from error

        return ranks.by_first(content)

    def write(self, path: Path, content: Callable[[], dict[str, Any]]) -> None:
        def save() -> None:
            self.check_held()
            write_tensors(path, content())

        ranks.by_first(save)

    def discard(self, pattern: str, kept: Collection[str]) -> None:
        """Delete the files whose names fit the pattern, but for those that are `kept`."""
        for path in self._folder.glob(pattern) if ranks.rank() == 0 else ():
            if path.name not in kept:
                with suppress(OSError):
                    path.unlink()

    def remember(self, name: str, compute: Callable[[], Result]) -> Result:
        """Return the step's saved result, or compute and save it.

        `compute` must draw no random numbers, change no model, and take no step of the journal.
        """
        return self._kept(self.next_file(f"{name}.pt"), compute)

    def remember_aside(self, name: str, compute: Callable[[], Result]) -> Result:
        """Do what `remember` does under the last step's number, so that the later steps keep theirs."""
        return self._kept(self._file(f"aside-{name}.pt"), compute)

    def remember_parts(
        self, name: str, parts: Sequence[Part], from_whole: Callable[[list], Iterable] = iter
    ) -> Iterator:
        """Do what `remember` does for results that are too many to hold. Each part has a file, and is read in its turn.

        An earlier release saved the whole step as one list, which `from_whole` turns into the parts' results.
        """
        whole = self.next_file(f"{name}.pt")
        if (saved := self.read(whole)) is not None:
            return iter(from_whole(saved["result"]))
        return (
            result
            for part in parts
            for result in self._kept(whole.with_suffix(f".{part.name}.pt"), part.compute)
        )

    def _kept(self, path: Path, compute: Callable[[], Result]) -> Result:
        if (saved := self.read(path)) is not None:
            return saved["result"]
        result = compute()
        self.write(path, lambda: {"result": result})
        return result
