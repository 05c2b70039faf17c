"""AN4, Carnegie Mellon University's census database, in the layout of SphinxTrain."""

import re
from pathlib import Path

from artasr.data.corpus import Corpus, Utterance
from artasr.data.download import PUBLISHED, download
from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.recordings import find_recordings
from artasr.formats.text import numbered_lines

_LANDMARK = "etc/an4_train.fileids"
_TRANSCRIPTION = re.compile(r"(.*)\((\S+)\)$")


def read_an4(root: Path | None, url: str = PUBLISHED["an4"].url) -> Corpus:
    root = root or download("an4", url, _LANDMARK)
    if not (root / _LANDMARK).is_file():
        raise InputError(
            f"{root}: has no {_LANDMARK}, so it is not AN4; set data.root to the folder above etc"
        )
    corpus = Corpus([], [], lexicon=root / "etc/an4.dic", language_model=root / "etc/an4.lm")
    recordings = {path.with_suffix(""): path for path in find_recordings(root / "wav")}
    for part, utterances in (("train", corpus.train), ("test", corpus.test)):
        transcription = root / f"etc/an4_{part}.transcription"
        listed = [line for _, line in numbered_lines(root / f"etc/an4_{part}.fileids")]
        texts = _texts(transcription, {Path(line).name for line in listed})
        for line in listed:
            stem = root / "wav" / line
            audio = recordings.get(stem, Path(f"{stem}.wav"))
            if stem.name in texts:
                utterances.append(Utterance(stem.name, audio, stem.parent.name, texts[stem.name]))
            else:
                corpus.skip(f"{audio}: has no transcript; add a line for it to {transcription}")
    listed_stems = {one.audio.with_suffix("") for one in corpus.train + corpus.test}
    with Notices(root) as notices:
        for stem in sorted(recordings.keys() - listed_stems):
            notices.add("recording(s) are in no list with a transcript, so they are left out", stem.name)
    corpus.genders = {one.speaker: one.speaker[0] for one in corpus.train + corpus.test}
    return corpus


def _texts(transcription: Path, names: set[str]) -> dict[str, str]:
    texts: dict[str, str] = {}
    with Notices(transcription) as notices:
        for number, line in numbered_lines(transcription):
            if not (match := _TRANSCRIPTION.match(line)):
                notices.add(
                    "line(s) do not end in an id in brackets, so they are left out; add it", line, number
                )
            elif match[2] not in names:
                notices.add(
                    "line(s) have an id that the fileids lack, so they are left out; add it", line, number
                )
            else:
                if match[2] in texts:
                    notices.add("line(s) repeat an id, and the last of them counts; keep one", line, number)
                texts[match[2]] = re.sub("</?s>|<sil>", " ", match[1])
    return texts
