"""Rebuild the LibriSpeech table in docs/results.md.

    python scripts/librispeech_table.py --librispeech DIR --text novels.txt --whisper FOLDER --an4 DIR [--only NAME...]

The runs go one after another, each in a process of its own. Finished runs in the output folder are used again, and an
interrupted one goes on, with the times of its parts added up. Words are scored against the corpus's own transcripts,
as Kaldi scores them, and not as the run's lexicon spells them.
"""

import os
import subprocess
import sys
import time
from argparse import Namespace
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np
from experiments import error_interval, print_table, table_parser

from artasr.data import read_corpus
from artasr.evaluation.error_rates import count_errors

SYSTEMS = {
    "adapted": ["experiment=adapted"],
    "best": ["experiment=best"],  # whose first pass is the network of `neural`
    "whisper": ["experiment=neural", "encoder=huggingface", "model.encoder.layers=[3,4]"],
}


def train(folder: Path, arguments: list[str]) -> Path:
    if not (folder / "metrics.json").exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        started = time.monotonic()
        process = subprocess.Popen([sys.executable, "-m", "artasr", "train", *arguments, f"output={folder}"])
        _, status, usage = os.wait4(process.pid, 0)
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        with folder.with_suffix(".parts").open("a") as parts:
            print(time.monotonic() - started, peak / 1e9, file=parts)
        if status:
            sys.exit(f"{folder}: the run did not finish")
    return folder


def parts_of(run: Path) -> np.ndarray:
    """Give the seconds and the peak gigabytes of each process that worked on a run."""
    return np.loadtxt(run.with_suffix(".parts"), ndmin=2).T


def arguments_of(system: str, options: Namespace) -> list[str]:
    data = ["data=librispeech", f"data.root={options.librispeech}", f"data.language_text={options.text}"]
    encoder = [f"model.encoder.name={options.whisper}"] if system == "whisper" else []
    return [*SYSTEMS[system], *encoder, *data, "data.train=train-clean-5", "data.test=dev-clean"]


def minutes(run: Path) -> tuple[float, float]:
    """Give the time until the checkpoint was saved, and that of the whole run."""
    lines = (run / "logs/train.log").read_text().splitlines()
    saved = datetime.fromisoformat(next(line for line in reversed(lines) if " INFO saved " in line)[:23])
    testing = (run / "metrics.json").stat().st_mtime - saved.timestamp()
    whole = parts_of(run)[0].sum()
    return (whole - testing) / 60, whole / 60


def errors_by_speaker(run: Path, transcripts: dict[str, list[str]], output: str = "hyp") -> np.ndarray:
    """Give (speakers, 2) errors and words. An utterance that the run lacks counts as not recognised."""
    lines = (line.lower().split() for line in (run / f"test.{output}.trn").read_text().splitlines())
    found = {"-".join(name[1:-1].replace("/", "-").split("-")[-3:]): words for *words, name in lines}
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for name, words in transcripts.items():
        totals[name.split("-")[0]] += count_errors([words], [found.get(name, [])]).errors, len(words)
    return np.array([totals[speaker] for speaker in sorted(totals)])


def main() -> None:
    parser = table_parser(__doc__, "librispeech", ("librispeech", "an4"), jobs=False)
    parser.add_argument("--text", type=Path, required=True, help="the language model's text")
    parser.add_argument("--whisper", default="openai/whisper-tiny.en", help="a folder or hub id")
    parser.add_argument("--only", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    options = parser.parse_args()
    if not (options.librispeech and options.an4):
        parser.error("give both --librispeech and --an4")
    test = read_corpus("librispeech", options.librispeech, train=[], test="dev-clean").test
    transcripts = {utterance.audio.stem: str(utterance.text).lower().split() for utterance in test}
    _, unit = minutes(
        train(options.output / "an4", ["experiment=hmm", "data=an4", f"data.root={options.an4}"])
    )
    rows = []
    for system in options.only:
        run = train(options.output / system, arguments_of(system, options))
        training, whole = minutes(run)
        times = [f"{training:.0f}", f"{training / unit:.0f}", f"{whole:.0f}"]
        if system == "best":
            first = error_interval(errors_by_speaker(run, transcripts, "first_pass"))
            rows.append(["The first pass of `best`", first, "", "", "", ""])
        errors = error_interval(errors_by_speaker(run, transcripts))
        rows.append([f"`{system}`", errors, *times, f"{parts_of(run)[1].max():.1f}"])
    costs = ["Training, minutes", "Times `hmm` on AN4", "With the test, minutes", "Memory, GB"]
    print_table(["Experiment", "Word error", *costs], rows)


if __name__ == "__main__":
    main()
