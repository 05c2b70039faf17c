"""AN4, Carnegie Mellon University's census database, in the layout of SphinxTrain."""

import re
from pathlib import Path

from artasr.data.corpus import Corpus, Utterance
from artasr.data.download import download
from artasr.errors import InputError
from artasr.formats.audio import AUDIO_SUFFIXES
from artasr.formats.files import find_files
from artasr.formats.text import numbered_lines

_LANDMARK = "etc/an4_train.fileids"
_TRANSCRIPTION = re.compile(r"(.*)\((\S+)\)$")


def read_an4(root: Path | None, url: str) -> Corpus:
    root = root or download("an4", url, _LANDMARK)
    if not (root / _LANDMARK).is_file():
        raise InputError(
            f"{root}: has no {_LANDMARK}, so it is not AN4; set data.root to the folder above etc"
        )
    corpus = Corpus([], [], lexicon=root / "etc/an4.dic", language_model=root / "etc/an4.lm")
    recordings = {path.with_suffix(""): path for path in find_files(root / "wav", AUDIO_SUFFIXES)}
    for part, utterances in (("train", corpus.train), ("test", corpus.test)):
        transcription = root / f"etc/an4_{part}.transcription"
        matches = (_TRANSCRIPTION.match(line) for _, line in numbered_lines(transcription))
        texts = {match[2]: re.sub("</?s>|<sil>", " ", match[1]) for match in matches if match}
        for _, line in numbered_lines(root / f"etc/an4_{part}.fileids"):
            stem = root / "wav" / line
            audio = recordings.get(stem, Path(f"{stem}.wav"))
            if stem.name in texts:
                utterances.append(Utterance(stem.name, audio, stem.parent.name, texts[stem.name]))
            else:
                corpus.skip(f"{audio}: has no transcript; add a line for it to {transcription}")
    corpus.genders = {one.speaker: one.speaker[0] for one in corpus.train + corpus.test}
    return corpus
