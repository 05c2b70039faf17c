"""Time and memory of the commands on an hour of joined AN4 recordings, beside six minutes of the same.

    python scripts/benchmark_long.py RUN AN4_FOLDER [--commands align transcribe] [--shuffle]

For `align` it also compares the word boundaries with those found file by file. Nothing else should be running.
"""

import argparse
import itertools
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

import artasr
from artasr.data.corpus import Utterance
from artasr.data.layouts import read_from_disk
from artasr.formats.textgrids import read_textgrid

RATE = 16_000


def join(utterances: Sequence[Utterance], minutes: float, path: Path) -> list[tuple[Utterance, float]]:
    """Write them in a row, again and again, and give each with its start."""
    placed = []
    with soundfile.SoundFile(path, "w", RATE, 1) as file:
        for one in itertools.takewhile(
            lambda _: file.frames < 60 * minutes * RATE, itertools.cycle(utterances)
        ):
            placed.append((one, file.frames / RATE))
            file.write(soundfile.read(one.audio, dtype="int16")[0])
    path.with_suffix(".txt").write_text("\n".join(str(one.text) for one, _ in placed))
    return placed


def measure(*arguments: object) -> tuple[float, float]:
    """The whole command's seconds and peak gigabytes."""
    started = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, "-m", "artasr", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} failed")
    return time.monotonic() - started, usage.ru_maxrss * 1024 / 1e9


def share_near(run: Path, placed: Sequence[tuple[Utterance, float]], grid: Path) -> float:
    """The percentage of word boundaries within 30 ms of those found file by file."""
    model = artasr.load(run)
    alone = {one: model.align(one.audio, str(one.text)).words for one, _ in placed}
    expected = [(start + word.start, start + word.end) for one, start in placed for word in alone[one]]
    found = [word[:2] for word in read_textgrid(grid)["words"]]
    return float(100 * np.mean(np.abs(np.subtract(found, expected)) < 0.0301))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("an4", type=Path)
    parser.add_argument("--commands", nargs="+", default=["align"])
    parser.add_argument(
        "--shuffle", action="store_true", help="so that the speaker changes with every recording"
    )
    options = parser.parse_args()
    corpus = read_from_disk("an4", options.an4, url="")
    utterances = corpus.test + corpus.train
    if options.shuffle:
        random.Random(0).shuffle(utterances)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        join(utterances, 6, folder / "short.wav")
        placed = join(utterances, 60, folder / "hour.wav")
        for command in options.commands:
            _, short, hour = (  # the first run compiles the kernels, if need be
                measure(
                    command, options.run, folder / f"{stem}.wav", "--output", folder / command, "--overwrite"
                )
                for stem in ("short", "short", "hour")
            )
            print(
                f"{command}: an hour takes {hour[0]:.0f} s and {hour[1]:.2f} GB, "
                f"{hour[0] / short[0]:.1f} times as long as six minutes"
            )
        if "align" in options.commands:
            print(
                f"boundaries within 30 ms: {share_near(options.run, placed, folder / 'align/hour.TextGrid'):.2f}%"
            )


if __name__ == "__main__":
    main()
