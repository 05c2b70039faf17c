"""The Free Spoken Digit Dataset: DIGIT_SPEAKER_INDEX.wav, with indices 0 to 4 as the test set."""

import re
from pathlib import Path

from artasr.data.corpus import Corpus, Utterance
from artasr.data.download import download
from artasr.data.layouts.named import named_like
from artasr.errors import InputError
from artasr.formats.recordings import find_recordings

_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_URL = "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/refs/tags/v1.0.10.zip"
_NAME = re.compile(r"([0-9])_(.+)_([0-9]+)")
_TEST_INDICES = range(5)


def read_fsdd(root: Path | None, url: str = _URL) -> Corpus:
    root = root or download("fsdd", url, "recordings")
    corpus = Corpus([], [])
    recordings = find_recordings(root / "recordings" if (root / "recordings").is_dir() else root)
    for path, match in named_like(root, recordings, _NAME, "0_jackson_0.wav"):
        part = corpus.test if int(match[3]) in _TEST_INDICES else corpus.train
        part.append(Utterance(path.stem, path, match[2], _DIGITS[int(match[1])]))
    if not corpus.train and not corpus.test:
        raise InputError(f"{root}: holds no DIGIT_SPEAKER_INDEX.wav, so it is not FSDD; check data.root")
    corpus.genders = {one.speaker: "m" for one in corpus.train + corpus.test}  # all six are men
    return corpus
