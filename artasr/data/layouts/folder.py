"""A plain folder of recordings at any depth, with any transcripts, labels and tracks of the same stem."""

from collections import Counter
from pathlib import Path
from typing import Any

from artasr.data.corpus import Corpus, TrackSettings, Utterance, hold_out
from artasr.data.layouts.listed import plain_name
from artasr.errors import InputError
from artasr.formats.audio import AUDIO_SUFFIXES
from artasr.formats.files import find_files
from artasr.formats.tables import read_genders
from artasr.formats.tracks import TRACK_SUFFIXES
from artasr.formats.transcripts import TranscriptFinder
from artasr.graphs.lexicon import fold


def read_folder(
    root: Path | None,
    test_share: float = 0.1,
    speakers: str | None = None,
    tracks: dict[str, Any] | None = None,
) -> Corpus:
    if root is None:
        raise InputError("data=folder needs to know where the recordings are; add data.root=FOLDER")
    parts = {path.name.lower(): path for path in root.iterdir() if path.is_dir()}
    corpus = Corpus([], [], has_own_split="test" in parts, tracks=TrackSettings.from_config(tracks))
    recordings = find_files(root, AUDIO_SUFFIXES)
    if not recordings:
        raise InputError(f"{root}: holds no recordings ({', '.join(AUDIO_SUFFIXES)}); check data.root")

    finder = TranscriptFinder()
    for path, name in zip(recordings, _names(recordings, root), strict=True):
        folders = path.relative_to(root).parts[:-1]
        part = folders[0].lower() if folders and folders[0].lower() in ("train", "test") else None
        if part is None and "train" in parts and "test" in parts:
            corpus.skip(f"{path}: lies outside the train and test folders; move it into one of them")
            continue
        try:
            transcript = finder.read_if_any(path)
        except InputError as error:
            corpus.skip(error)
            continue
        speaker = "/".join(folders[1:] if part else folders)
        utterance = Utterance(
            name,
            path,
            speaker,
            *transcript[:2],
            finder.sibling(path, TRACK_SUFFIXES),
            sentences=transcript.sentences,
        )
        (corpus.test if part == "test" else corpus.train).append(utterance)
    if not corpus.has_own_split:
        corpus.train, corpus.test = hold_out(corpus.train, test_share)
    corpus.genders = listed_genders(corpus, root, speakers)
    if (root / "lexicon.txt").is_file() and not any(
        path.with_suffix("") == root / "lexicon" for path in recordings
    ):
        corpus.lexicon = root / "lexicon.txt"
    return corpus


def listed_genders(corpus: Corpus, root: Path, speakers: str | None) -> dict[str, str]:
    """From the table at `speakers`, or else from speakers.csv in the root if there is one."""
    if speakers is None and not (root / "speakers.csv").is_file():
        return {}
    table = read_genders(root / "speakers.csv" if speakers is None else Path(speakers).expanduser())
    return _by_speaker(table, {one.speaker for one in corpus.train + corpus.test})


def _by_speaker(table: dict[str, str], speakers: set[str]) -> dict[str, str]:
    """A table may name a speaker's whole path, or any folder on it, in any case."""
    folded = {fold(name): value for name, value in table.items()}
    names = {speaker: [fold(speaker), *reversed(fold(speaker).split("/"))] for speaker in speakers}
    found = {speaker: [folded[name] for name in own if name in folded] for speaker, own in names.items()}
    return {speaker: values[0] for speaker, values in found.items() if values}


def _names(recordings: list[Path], root: Path) -> list[str]:
    """Ids that sclite can read: the stem, or as much more of the path as makes it unique."""
    names = [plain_name(path.stem) for path in recordings]
    for longer in (lambda path: path.with_suffix(""), lambda path: path):
        uses = Counter(name.lower() for name in names)
        names = [
            name if uses[name.lower()] == 1 else plain_name("-".join(longer(path).relative_to(root).parts))
            for name, path in zip(names, recordings, strict=True)
        ]
    uses = Counter(name.lower() for name in names)
    return [name if uses[name.lower()] == 1 else f"{name}-{index}" for index, name in enumerate(names)]
