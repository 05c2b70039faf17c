"""The commands that apply a checkpoint to recordings."""

import logging
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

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
from artasr.recogniser.recogniser import Speaker
from artasr.recogniser.waveforms import as_waveform, naming

logger = logging.getLogger(__name__)

_CONFIDENCE_DEPTH = 100

TierIntervals = Mapping[str, Sequence[Interval]]


def transcribe(options: Namespace) -> int:
    recogniser = _open(options, "words")
    if options.lm is not None:
        recogniser.use_language_model(options.lm)

    def print_words(path: Path, _: Path, speaker: Speaker | None) -> None:
        count = options.nbest or 1
        depth = (
            max(count, _CONFIDENCE_DEPTH) if options.confidences and recogniser.second_pass is None else count
        )
        for one in recogniser.transcribe(path, nbest=depth, speaker=speaker).nbest[:count]:
            scores = [f"{one.acoustic_score:.2f}", f"{one.language_score:.2f}"] if options.nbest else []
            if options.confidences:
                scores.append(" ".join(f"{value:.3f}" for value in one.confidences))
            tqdm.write("\t".join([path.stem, one.text, *scores]))

    return _for_each_recording(options, recogniser, print_words)


def align(options: Namespace) -> int:
    recogniser = _open(options, "words")
    finder = TranscriptFinder()

    def aligned(path: Path, speaker: Speaker | None) -> TierIntervals:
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

    def features(path: Path, speaker: Speaker | None) -> TierIntervals:
        return recogniser.tiers(path, consistent=options.consistent, speaker=speaker).intervals

    return _write_textgrids(options, recogniser, features)


def articulate(options: Namespace) -> int:
    recogniser = _open(options, "paths")

    def write(path: Path, target: Path, speaker: Speaker | None) -> None:
        found = recogniser.articulate(path, raw=options.raw, speaker=speaker)
        write_path(target, found.names, found.times.numpy(), found.values.cpu().numpy())

    return _write_files(options, recogniser, ".csv", write)


def _open(options: Namespace, output: str) -> Recogniser:
    recogniser = load(options.checkpoint, options.allow).to(choose_device(options.device))
    with naming(options.checkpoint):
        recogniser._require(output)
    return recogniser


def _write_textgrids(
    options: Namespace, recogniser: Recogniser, find: Callable[[Path, Speaker | None], TierIntervals]
) -> int:
    def write(path: Path, target: Path, speaker: Speaker | None) -> None:
        found = find(path, speaker)
        write_textgrid(target, found, max(tier[-1].end for tier in found.values() if tier))

    return _write_files(options, recogniser, ".TextGrid", write)


def _write_files(
    options: Namespace,
    recogniser: Recogniser,
    suffix: str,
    write_one: Callable[[Path, Path, Speaker | None], None],
) -> int:
    written: dict[Path, Path] = {}

    def write(path: Path, relative: Path, speaker: Speaker | None) -> None:
        target = options.output / relative.with_suffix(suffix)
        if target in written:
            raise InputError(
                f"{path}: {target} is taken by {written[target]}; rename one, or give them apart"
            )
        if target.exists() and not options.overwrite:
            raise InputError(f"{target}: already exists; choose another --output, or add --overwrite")
        write_one(path, target, speaker)
        written[target] = path

    return _for_each_recording(options, recogniser, write)


def _for_each_recording(
    options: Namespace, recogniser: Recogniser, process: Callable[[Path, Path, Speaker | None], None]
) -> int:
    """Call `process(recording, its path below the given folder, speaker)`. A failure loses only that one."""
    recordings: dict[Path, Path] = {}
    status = 0
    for path in options.paths:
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
    def speaker_of(folder: Path) -> Speaker | None:
        readable = []
        for path in (
            recordings if any(part.normaliser.pools_speakers for part in recogniser._listeners()) else ()
        ):
            if path.parent == folder:
                with suppress(InputError):  # reported when its turn comes
                    recogniser.front_end.extract(*as_waveform(path))
                    readable.append(path)
        return recogniser.speaker_statistics(readable) if readable else None

    for path, relative in progress(recordings.items(), "recordings"):
        try:
            process(path, relative, None if options.alone else speaker_of(path.parent))
        except InputError as error:
            logger.error("%s", error)
            status = 1
    return status
