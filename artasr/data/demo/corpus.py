"""Who says what, and the files that hold it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from artasr.data.demo.sources import SAMPLE_RATE
from artasr.data.demo.speakers import Speaker, draw_speaker
from artasr.data.demo.synthesis import synthesise
from artasr.data.demo.timing import FRAME_RATE
from artasr.data.demo.tract import ARTICULATORS
from artasr.data.demo.vocabulary import LEXICON
from artasr.formats.files import write_text
from artasr.formats.textgrids import write_textgrid
from artasr.progress import progress

VERSION = 1  # raise it whenever the output changes, so that cached copies are made again
_THREADS = 2  # more would only wait for the interpreter's lock
_SPLITS = {"train": (range(1, 6), 80), "test": (range(6, 8), 60)}  # speakers of each gender; words a speaker


def write_demo(root: Path, seed: int = 0) -> None:
    """Write the demo into the empty folder `root`, as a `folder` corpus."""
    rng = np.random.default_rng(seed)
    genders, script = {}, []
    for split, (numbers, word_count) in _SPLITS.items():
        for name, gender in ((f"{gender}{number}", gender) for gender in "fm" for number in numbers):
            genders[name], speaker = gender, draw_speaker(gender, rng)
            for index, words in enumerate(_prompts(word_count, rng), 1):
                script.append((root / split / name / f"{name}_{index:02}", words, speaker, *rng.spawn(1)))
    # Each utterance has its own generator, so the threads' order changes nothing.
    with ThreadPoolExecutor(_THREADS) as pool:
        list(progress(pool.map(lambda job: _write_utterance(*job), script), "Making the demo", len(script)))
    entries = (f"{word} {' '.join(phones)}\n" for word, variants in LEXICON.items() for phones in variants)
    write_text(root / "lexicon.txt", "".join(entries))
    write_text(root / "speakers.csv", "speaker,gender\n" + "".join(f"{s},{g}\n" for s, g in genders.items()))


def _prompts(word_count: int, rng: np.random.Generator) -> Iterator[list[str]]:
    """Two to six words at a time, dealt from shuffled vocabularies so that no word is rare."""
    deck: list[str] = []
    while len(deck) < word_count:
        deck += rng.permutation(list(LEXICON)).tolist()
    del deck[word_count:]
    while deck:
        size = len(deck) if len(deck) <= 6 else min(int(rng.integers(2, 7)), len(deck) - 2)
        yield deck[:size]
        del deck[:size]


def _write_utterance(stem: Path, prompt: list[str], speaker: Speaker, rng: np.random.Generator) -> None:
    waveform, tracks, words, phones = synthesise(prompt, speaker, rng)
    write_text(stem.with_suffix(".txt"), " ".join(prompt) + "\n")
    wavfile.write(stem.with_suffix(".wav"), SAMPLE_RATE, np.round(waveform * 32767).astype(np.int16))
    write_textgrid(stem.with_suffix(".TextGrid"), {"words": words, "phones": phones}, phones[-1].end)
    table = np.column_stack([np.arange(len(tracks)) / FRAME_RATE, tracks])
    rows = ("%.3f" + ",%.2f" * len(ARTICULATORS) + "\n") * len(table) % tuple(table.ravel().tolist())
    write_text(stem.with_suffix(".csv"), ",".join(["time", *ARTICULATORS]) + "\n" + rows)
