"""Time the whole command `artasr align english`, beside a program that aligns the same files with PocketSphinx.

    python scripts/benchmark_aligning.py LIBRISPEECH [--rounds 3]

Both start a new Python, load their model, and write the times of words and phones. The recordings are those of
dev-clean, up to ten minutes, whose words PocketSphinx's dictionary has. They are aligned as separate files, and by
artasr also joined into one. Run nothing else meanwhile.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pocketsphinx
import soundfile

_SECONDS = 600
_PEER = """
import sys, pathlib, pocketsphinx, soundfile
decoder = pocketsphinx.Decoder(samprate=16000, lm=None, bestpath=False, loglevel="FATAL")
for path in sorted(pathlib.Path(sys.argv[1]).rglob("*.flac")):
    samples = soundfile.read(path, dtype="int16")[0].tobytes()
    for prepare in (lambda: decoder.set_align_text(path.with_suffix(".txt").read_text()), decoder.set_alignment):
        prepare()
        decoder.start_utt()
        decoder.process_raw(samples, full_utt=True)
        decoder.end_utt()
    print(*((word.name, [(one.name, one.start, one.duration) for one in word]) for word in decoder.get_alignment()))
"""


def gather(librispeech: Path, folder: Path) -> float:
    """Write the folders `files` and `joined`, and give the seconds of speech in each."""
    dictionary, parts, texts = pocketsphinx.Decoder(lm=None, loglevel="FATAL"), [], []
    lists = sorted(librispeech.glob("**/dev-clean/*/*/*.trans.txt"))
    for listed, line in ((path, line) for path in lists for line in path.read_text().splitlines()):
        name, text = line.split()[0], line.partition(" ")[2].lower()
        if all(map(dictionary.lookup_word, text.split())) and sum(map(len, parts)) < _SECONDS * 16_000:
            parts.append(soundfile.read(listed.with_name(f"{name}.flac"), dtype="int16")[0])
            texts.append(text)
            _write(folder / "files" / listed.parts[-3] / name, parts[-1], text)
    _write(folder / "joined/all", np.concatenate(parts), " ".join(texts))
    return sum(map(len, parts)) / 16_000


def _write(stem: Path, samples: np.ndarray, text: str) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(stem.with_suffix(".flac"), samples, 16_000)
    stem.with_suffix(".txt").write_text(text)


def timed(*arguments: object) -> tuple[float, float]:
    """Give the seconds and the peak gigabytes of a Python process."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments}: failed")
    return time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("librispeech", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        print(f"{gather(options.librispeech, folder) / 60:.1f} minutes of speech")
        ours = "-m", "artasr", "align", "english", "--output", folder / "aligned", "--overwrite"
        commands = {
            "PocketSphinx": ("-c", _PEER, folder / "files"),
            "artasr": (*ours, folder / "files"),
            "artasr, on one file": (*ours, folder / "joined"),
        }
        timed(*commands["artasr, on one file"])  # the first run compiles the kernels
        rounds = [
            {name: timed(*command) for name, command in commands.items()} for _ in range(options.rounds)
        ]
    for name in commands:
        seconds, gigabytes = (median(own[name][column] for own in rounds) for column in (0, 1))
        ratio = median(own[name][0] / own["PocketSphinx"][0] for own in rounds)
        print(f"{name}: {seconds:.1f} s, {ratio:.2f} of PocketSphinx's time, {gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
