"""The commands that apply a checkpoint to recordings."""

import logging
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from torch import Tensor
from tqdm import tqdm

from artasr.data.corpus import transcript_words
from artasr.errors import InputError
from artasr.formats.audio import AUDIO_SUFFIXES
from artasr.formats.files import find_files
from artasr.formats.labels import Interval, write_textgrid
from artasr.formats.paths import write_path
from artasr.formats.transcripts import TranscriptFinder
from artasr.progress import progress
from artasr.recogniser import Recogniser, load
from artasr.recogniser.devices import choose_device
from artasr.recogniser.waveforms import naming

logger = logging.getLogger(__name__)

TierIntervals = Mapping[str, Sequence[Interval]]


def transcribe(options: Namespace) -> int:
    recogniser = _open(options, "words")
    if options.lm is not None:
        recogniser.use_language_model(options.lm)

    def print_words(path: Path, _: Path, speaker: Tensor | None) -> None:
        for one in recogniser.transcribe(path, nbest=options.nbest or 1, speaker=speaker).nbest:
            scores = [f"{one.acoustic_score:.2f}", f"{one.language_score:.2f}"] if options.nbest else []
            tqdm.write("\t".join([path.stem, one.text, *scores]))

    return _for_each_recording(options.paths, recogniser, print_words)


def align(options: Namespace) -> int:
    recogniser = _open(options, "words")
    finder = TranscriptFinder()

    def aligned(path: Path, speaker: Tensor | None) -> TierIntervals:
        transcript = finder.read(path)
        with naming(path):
            words = transcript_words(transcript, recogniser.lexicon)
        if not words:
            logger.warning("%s: its transcript holds no words, so all of it is marked as silence", path)
        result = recogniser.align(path, words, speaker=speaker)
        bands = {f"band {number}": states for number, states in enumerate(result.streams, 1)}
        return {"words": result.words, "phones": result.phones, **bands}

    return _write_textgrids(options, recogniser, aligned)


def tiers(options: Namespace) -> int:
    recogniser = _open(options, "tiers")

    def features(path: Path, speaker: Tensor | None) -> TierIntervals:
        return recogniser.tiers(path, consistent=options.consistent, speaker=speaker).intervals

    return _write_textgrids(options, recogniser, features)


def articulate(options: Namespace) -> int:
    recogniser = _open(options, "paths")

    def write(path: Path, target: Path, speaker: Tensor | None) -> None:
        found = recogniser.articulate(path, raw=options.raw, speaker=speaker)
        write_path(target, found.names, found.times.numpy(), found.values.cpu().numpy())

    return _write_files(options, recogniser, ".csv", write)


def _open(options: Namespace, output: str) -> Recogniser:
    recogniser = load(options.checkpoint).to(choose_device(options.device))
    with naming(options.checkpoint):
        recogniser._require(output)
    return recogniser


def _write_textgrids(
    options: Namespace, recogniser: Recogniser, find: Callable[[Path, Tensor | None], TierIntervals]
) -> int:
    def write(path: Path, target: Path, speaker: Tensor | None) -> None:
        found = find(path, speaker)
        write_textgrid(target, found, max(tier[-1].end for tier in found.values() if tier))

    return _write_files(options, recogniser, ".TextGrid", write)


def _write_files(
    options: Namespace,
    recogniser: Recogniser,
    suffix: str,
    write_one: Callable[[Path, Path, Tensor | None], None],
) -> int:
    written: dict[Path, Path] = {}

    def write(path: Path, relative: Path, speaker: Tensor | None) -> None:
        target = options.output / relative.with_suffix(suffix)
        if target in written:
            raise InputError(
                f"{path}: {target} is taken by {written[target]}; rename one, or give them apart"
            )
        if target.exists() and not options.overwrite:
            raise InputError(f"{target}: already exists; choose another --output, or add --overwrite")
        write_one(path, target, speaker)
        written[target] = path

    return _for_each_recording(options.paths, recogniser, write)


def _for_each_recording(
    paths: list[Path], recogniser: Recogniser, process: Callable[[Path, Path, Tensor | None], None]
) -> int:
    """Call `process(recording, its path below the given folder, speaker)`. A failure loses only that one."""
    recordings: dict[Path, Path] = {}
    status = 0
    for path in paths:
        if path.is_dir():
            found = {one: one.relative_to(path) for one in find_files(path, AUDIO_SUFFIXES)}
        else:
            found = {path: Path(path.name)} if path.exists() else {}
        if not found:
            cause = "holds no recordings" if path.exists() else "no such file or folder"
            logger.error("%s: %s; check the path", path, cause)
            status = 1
        recordings.update(found)

    @cache
    def speaker_of(folder: Path) -> Tensor | None:
        statistics = []
        for path in recordings if recogniser.normaliser.scope == "speaker" else ():
            if path.parent == folder:
                with suppress(InputError):  # reported when its turn comes
                    statistics.append(recogniser.speaker_statistics([path]))
        return sum(statistics[1:], statistics[0]) if statistics else None

    for path, relative in progress(recordings.items(), "recordings"):
        try:
            process(path, relative, speaker_of(path.parent))
        except InputError as error:
            logger.error("%s", error)
            status = 1
    return status
