"""MOCHA-TIMIT: SPEAKER_NNN.wav with .ema and .lab beside it, and the prompts in mocha-timit.txt."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from artasr.data.corpus import Corpus, TrackSettings, Utterance
from artasr.data.layouts.prompted import add_readings, check_task, genders_by_initial
from artasr.errors import InputError
from artasr.formats.audio import AUDIO_SUFFIXES
from artasr.formats.files import find_files
from artasr.formats.text import numbered_lines
from artasr.formats.tracks import TRACK_SUFFIXES
from artasr.formats.transcripts import TranscriptFinder

_NAME = re.compile(r"([a-z]+[0-9]+)_([0-9]{3})")
_PROMPTS = "mocha-timit.txt"
# The upper incisor and the bridge of the nose only locate the head.
_USUAL = tuple(f"{coil}_{axis}" for coil in ("ul", "ll", "li", "tt", "tb", "td", "v") for axis in "xy")
_BANKS = (("ui", "li", "ul", "ll", "tt"), ("tb", "td", "v", "unused", "bn"))
_FILE_ORDER = tuple(f"{coil}_{axis}" for bank in _BANKS for axis in "xy" for coil in bank)


def read_mocha(
    root: Path | None, test_share: float = 0.1, task: str = "words", tracks: dict[str, Any] | None = None
) -> Corpus:
    if root is None:
        raise InputError("MOCHA-TIMIT is not downloaded for you; add data.root=FOLDER")
    check_task(task)
    settings = replace(
        TrackSettings.from_config(tracks), millimetres=0.01, usual=_USUAL, file_order=_FILE_ORDER
    )
    corpus, finder, prompts, readings = (
        Corpus([], [], tracks=settings),
        TranscriptFinder(),
        _prompts(root),
        [],
    )
    for path in find_files(root, AUDIO_SUFFIXES):
        if not (name := _NAME.fullmatch(path.stem.lower())):
            continue
        speaker, sentence = name.groups()
        try:
            text, phones, _ = finder.read_if_any(path)
        except InputError as error:
            corpus.skip(error)
            continue
        if phones is not None:
            phones = tuple(one._replace(label="sil") if one.label == "breath" else one for one in phones)
        text = prompts.get(sentence) if text is None else text
        readings.append(
            (sentence, Utterance(name[0], path, speaker, text, phones, finder.sibling(path, TRACK_SUFFIXES)))
        )
    if not readings and not corpus.skipped:
        raise InputError(
            f"{root}: holds no fsew0_001.wav or the like, so it is not MOCHA-TIMIT; check data.root"
        )
    add_readings(corpus, readings, test_share, task)
    corpus.genders = genders_by_initial(corpus)
    return corpus


def _prompts(root: Path) -> dict[str, str]:
    """The list is a download of its own, so it may lie beside a speaker's folder."""
    for path in (*find_files(root, (".txt",)), root.resolve().parent / _PROMPTS):
        if path.name.lower() == _PROMPTS and path.is_file():
            matches = (re.match(r"([0-9]{3})\.?\s+(.+)", line) for _, line in numbered_lines(path))
            return {match[1]: match[2] for match in matches if match}
    return {}
