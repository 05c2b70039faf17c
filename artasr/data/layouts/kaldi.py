"""Kaldi's data folders: wav.scp, text, and any segments, utt2spk and spk2gender."""

import re
from functools import partial
from pathlib import Path

from artasr.data.corpus import Corpus, Utterance
from artasr.data.layouts.commands import file_of_command, locate
from artasr.data.layouts.listed import checked_times, fill_parts, plain_name
from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.tables import as_gender
from artasr.formats.text import excerpt, numbered_lines
from artasr.values import Name, Share

_LEXICONS = (
    "lexicon.txt",
    "local/dict/lexicon.txt",
    "local/dict/lexiconp.txt",
    "local/dict_nosp/lexicon.txt",
)

_Table = dict[str, tuple[str, str]]  # by id: where it stands, and the rest of its line


def read_kaldi(
    root: Path | None, train: Name | None = None, test: Name | None = None, test_share: Share = 0.1
) -> Corpus:
    if root is None:
        raise InputError("data=kaldi needs to know where the data folders are; add data.root=FOLDER")
    lists = (
        [root / "wav.scp"]
        if (root / "wav.scp").is_file()
        else [*root.glob("*/wav.scp")] or [*root.glob("data/*/wav.scp")]
    )
    if not lists:
        raise InputError(
            f"{root}: holds no wav.scp; set data.root to a Kaldi data folder, or to the one above"
        )
    places = [folder / name for folder in (root, root / "data") for name in _LEXICONS]
    corpus = Corpus([], [], lexicon=next((path for path in places if path.is_file()), None))
    parts = {path.absolute().parent.name: path.parent for path in lists}
    return fill_parts(corpus, root, parts, partial(_read_folder, corpus), train, test, test_share)


def _read_folder(corpus: Corpus, folder: Path) -> list[Utterance]:
    sources, texts, segments, speakers, genders = (
        _table(corpus, folder / name) for name in ("wav.scp", "text", "segments", "utt2spk", "spk2gender")
    )
    corpus.genders |= {
        speaker: gender for speaker, (_, text) in genders.items() if (gender := as_gender(text))
    }
    recordings = {}
    for name, (where, source) in sources.items():
        try:
            recordings[name] = _recording(source, folder / "wav.scp")
        except InputError as error:
            corpus.skip(f"{where}: {error}")

    utterances, listed = [], segments or sources
    for name, (where, rest) in listed.items():
        recording, *times = (rest.split() or [""]) if segments else [name]
        try:
            if recording not in sources:
                raise InputError(f"its recording {excerpt(recording)} is not in wav.scp; add it there")
            if texts and name not in texts:
                raise InputError(f"{excerpt(name)} has no transcript; add a line for it to {folder / 'text'}")
            start, end, channel = _stretch(times) if segments else (0.0, None, None)
        except InputError as error:
            corpus.skip(f"{where}: {error}")
            continue
        if recording in recordings:
            path, own_channel = recordings[recording]
            speaker, text = (
                speakers.get(name, ("", ""))[1] or recording,
                texts[name][1] if name in texts else None,
            )
            utterances.append(
                Utterance(
                    plain_name(name), path, speaker, text, None, None, start, end, own_channel or channel
                )
            )
    for name in sorted(texts.keys() - listed.keys()):
        corpus.skip(
            f"{texts[name][0]}: {excerpt(name)} has no audio; add it to {'segments' if segments else 'wav.scp'}"
        )
    _tell_of_loose_ends(folder, sources, segments, speakers, genders)
    return utterances


def _tell_of_loose_ends(
    folder: Path, sources: _Table, segments: _Table, speakers: _Table, genders: _Table
) -> None:
    listed, used = segments or sources, {name for _, rest in segments.values() for name in rest.split()[:1]}
    with Notices(folder) as notices:
        for names, kind in (
            (
                [name for name in sources if segments and name not in used],
                "recording(s) in wav.scp have no segment, so they are left out",
            ),
            (
                [name for name in listed if speakers and not speakers.get(name, ("", ""))[1]],
                "utterance(s) have no speaker in utt2spk, so their recording counts as one; add them there",
            ),
            (
                [name for name in speakers if name not in listed],
                "line(s) of utt2spk name no utterance, so they are left out",
            ),
            (
                [name for name, (_, text) in genders.items() if as_gender(text) is None],
                "line(s) of spk2gender give no gender, so they are left out",
            ),
        ):
            for name in names:
                notices.add(kind, name)


def _table(corpus: Corpus, path: Path) -> _Table:
    rows: _Table = {}
    for number, line in numbered_lines(path) if path.exists() else ():
        name, *rest = line.split(maxsplit=1)
        if name in rows:
            corpus.skip(f"{path}, line {number}: {excerpt(name)} is listed twice; keep one of the two")
        else:
            rows[name] = f"{path}, line {number}", "".join(rest)
    return rows


def _recording(source: str, manifest: Path) -> tuple[Path, int | None]:
    if not source or re.search(r"\.ark:\d+$", source):
        raise InputError("names no audio file; list a file after the id, since archives are not read")
    name, channel = file_of_command(source[:-1], manifest) if source.endswith("|") else (source, None)
    return locate(name, manifest), channel


def _stretch(fields: list[str]) -> tuple[float, float | None, int | None]:
    """An end of -1 is the recording's, and a further field is a channel, counted from 0."""
    channel = int(fields.pop()) + 1 if len(fields) == 3 and re.fullmatch("[0-9]{1,3}", fields[2]) else None
    if len(fields) == 2 and re.fullmatch(r"-1([.,]0*)?", fields[1]):
        return checked_times([fields[0], 1e8])[0], None, channel
    return *checked_times(fields), channel
