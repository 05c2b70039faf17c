"""Rebuild the tables in docs/results.md.

    python scripts/results_table.py --an4 DIR --prompts DIR [--output runs/results-table] [--jobs 2]

Finished runs in the output folder are used again.
"""

import resource
import sys
import time
from argparse import Namespace
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from an4_splits import speaker_of
from experiments import (
    error_interval,
    error_rate,
    errors_by_group,
    metrics,
    print_table,
    relative_cut,
    run_jobs,
    run_once,
    table_parser,
)

import artasr
from artasr.evaluation.error_rates import count_errors
from artasr.formats.audio import AUDIO_SUFFIXES, read_audio
from artasr.formats.files import find_files

SYSTEMS = [
    *("hmm", "asynchronous", "trajectory", "continuity", "production"),
    *("triphone", "adapted", "adapted_mmi", "neural_articulatory", "neural", "best"),
]
FINE_TUNED = ["hmm", "asynchronous", "trajectory"]
SEEDS = range(3)
SPLITS = {"an4": ["data=an4"], "an4-fold": ["data=an4", "fold=0"], "prompts": ["data=folder"]}
_TIMED_SPEAKERS = 2


def train(options: Namespace, split: str, system: str, seed: int = 0) -> Path:
    """A system named like "hmm+mmi" fine-tunes that experiment's finished run."""
    experiment, _, tuned = system.partition("+")
    data = [
        *SPLITS[split],
        f"data.root={options.prompts if split == 'prompts' else options.an4}",
        f"seed={seed}",
    ]
    start = [f"init={options.output / split / f'{experiment}-{seed}'}", "mmi.epochs=2"] if tuned else []
    folder = run_once(
        options.output / split / f"{system}-{seed}", "train", f"experiment={experiment}", *data, *start
    )
    if not (folder / "gigabytes").exists():
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        (folder / "gigabytes").write_text(f"{peak / 1e9:.1f}")
    return folder


def test_recordings(run: Path, an4: Path) -> dict[Path, list[str]]:
    """With what is said in each."""
    lines = (line.split() for line in (run / "test.ref.trn").read_text().splitlines())
    said = {name[1:-1]: words for *words, name in lines}
    return {path: said[path.stem] for path in find_files(an4, AUDIO_SUFFIXES) if path.stem in said}


def error_alone(run: Path, an4: Path) -> str:
    model, said = artasr.load(run), test_recordings(run, an4)
    return f"{count_errors(said.values(), [model.transcribe(path).text.split() for path in said]).rate:.1f}"


def decoding_speed(run: Path, an4: Path) -> str:
    """Times real time on one thread, from samples to words, with all that is estimated for each speaker."""
    model, speakers = artasr.load(run), defaultdict(list)
    for path in test_recordings(run, an4):
        speakers[speaker_of(path.stem)].append(read_audio(path))
    timed = [speakers[name] for name in sorted(speakers)[:_TIMED_SPEAKERS]]
    model.transcribe(timed[0][0])
    start = time.perf_counter()
    for recordings in timed:
        voice = model.speaker_statistics(recordings)
        for one in recordings:
            model.transcribe(one, speaker=voice)
    seconds = sum(len(samples) / rate for recordings in timed for samples, rate in recordings)
    return f"{seconds / (time.perf_counter() - start):.0f}"


def costs(run: Path) -> list[str]:
    return [f"{metrics(run)['seconds'] / 60:.1f}", (run / "gigabytes").read_text()]


def print_models(runs: dict[tuple, Path], an4: Path) -> None:
    rows, control = [], errors_by_group([runs["an4", "hmm"]], speaker_of)
    for system in [*SYSTEMS, *(f"{name}+mmi" for name in FINE_TUNED)]:
        run = runs["an4", system]
        errors, size = errors_by_group([run], speaker_of), (run / "model.ckpt").stat().st_size / 1e6
        rows.append(
            [
                f"`{system}`",
                error_interval(errors),
                relative_cut(errors, control) * (system != "hmm"),
                f"{size:.1f}",
                *costs(run),
                decoding_speed(run, an4),
            ]
        )
    print_table(
        [
            "Experiment",
            "Word error",
            "Saved against `hmm`",
            "Size, MB",
            "Training, minutes",
            "Memory, GB",
            "Decoding, times real time",
        ],
        rows,
    )


def print_best(runs: dict[tuple, Path]) -> None:
    seeds = [runs["an4", "best", seed] if seed else runs["an4", "best"] for seed in SEEDS]
    parts = [(f"AN4, seed {seed}", "an4", [run]) for seed, run in enumerate(seeds)] + [
        ("AN4, mean", "an4", seeds)
    ]
    parts += [
        ("AN4, other split", "an4-fold", [runs["an4-fold", "best"]]),
        ("Prompts", "prompts", [runs["prompts", "best"]]),
    ]
    rows = []
    for name, split, own in parts:
        group_of = str if split == "prompts" else speaker_of
        control = errors_by_group([runs[split, "hmm"]] * len(own), group_of)
        first, errors = (errors_by_group(own, group_of, kind) for kind in ("first_pass", "hyp"))
        confidence = np.mean([metrics(run).get("confidence_nce", np.nan) for run in own])
        rows.append(
            [
                name,
                error_rate(control),
                error_rate(first),
                error_interval(errors),
                relative_cut(errors, control),
                f"{confidence:.2f}",
            ]
        )
    print_table(["Test set", "`hmm`", "First pass", "`best`", "Saved against `hmm`", "Confidence NCE"], rows)


def main() -> None:
    parser = table_parser(__doc__, "results", ("an4", "prompts"))
    options = parser.parse_args()
    if not (options.an4 and options.prompts):
        parser.error("give both --an4 and --prompts")
    jobs: list[tuple] = [
        ("prompts", "hmm"),
        ("prompts", "best"),
        ("an4", "best"),
    ]
    jobs += [("an4-fold", "best"), ("an4-fold", "hmm"), *(("an4", "best", seed) for seed in SEEDS[1:])]
    runs = run_jobs(train, jobs + [("an4", system) for system in SYSTEMS if system != "best"], options)
    runs |= run_jobs(train, [("an4", f"{name}+mmi") for name in reversed(FINE_TUNED)], options)
    torch.set_num_threads(1)
    print_models(runs, options.an4)
    tiers = metrics(runs["an4", "neural_articulatory"])
    for key in ("tiers", "consistent_tiers"):
        print(
            f"\nMean accuracy of the network's {key}: {np.mean([one['accuracy'] for one in tiers[key].values()]):.1f}"
        )
    print()
    print_best(runs)
    print(f"\nSeed 0, with each recording alone: {error_alone(runs['an4', 'best'], options.an4)}")


if __name__ == "__main__":
    main()
