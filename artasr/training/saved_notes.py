"""Saving a stage's notes on its batches, such as EM's corridors. They grow with the corpus, so they go in parts."""

import uuid
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from functools import partial
from pathlib import Path

from torch import Tensor

from artasr.runtime import ranks
from artasr.runtime.journal import Journal

PART_BYTES = 2 << 20  # from each rank


def save_notes(notes: Mapping[int, Tensor], journal: Journal, checkpoint: Path) -> list[str]:
    """Write all ranks' notes beside the checkpoint, and return the files' names for it to list.

    The names are new, so the checkpoint before stays whole until this one has taken its place.
    """
    names, parts, version = list[str](), _parts(notes), uuid.uuid4().hex[:8]
    while ranks.highest(len(part := next(parts, {}))) != [0]:
        names.append(f"{checkpoint.stem}.notes-{version}-{len(names)}.pt")
        journal.write(checkpoint.with_name(names[-1]), partial(dict, ranks=ranks.to_first(part)))
    return names


def discard_notes(journal: Journal, checkpoint: Path, listed: Sequence[str]) -> None:
    """Delete the files that the checkpoint no longer lists."""
    journal.discard(f"{checkpoint.stem}.notes-*.pt", listed)


def restore_notes(
    notes: MutableMapping[int, Tensor], journal: Journal, checkpoint: Path, listed: Sequence[str]
) -> bool:
    """Read the notes on this rank's batches, and return whether all the files were there."""
    for name in listed:
        if (saved := journal.read(checkpoint.with_name(name))) is None:
            notes.clear()
            return False
        for part in saved["ranks"]:
            notes.update(own_notes(part))
    return True


def own_notes(notes: Mapping[int, Tensor]) -> Iterator[tuple[int, Tensor]]:
    return ((index, note) for index, note in notes.items() if index % ranks.size() == ranks.rank())


def _parts(notes: Mapping[int, Tensor]) -> Iterator[dict[int, Tensor]]:
    part, size = {}, 0
    for index, note in notes.items():
        part[index], size = note, size + note.nbytes
        if size >= PART_BYTES:
            yield part
            part, size = {}, 0
    yield part
