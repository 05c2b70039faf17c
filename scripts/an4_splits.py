"""AN4 as a folder corpus, for the splits that its own layout lacks."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from artasr.data import Utterance, read_corpus
from artasr.data.reading import with_test_fold


def speaker_of(name: str) -> str:
    """Read the speaker off an utterance's id, such as an251-fash-b."""
    return name.split("-")[1]


def with_seen_speakers(an4: Path, folder: Path) -> list[str]:
    """Test on every third recording of each speaker, and train on the others. Give the overrides that name it."""
    corpus = read_corpus("an4", an4)
    ordered = sorted(corpus.train + corpus.test, key=lambda one: (one.speaker, one.name))
    train = [one for place, one in enumerate(ordered) if place % 3]
    return _as_folder(an4, folder, train, ordered[::3])


def with_minutes(an4: Path, folder: Path, fold: int, minutes: float) -> list[str]:
    """Train on so many minutes of a fold's training set, spread over its speakers. Give the overrides that name it."""
    corpus = with_test_fold(read_corpus("an4", an4), fold, 5)
    ordered = sorted(corpus.train, key=lambda one: (one.speaker, one.name))
    step = round(sum(one.seconds() for one in ordered) / 60 / minutes)
    return _as_folder(an4, folder, ordered[::step], corpus.test)


def _as_folder(an4: Path, folder: Path, train: Sequence[Utterance], test: Sequence[Utterance]) -> list[str]:
    for part, utterances in (("train", train), ("test", test)):
        for utterance in utterances:
            if not (copy := folder / part / utterance.speaker / utterance.audio.name).exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.with_suffix(".txt").write_text(str(utterance.text))
                shutil.copyfile(utterance.audio, copy)
    files = [f"data.lexicon={an4 / 'etc/an4.dic'}", f"data.language_model={an4 / 'etc/an4.lm'}"]
    return ["data=folder", f"data.root={folder}", *files]
