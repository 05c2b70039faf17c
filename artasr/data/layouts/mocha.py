"""MOCHA-TIMIT: SPEAKER_NNN.wav with .ema and .lab beside it, and the prompts in mocha-timit.txt."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from artasr.data.corpus import Corpus, TrackSettings, Utterance
from artasr.data.layouts.named import named_like
from artasr.data.layouts.prompted import add_readings, check_task, genders_by_initial
from artasr.errors import InputError
from artasr.formats.files import find_files
from artasr.formats.notices import Notices
from artasr.formats.recordings import find_recordings
from artasr.formats.text import numbered_lines
from artasr.formats.tracks import TRACK_SUFFIXES
from artasr.formats.transcripts import TranscriptFinder
from artasr.values import Share

_NAME = re.compile(r"([a-z]+[0-9]+)_([0-9]{3})", re.IGNORECASE)
_PROMPT = re.compile(r"([0-9]{3})(?:\.\s*|\s+|$)(.*)")
_OTHER_SIGNALS = (".lar", ".epg")  # the laryngograph's and the palatograph's
_PROMPTS = "mocha-timit.txt"
# The upper incisor and the bridge of the nose only locate the head.
_USUAL = tuple(f"{coil}_{axis}" for coil in ("ul", "ll", "li", "tt", "tb", "td", "v") for axis in "xy")
_BANKS = (("ui", "li", "ul", "ll", "tt"), ("tb", "td", "v", "unused", "bn"))
_FILE_ORDER = tuple(f"{coil}_{axis}" for bank in _BANKS for axis in "xy" for coil in bank)


def read_mocha(
    root: Path | None, test_share: Share = 0.1, task: str = "words", tracks: dict[str, Any] | None = None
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
    for path, match in named_like(root, find_recordings(root, _OTHER_SIGNALS), _NAME, "fsew0_001.wav"):
        name, speaker, sentence = match[0].lower(), match[1].lower(), match[2]
        try:
            text, phones, _ = finder.read_if_any(path)
        except InputError as error:
            corpus.skip(error)
            continue
        if phones is not None:
            phones = tuple(one._replace(label="sil") if one.label == "breath" else one for one in phones)
        text = prompts.get(sentence) if text is None else text
        readings.append(
            (sentence, Utterance(name, path, speaker, text, phones, finder.sibling(path, TRACK_SUFFIXES)))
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
            with Notices(path) as notices:
                return _read_prompts(path, notices)
    return {}


def _read_prompts(path: Path, notices: Notices) -> dict[str, str]:
    """A long prompt goes on in the next line, where its number is repeated."""
    prompts: dict[str, list[str]] = {}
    current: list[str] | None = None  # the lines of the prompt that may go on
    last = 0
    for number, line in numbered_lines(path):
        if match := _PROMPT.fullmatch(line):
            lines = prompts.setdefault(match[1], [])
            if lines and (lines is not current or match[2] in lines):
                notices.add(
                    "line(s) repeat an earlier prompt's number, so they are left out; keep one", line, number
                )
                current = None
            else:
                (current := lines).append(match[2])
        elif current is not None and (number == last + 1 or not current[-1].endswith((".", "?", "!"))):
            notices.add("line(s) have no number, so they are joined to the prompt before", line, number)
            current.append(line)
        else:
            notices.add(
                "line(s) have no number, so they are left out; number any that are prompts", line, number
            )
            current = None
        last = number
    return {sentence: text for sentence, lines in prompts.items() if (text := " ".join(lines).strip())}
