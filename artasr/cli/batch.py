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

from artasr.cli.outputs import protect
from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, lasts_over
from artasr.errors import InputError
from artasr.formats.audio import VIDEO_SUFFIXES, Clip
from artasr.formats.files import reason
from artasr.formats.recordings import find_recordings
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
    """The recordings in a folder are taken for one speaker's. Gives the exit status."""
    recordings, status = find_given(options.paths)
    pools = not options.alone and any(part.normaliser.pools_speakers for part in recogniser.feature_sources)

    @cache
    def voices(folder: Path) -> tuple[set[Clip], Speaker | None]:
        """Long recordings are left out: they may hold several speakers, and have enough of each."""
        own = [Clip(path, channel=options.channel) for path in recordings if path.parent == folder]
        return usable_statistics(
            recogniser, [clip for clip in own if not lasts_over(clip, LONGEST_UTTERANCE_SECONDS)]
        )

    def with_speaker(clip: Clip, targets: Sequence[Path]) -> None:
        pooled, speaker = voices(clip.path.parent) if pools else (set(), None)
        process(Job(clip, speaker if clip in pooled else None, list(targets)))

    return status | run_each(options, recordings, with_speaker, suffixes)


def run_each(
    options: Namespace,
    recordings: dict[Path, Path],
    process: Callable[[Clip, Sequence[Path]], None],
    suffixes: Sequence[str],
    note_failure: Callable[[Path, str], None] = lambda *_: None,
) -> int:
    """`process` gets each recording, and a file to write for each suffix. Gives the exit status."""
    status = 0
    for path, stem in progress(_distinct_stems(recordings).items(), "recordings"):
        targets = [options.output / f"{stem}{one}" for one in suffixes]
        is_begun = False
        try:
            protect(targets, options)
            is_begun = True
            process(Clip(path, channel=options.channel), targets)
            continue
        except InputError as error:
            problem = str(error)
        except OSError as error:
            if isinstance(error, BrokenPipeError):
                raise
            problem = f"{error.filename or path}: cannot be read ({reason(error)}); check the file"
        except (MemoryError, torch.OutOfMemoryError):
            problem = f"{path}: needs more memory than there is; cut it into parts, or add --device cpu"
        logger.error("%s", problem)
        if is_begun:
            note_failure(path, problem)
        status = 1
    return status


def usable_statistics(recogniser: Recogniser, clips: Sequence[Clip]) -> tuple[set[Clip], Speaker | None]:
    """Those of one speaker's clips that can be read, and their pooled statistics."""
    with suppress(InputError):
        return set(clips), recogniser.speaker_statistics(clips)
    usable = [clip for clip in clips if _is_usable(recogniser, clip)]
    return set(usable), recogniser.speaker_statistics(usable) if usable else None


def find_given(paths: Sequence[Path]) -> tuple[dict[Path, Path], int]:
    """Each recording once, with its path below the folder that was given; and the exit status so far."""
    recordings: dict[str, tuple[Path, Path]] = {}
    status = 0
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 (it never raises)
            found = {one: one.relative_to(path) for one in find_recordings(path)}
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


def _is_usable(recogniser: Recogniser, clip: Clip) -> bool:
    try:
        return bool(recogniser.speaker_statistics([clip]))
    except InputError:  # reported when its turn comes
        return False
