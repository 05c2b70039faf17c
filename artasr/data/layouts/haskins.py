"""The Haskins IEEE sentences: SPEAKER_BLOCK_SENTENCE_REPETITION_RATE.mat, each with all its data."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from artasr.data.corpus import Corpus, TrackSettings, Utterance
from artasr.data.layouts.named import named_like
from artasr.data.layouts.prompted import add_readings, check_task, genders_by_initial
from artasr.errors import InputError
from artasr.formats.files import find_files
from artasr.formats.labels import Interval
from artasr.formats.tracks.matlab import read_mview_audio
from artasr.formats.transcripts import Transcript, is_silence
from artasr.values import Share

_NAME = re.compile(r"([FM][0-9]+)_(B[0-9]+_S[0-9]+)_R[0-9]+_\w+", re.IGNORECASE)
# Here x points forwards, y sideways and z up. ML and JAWL lie off the midline.
_USUAL = tuple(f"{sensor}_{axis}" for sensor in ("UL", "LL", "JAW", "TT", "TB", "TR") for axis in "xz")


def read_haskins(
    root: Path | None, test_share: Share = 0.1, task: str = "words", tracks: dict[str, Any] | None = None
) -> Corpus:
    if root is None:
        raise InputError("the Haskins corpus is not downloaded for you; add data.root=FOLDER")
    check_task(task)
    corpus, readings = Corpus([], [], tracks=replace(TrackSettings.from_config(tracks), usual=_USUAL)), []
    for path, name in named_like(root, find_files(root, (".mat",)), _NAME, "F01_B01_S01_R01_N.mat"):
        speaker, prompt = name[1].upper(), name[2].upper()
        try:
            readings.append((prompt, Utterance(path.stem, path, speaker, *_transcript(path)[:2], path)))
        except InputError as error:
            corpus.skip(error)
    if not readings and not corpus.skipped:
        raise InputError(
            f"{root}: holds no F01_B01_S01_R01_N.mat or the like, so it is not the Haskins corpus; check data.root"
        )
    add_readings(corpus, readings, test_share, task)
    corpus.genders = genders_by_initial(corpus)
    return corpus


def _transcript(path: Path) -> Transcript:
    """The aligned words come before the prompt, since they are spelled as a lexicon spells them."""
    audio = read_mview_audio(path)
    words, phones = (_intervals(path, audio.get(field)) for field in ("WORDS", "PHONES"))
    prompt = audio["SENTENCE"] if isinstance(audio.get("SENTENCE"), str) else None
    return Transcript(
        " ".join(one.label for one in words if not is_silence(one.label)) or prompt, phones or None
    )


def _intervals(path: Path, labels: Any) -> tuple[Interval, ...]:
    if not isinstance(labels, list | dict):
        return ()
    try:
        return tuple(
            Interval(float(one["OFFS"][0]), float(one["OFFS"][1]), one["LABEL"] if len(one["LABEL"]) else "")
            for one in (labels if isinstance(labels, list) else [labels])
        )
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: has a label without LABEL and two OFFS; copy the file again") from error
