"""Going through recordings one by one. A failure loses only that one's result."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import torch

from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, lasts_over
from artasr.errors import InputError
from artasr.files.finding import distinct_stems, find_given
from artasr.files.outputs import protect
from artasr.formats.audio import Clip
from artasr.formats.files import reason
from artasr.progress import progress
from artasr.recogniser import Recogniser
from artasr.recogniser.recording import Speaker

logger = logging.getLogger(__name__)


class FileOptions(NamedTuple):
    paths: Sequence[Path]  # recordings, and folders of them
    output: Path = Path()
    overwrite: bool = False
    channel: int | None = None
    alone: bool = False  # whether a folder may hold several speakers, so that its recordings are not pooled


class Job(NamedTuple):
    clip: Clip
    speaker: Speaker | None
    targets: list[Path]  # one for each suffix


def for_each_recording(
    options: FileOptions, recogniser: Recogniser, process: Callable[[Job], None], suffixes: Sequence[str] = ()
) -> bool:
    """The recordings in a folder are taken for one speaker's. Return whether all went well."""
    recordings, all_found = find_given(options.paths)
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

    return run_each(options, recordings, with_speaker, suffixes) and all_found


def run_each(
    options: FileOptions,
    recordings: dict[Path, Path],
    process: Callable[[Clip, Sequence[Path]], None],
    suffixes: Sequence[str],
    note_failure: Callable[[Path, str], None] = lambda *_: None,
) -> bool:
    """`process` gets each recording, and a file to write for each suffix. Return whether all went well."""
    all_done = True
    for path, stem in progress(distinct_stems(recordings).items(), "recordings"):
        targets = [options.output / f"{stem}{suffix}" for suffix in suffixes]
        is_begun = False
        try:
            protect(targets, options.overwrite)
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
        all_done = False
    return all_done


def usable_statistics(recogniser: Recogniser, clips: Sequence[Clip]) -> tuple[set[Clip], Speaker | None]:
    """Give the clips of one speaker that can be read, and their pooled statistics."""
    with suppress(InputError):
        return set(clips), recogniser.speaker_statistics(clips)
    usable = [clip for clip in clips if _is_usable(recogniser, clip)]
    return set(usable), recogniser.speaker_statistics(usable) if usable else None


def _is_usable(recogniser: Recogniser, clip: Clip) -> bool:
    try:
        return bool(recogniser.speaker_statistics([clip]))
    except InputError:  # reported when its turn comes
        return False
