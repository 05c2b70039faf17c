"""The speech that the built-in models learn from, gathered into Kaldi data folders."""

from collections.abc import Iterable
from pathlib import Path

from artasr.data import Utterance, read_corpus

# These speakers of dev-clean are the test set, so no model hears them.
TEST_SPEAKERS = {"84", "652", "1673", "2035", "2412", "3000", "3576", "5536", "6295", "7850"}
# And on these the weights of the language model are chosen.
DEVELOPMENT_SPEAKERS = {"174", "1919", "6241"}


def write_corpus(librispeech: Path, speechocean: Path, folder: Path) -> Path:
    """Write the parts `train` and `development`, unless they are there."""
    if (folder / "development/text").exists():
        return folder
    books = read_corpus("librispeech", librispeech, train=["train-clean-5", "dev-other"], test="dev-clean")
    heard = [one for one in books.test if one.speaker not in TEST_SPEAKERS | DEVELOPMENT_SPEAKERS]
    learners = read_corpus("kaldi", speechocean, train="train", test="test").train
    _write_part(folder / "train", {"book": [*books.train, *heard], "learner": learners})
    held_out = [one for one in books.test if one.speaker in DEVELOPMENT_SPEAKERS]
    _write_part(folder / "development", {"book": held_out})
    return folder


def _write_part(folder: Path, sources: dict[str, Iterable[Utterance]]) -> None:
    rows = [
        (f"{source}-{one.name}", one.audio.absolute(), f"{source}-{one.speaker}", one.text)
        for source, utterances in sources.items()
        for one in utterances
    ]
    folder.mkdir(parents=True, exist_ok=True)
    for column, name in enumerate(("wav.scp", "utt2spk", "text"), 1):
        (folder / name).write_text("".join(f"{row[0]} {row[column]}\n" for row in sorted(rows)))
