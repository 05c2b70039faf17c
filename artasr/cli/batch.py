"""Going through the recordings that a command was given. A failure loses only that one's result."""

import logging
import os
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import torch

from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, lasts_over
from artasr.errors import InputError
from artasr.formats.audio import AUDIO_SUFFIXES, Clip
from artasr.formats.files import find_files, reason
from artasr.graphs.lexicon import fold
from artasr.progress import progress
from artasr.recogniser import Recogniser
from artasr.recogniser.recording import Speaker

logger = logging.getLogger(__name__)


class Job(NamedTuple):
    clip: Clip
    speaker: Speaker | None
    targets: list[Path]  # one for each suffix


def for_each_recording(
    options: Namespace, recogniser: Recogniser, process: Callable[[Job], None], suffixes: Sequence[str] = ()
) -> int:
    """Gives the exit status."""
    recordings, status = _find_recordings(options.paths)
    pools = not options.alone and any(part.normaliser.pools_speakers for part in recogniser._listeners())

    @cache
    def voices(folder: Path) -> tuple[set[Clip], Speaker | None]:
        """Long recordings are left out: they may hold several speakers, and have enough of each."""
        own = [Clip(path, channel=options.channel) for path in recordings if path.parent == folder]
        usable = [clip for clip in own if not lasts_over(clip, LONGEST_UTTERANCE_SECONDS)]
        with suppress(InputError):
            return set(usable), recogniser.speaker_statistics(usable)
        usable = [clip for clip in usable if _is_usable(recogniser, clip)]
        return set(usable), recogniser.speaker_statistics(usable) if usable else None

    for path, stem in progress(_distinct_stems(recordings).items(), "recordings"):
        clip, targets = (
            Clip(path, channel=options.channel),
            [options.output / f"{stem}{one}" for one in suffixes],
        )
        try:
            protect(targets, options)
            pooled, speaker = voices(path.parent) if pools else (set(), None)
            process(Job(clip, speaker if clip in pooled else None, targets))
            continue
        except InputError as error:
            logger.error("%s", error)
        except OSError as error:
            if isinstance(error, BrokenPipeError):
                raise
            logger.error("%s: cannot be read (%s); check the file", error.filename or path, reason(error))
        except (MemoryError, torch.OutOfMemoryError):
            logger.error("%s: needs more memory than there is; cut it into parts, or add --device cpu", path)
        status = 1
    return status


def protect(targets: Sequence[Path], options: Namespace) -> None:
    for target in targets:
        if os.path.lexists(target) and not options.overwrite:
            raise InputError(f"{target}: already exists; choose another --output, or add --overwrite")


def _find_recordings(paths: Sequence[Path]) -> tuple[dict[Path, Path], int]:
    """Each recording once, with its path below the folder that was given."""
    recordings: dict[str, tuple[Path, Path]] = {}
    status = 0
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 (it never raises)
            found = {one: one.relative_to(path) for one in find_files(path, AUDIO_SUFFIXES)}
        else:
            found = {path: Path(path.name)} if os.path.lexists(path) else {}
        if not found:
            cause = "holds no recordings" if os.path.lexists(path) else "no such file or folder"
            logger.error("%s: %s; check the path", path, cause)
            status = 1
        for one, relative in found.items():
            recordings.setdefault(os.path.abspath(one), (one, relative))  # noqa: PTH100 (links stay apart)
    return dict(recordings.values()), status


def _distinct_stems(recordings: dict[Path, Path]) -> dict[Path, str]:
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
        return stems[path] + path.suffix

    ways = iter([with_folders, with_suffix])
    while True:
        groups = defaultdict(list)
        for path, stem in stems.items():
            groups[fold(stem)].append(path)
        if len(groups) == len(stems):
            return stems
        longer = next(ways, with_number)
        stems |= {path: longer(path, group) for group in groups.values() if len(group) > 1 for path in group}


def _is_usable(recogniser: Recogniser, clip: Clip) -> bool:
    try:
        return bool(recogniser.speaker_statistics([clip]))
    except InputError:  # reported when its turn comes
        return False
