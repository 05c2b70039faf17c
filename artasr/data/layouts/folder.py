"""A plain folder of recordings at any depth, with any transcripts, labels and tracks of the same stem."""

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from artasr.data.corpus import Corpus, TrackSettings, Utterance, hold_out
from artasr.data.layouts.listed import plain_name
from artasr.data.speakers import identify_speakers
from artasr.data.turns import utterances_of
from artasr.errors import InputError
from artasr.formats.audio import VIDEO_SUFFIXES
from artasr.formats.notices import Notices
from artasr.formats.recordings import find_recordings
from artasr.formats.tables import read_genders
from artasr.formats.tracks import TRACK_SUFFIXES
from artasr.formats.transcripts import TranscriptFinder
from artasr.graphs.lexicon import fold
from artasr.values import Names, PathName, Rule, Share

logger = logging.getLogger(__name__)

_MOST_OVERLAP = 0.5  # of a turn that is trained on
_Tiers = Annotated[
    Sequence[str] | str | int,
    Rule(
        "a name or a list of names, like [Anna,Ben]",
        lambda value: all(
            type(name) in (str, int) for name in (value if isinstance(value, list) else [value])
        ),
    ),
]


def read_folder(
    root: Path | None,
    test_share: Share = 0.1,
    speakers: PathName | None = None,
    tracks: dict[str, Any] | None = None,
    tiers: _Tiers | None = None,
) -> Corpus:
    if root is None:
        raise InputError("data=folder needs to know where the recordings are; add data.root=FOLDER")
    parts = {path.name.lower() for path in root.iterdir() if path.is_dir()}
    corpus = Corpus([], [], has_own_split="test" in parts, tracks=TrackSettings.from_config(tracks))
    if not (recordings := find_recordings(root)):
        raise InputError(f"{root}: holds no recordings, such as .wav, .flac, .mp3 or .mp4; check data.root")
    _fill(corpus, root, recordings, parts, test_share, tiers)
    corpus.genders = listed_genders(corpus, root, speakers)
    if (root / "lexicon.txt").is_file() and not any(
        path.with_suffix("") == root / "lexicon" for path in recordings
    ):
        corpus.lexicon = root / "lexicon.txt"
    return corpus


def read_recordings(root: Path | None, paths: Names = (), tiers: _Tiers | None = None) -> Corpus:
    """Recordings and folders of them, all for training. The `test` folder beside a `train` folder is left out."""
    corpus, recordings = Corpus([], []), list[Path]()
    for path in (Path(os.path.abspath(os.path.expanduser(name))) for name in paths):  # noqa: PTH100, PTH111
        if not (found := find_recordings(path) if path.is_dir() else [path] * path.exists()):
            cause = "holds no recordings" if path.exists() else "no such file or folder"
            raise InputError(f"{path}: {cause}; check the path")
        tops = [one.relative_to(path).parts[0].lower() if one != path else "" for one in found]
        if {"train", "test"} <= set(tops):
            logger.info("%s: its test folder is left out", path)
            found = [one for one, top in zip(found, tops, strict=True) if top != "test"]
        recordings += found
    if not recordings:
        raise InputError("there are no recordings to train on; give their paths")
    common = Path(os.path.commonpath([path.parent for path in recordings]))
    _fill(corpus, common, list(dict.fromkeys(recordings)), set(), 0, tiers)
    corpus.train, corpus.test = corpus.train + corpus.test, []
    return corpus


def _fill(
    corpus: Corpus,
    root: Path,
    recordings: Sequence[Path],
    parts: set[str],
    test_share: float,
    tiers: _Tiers | None,
) -> None:
    """Read the recordings' transcripts into the corpus. `parts` are the root's folders, in lower case."""
    recordings = _without_twin_videos(recordings)

    finder, conversations, folders, is_test = TranscriptFinder(_as_names(tiers)), {}, {}, {}
    for path in recordings:
        above = path.relative_to(root).parts[:-1]
        part = above[0].lower() if above and above[0].lower() in ("train", "test") else None
        if part is None and "train" in parts and "test" in parts:
            corpus.skip(f"{path}: lies outside the train and test folders; move it into one of them")
            continue
        try:
            conversations[path] = finder.conversation(path)
        except InputError as error:
            corpus.skip(error)
        folders[path], is_test[path] = "/".join(above[1:] if part else above), part == "test"

    people = identify_speakers({path: one.speakers for path, one in conversations.items()}, folders)
    overlaps: dict[Utterance, float] = {}
    for path, name in zip(recordings, _names(recordings, root), strict=True):
        if path in conversations:
            whole = Utterance(name, path, folders[path], None, tracks=finder.sibling(path, TRACK_SUFFIXES))
            own = {speaker: people[path, speaker] for speaker in conversations[path].speakers}
            try:
                overlaps |= (found := utterances_of(whole, conversations[path], own))
            except InputError as error:
                corpus.skip(error)
            else:
                (corpus.test if is_test[path] else corpus.train).extend(found)
    if not corpus.has_own_split:
        corpus.train, corpus.test = hold_out(corpus.train, test_share)
    corpus.train = _without_overlapped(corpus.train, overlaps, root)


def _as_names(tiers: Sequence[str] | str | int | None) -> list[str]:
    return [str(tiers)] if isinstance(tiers, str | int) else list(map(str, tiers or ()))


def _without_twin_videos(recordings: Sequence[Path]) -> list[Path]:
    """A video is often kept beside its own sound. Both would count twice, and one might be tested on."""
    sounds = {path.with_suffix("") for path in recordings if path.suffix.lower() not in VIDEO_SUFFIXES}
    twins = [
        path
        for path in recordings
        if path.suffix.lower() in VIDEO_SUFFIXES and path.with_suffix("") in sounds
    ]
    if twins:
        logger.warning(
            "%d video(s) have a sound file of the same name, which is used instead (the first is %s); "
            "rename any whose sound differs",
            *(len(twins), twins[0]),
        )
    return sorted(set(recordings) - set(twins))


def _without_overlapped(
    utterances: Sequence[Utterance], overlaps: Mapping[Utterance, float], root: Path
) -> list[Utterance]:
    """If most turns overlap, as when each tier is one long interval, their times say nothing, and all are kept."""
    overlapped = {one: None for one in utterances if overlaps[one] > _MOST_OVERLAP}
    if 2 * len(overlapped) > len(utterances):
        return list(utterances)
    with Notices(root) as notices:
        for one in overlapped:
            notices.add(
                "turn(s) are mostly overlapped, so they are not trained on; that needs no fix", one.name
            )
    return [one for one in utterances if one not in overlapped]


def listed_genders(corpus: Corpus, root: Path, speakers: str | None) -> dict[str, str]:
    """From the table at `speakers`, or else from speakers.csv in the root if there is one."""
    if speakers is None and not (root / "speakers.csv").is_file():
        return {}
    path = root / "speakers.csv" if speakers is None else Path(speakers).expanduser()
    people = {one.speaker for one in corpus.train + corpus.test}
    if not (genders := _by_speaker(read_genders(path), people)) and people:
        logger.warning(
            "%s: names none of the speakers, such as \"%s\"; use their folders' or tiers' names",
            path,
            min(people),
        )
    return genders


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
