"""Lhotse's manifests: recordings with supervisions, or cuts. They are JSON, and Lhotse is not needed to read them."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from artasr.data.corpus import Corpus, Utterance
from artasr.data.layouts.commands import file_of_command, locate
from artasr.data.layouts.listed import checked_times, fill_parts, plain_name
from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.tables import as_gender
from artasr.formats.text import excerpt, read_text
from artasr.values import Name, Share

_MANIFEST = re.compile(r"(?!\.)(.*?)(recordings|supervisions|cuts)(.*)\.jsonl?(\.gz)?")

_Entry = Mapping[str, Any]


def read_lhotse(
    root: Path | None, train: Name | None = None, test: Name | None = None, test_share: Share = 0.1
) -> Corpus:
    if root is None:
        raise InputError("data=lhotse needs to know where the manifests are; add data.root=FOLDER")
    parts: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in sorted([*root.glob("*.json*"), *root.glob("*/*.json*")]):
        if match := _MANIFEST.fullmatch(path.name):
            name = match[3].strip("_-.") or "_".join([*path.relative_to(root).parts[:-1], match[1]]).strip(
                "_-."
            )
            if parts[name or "all"].setdefault(match[2], path) != path:
                raise InputError(
                    f"{path}: lists the same part as {parts[name or 'all'][match[2]]}; move one away"
                )
    if not parts:
        raise InputError(
            f"{root}: holds no recordings, supervisions or cuts as .jsonl or .jsonl.gz; check data.root"
        )
    corpus = Corpus([], [])
    return fill_parts(corpus, root, parts, partial(_read_part, corpus), train, test, test_share)


def _read_part(corpus: Corpus, files: Mapping[str, Path]) -> list[Utterance]:
    with Notices(files.get("recordings") or next(iter(files.values()))) as notices:
        return _read_manifests(corpus, files, notices)


def _read_manifests(corpus: Corpus, files: Mapping[str, Path], notices: Notices) -> list[Utterance]:
    found: dict[str, Utterance] = {}

    def add(supervision: _Entry, recording: _Entry, manifest: Path, offset: float = 0) -> None:
        one = _utterance(supervision, recording, manifest, offset, notices)
        if found.setdefault(one.name, one) != one:
            raise InputError(f"{excerpt(one.name)} is listed twice; keep one of the two")
        if gender := as_gender(str(supervision.get("gender") or "")):
            corpus.genders[one.speaker] = gender

    if {"recordings", "supervisions"} <= files.keys():
        recordings: dict[str, _Entry] = {}
        supervised = set()
        for where, recording in _entries(corpus, files["recordings"]):
            with _skipping(corpus, where):
                if recordings.setdefault(recording["id"], recording) != recording:
                    raise InputError(f"{excerpt(str(recording['id']))} is listed twice; keep one of the two")
        for where, supervision in _entries(corpus, files["supervisions"]):
            with _skipping(corpus, where):
                if supervision["recording_id"] not in recordings:
                    raise InputError(f"its recording is not in {files['recordings'].name}; add it there")
                supervised.add(supervision["recording_id"])
                add(supervision, recordings[supervision["recording_id"]], files["recordings"])
        for name in (name for name in recordings if name not in supervised):
            notices.add("recording(s) have no supervision, so they are left out", str(name))
    elif "cuts" in files:
        for where, cut in _entries(corpus, files["cuts"]):
            with _skipping(corpus, where):
                if "recording" not in cut:
                    raise InputError(
                        "is a mixed or padded cut, or has only features; list plain cuts of recordings"
                    )
                if not cut["supervisions"]:
                    notices.add("cut(s) have no supervision, so they are left out", str(cut.get("id")))
                for supervision in cut["supervisions"]:
                    add(supervision, cut["recording"], files["cuts"], cut["start"])
    else:
        (path,) = files.values()
        raise InputError(f"{path}: needs both recordings and supervisions; put the other manifest beside it")
    return list(found.values())


def _utterance(
    supervision: _Entry, recording: _Entry, manifest: Path, offset: float, notices: Notices
) -> Utterance:
    if any(transform["name"] != "Resample" for transform in recording.get("transforms") or ()):
        raise InputError("its recording is perturbed; list the recordings as they are")
    wanted = supervision.get("channel", 0)
    wanted = wanted if isinstance(wanted, list) else [wanted]
    source = next((one for one in recording["sources"] if wanted[0] in one["channels"]), None)
    if source is None or source["type"] not in ("file", "command"):
        raise InputError("its channel is in no file of its recording; save the audio, and list that file")
    name, channel = (
        file_of_command(source["source"], manifest)
        if source["type"] == "command"
        else (source["source"], None)
    )
    if channel is None and len(wanted) == 1 and len(source["channels"]) > 1:
        channel = source["channels"].index(wanted[0]) + 1
    if len(wanted) > 1 and set(wanted) != set(source["channels"]):
        notices.add(
            "supervision(s) are heard on all the channels of one file, and not on just those listed; list one channel",
            str(supervision["id"]),
        )
    start = round(offset + supervision["start"], 8)
    start, end = checked_times([start, round(start + supervision["duration"], 8)])
    speaker, text = str(supervision.get("speaker") or recording["id"]), supervision.get("text")
    name, path = plain_name(str(supervision["id"])), locate(name, manifest)
    return Utterance(
        name, path, speaker, None if text is None else str(text), None, None, start, end, channel
    )


def _entries(corpus: Corpus, path: Path) -> Iterator[tuple[str, _Entry]]:
    text = read_text(path)
    is_list = text.lstrip().startswith("[")
    for number, line in enumerate([text] if is_list else text.split("\n"), 1):
        try:
            entries = json.loads(line if is_list else f"[{line}]")
        except (ValueError, RecursionError):
            corpus.skip(f"{path}, line {number}: is not whole JSON; write the manifest again")
        else:
            for place, entry in enumerate(entries, 1):
                yield f"{path}, entry {place}" if is_list else f"{path}, line {number}", entry


@contextmanager
def _skipping(corpus: Corpus, where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        corpus.skip(f"{where}: {error}")
    except (LookupError, TypeError, AttributeError, OverflowError) as error:
        cause = f"has no {error}" if isinstance(error, KeyError) else "has a value of the wrong kind"
        corpus.skip(f"{where}: {cause}; write the manifest again with Lhotse")
