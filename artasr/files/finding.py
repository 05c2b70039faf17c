"""Finding the recordings under some paths, and a name of its own for each one's results."""

import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from artasr.formats.audio import VIDEO_SUFFIXES
from artasr.formats.recordings import find_recordings
from artasr.graphs.lexicon import fold

logger = logging.getLogger(__name__)


def find_given(paths: Sequence[Path]) -> tuple[dict[Path, Path], bool]:
    """Give each recording once, with its path below the folder that was given, and whether every path held any."""
    recordings: dict[str, tuple[Path, Path]] = {}
    all_found = True
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 (it never raises)
            found = {one: one.relative_to(path) for one in find_recordings(path)}
        else:
            found = {path: Path(path.name)} if os.path.lexists(path) else {}
        if not found:
            cause = "holds no recordings" if os.path.lexists(path) else "no such file or folder"
            logger.error("%s: %s; check the path", path, cause)
            all_found = False
        for one, relative in found.items():
            recordings.setdefault(os.path.abspath(one), (one, relative))  # noqa: PTH100 (links stay apart)
    return dict(recordings.values()), all_found


def distinct_stems(recordings: dict[Path, Path]) -> dict[Path, str]:
    """Names that would be the same, even in another case, get the folders that differ, then the suffix or a number."""
    stems = {path: str(relative.with_suffix("")) for path, relative in recordings.items()}

    def with_folders(path: Path, group: list[Path]) -> str:
        whole = [Path(os.path.normpath(one.absolute())) for one in group]
        if len({one.parent for one in whole}) == 1 or len({one.drive for one in whole}) > 1:
            return stems[path]
        return str(whole[group.index(path)].relative_to(os.path.commonpath(whole)).with_suffix(""))

    def with_number(path: Path, group: list[Path]) -> str:
        return f"{stems[path]}-{group.index(path) + 1}"

    def with_suffix(path: Path, group: list[Path]) -> str:
        sounds = [one for one in group if one.suffix.lower() not in VIDEO_SUFFIXES]
        return stems[path] + path.suffix * (
            sounds != [path]
        )  # beside its videos, a sound file keeps its name

    ways = iter([with_folders, with_suffix])
    while True:
        groups = defaultdict(list)
        for path, stem in stems.items():
            groups[fold(stem)].append(path)
        if len(groups) == len(stems):
            return stems
        longer = next(ways, with_number)
        stems |= {path: longer(path, group) for group in groups.values() if len(group) > 1 for path in group}
