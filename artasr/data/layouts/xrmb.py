"""The Wisconsin X-ray microbeam database: SPEAKER/tpNNN.wav with .txy beside it."""

import re
from pathlib import Path
from typing import Any

from artasr.data.corpus import Corpus, TrackSettings, Utterance
from artasr.data.layouts.folder import listed_genders
from artasr.data.layouts.listed import plain_name
from artasr.data.layouts.named import named_like
from artasr.data.layouts.prompted import add_readings, check_task
from artasr.errors import InputError
from artasr.formats.files import find_files
from artasr.formats.recordings import find_recordings
from artasr.formats.tracks import TRACK_SUFFIXES
from artasr.formats.transcripts import Transcript, TranscriptFinder
from artasr.values import PathName, Share

_NAME = re.compile(r"t[ap]([0-9]{3})(?:_\w+)?", re.IGNORECASE)  # tp015_2 repeats task 15


def read_xrmb(
    root: Path | None,
    test_share: Share = 0.1,
    task: str = "words",
    speakers: PathName | None = None,
    tracks: dict[str, Any] | None = None,
) -> Corpus:
    if root is None:
        raise InputError("the X-ray microbeam database is not downloaded for you; add data.root=FOLDER")
    check_task(task)
    corpus, finder, readings = (
        Corpus([], [], tracks=TrackSettings.from_config(tracks)),
        TranscriptFinder(),
        [],
    )
    # The alignments are published apart from the recordings, in a tree of the same shape.
    grids = {_utterance_name(path).lower(): path for path in find_files(root, (".textgrid",))}
    for path, match in named_like(root, find_recordings(root), _NAME, "tp001.wav"):
        name = _utterance_name(path)
        try:
            transcript = finder.read_if_any(path)
            if transcript == Transcript() and name.lower() in grids:
                transcript = finder.read_if_any(grids[name.lower()])
        except InputError as error:
            corpus.skip(error)
            continue
        utterance = Utterance(
            name, path, _speaker(path), *transcript[:2], finder.sibling(path, TRACK_SUFFIXES)
        )
        readings.append((match[1], utterance))
    if not readings and not corpus.skipped:
        raise InputError(
            f"{root}: holds no JW11/tp001.wav or the like, so it is not the X-ray microbeam database; "
            "check data.root, and that the audio has been converted to WAV"
        )
    add_readings(corpus, readings, test_share, task)
    corpus.genders = listed_genders(corpus, root, speakers)
    return corpus


def _speaker(path: Path) -> str:
    return path.absolute().parent.name


def _utterance_name(path: Path) -> str:
    return plain_name(f"{_speaker(path)}_{path.stem}")
