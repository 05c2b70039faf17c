"""Rebuild the table of speaker-dependent, multi-speaker and environment models in docs/trajectory.md.

    python scripts/trajectory_table.py --fsdd DIR --an4 DIR [--output runs/trajectory-table] [--jobs 2]

Finished runs in the output folder are used again.
"""

import json
from argparse import Namespace
from pathlib import Path

import numpy as np
from experiments import (
    error_rate,
    errors_by_group,
    given_corpora,
    print_table,
    relative_cut,
    run_jobs,
    run_once,
    table_parser,
)
from scipy.stats import binomtest

from artasr.data.layouts import read_from_disk

CORPORA = ("an4", "fsdd")
CONDITIONS = {"an4": ["clean"], "fsdd": ["clean", "15 dB"]}
SYSTEMS = {"Speaker-dependent": 1, "Multi-speaker": 1, "Four environments": 4}


def train(options: Namespace, corpus: str, condition: str, system: str, speaker: str) -> Path:
    return run_once(
        options.output / corpus / condition.replace(" ", "") / (speaker or f"environments-{SYSTEMS[system]}"),
        "train",
        "experiment=trajectory",
        f"data={corpus}",
        f"data.root={getattr(options, corpus)}",
        f"model.environments={SYSTEMS[system]}",
        f"speaker={speaker or 'null'}",
        f"noise.snr_db={'null' if condition == 'clean' else condition.split()[0]}",
    )


def report(corpus: str, speaker_of: dict[str, str], runs: dict[str, list[Path]]) -> None:
    def metrics(run: Path) -> dict:
        return json.loads((run / "metrics.json").read_text())

    def with_interval(groups: np.ndarray) -> str:
        low, high = binomtest(*map(int, groups.sum(0))).proportion_ci(method="wilson")
        return f"{error_rate(groups)} ({100 * low:.1f} to {100 * high:.1f})"

    errors = [errors_by_group(own, speaker_of.get) for own in runs.values()]
    shares = metrics(runs["Four environments"][0])["environments"]
    rows = [
        [speaker, *(error_rate(one[row, None]) for one in errors), " / ".join(f"{n:.0f}" for n in counts)]
        for row, (speaker, counts) in enumerate(shares["by_speaker"].items())
    ]
    rows.append(["All", *map(with_interval, errors), ""])
    rows.append(
        ["Densities", *(str(sum(metrics(run)["densities"] for run in own)) for own in runs.values()), ""]
    )
    print_table([corpus, *runs, "Utterances in each environment"], rows)
    system, control = (errors_by_group(runs[name], str) for name in ("Four environments", "Multi-speaker"))
    print(
        f"\nErrors saved by environments: {relative_cut(system, control)}. By gender: {shares['by_gender']}\n"
    )


def main() -> None:
    parser = table_parser(__doc__, "trajectory", CORPORA)
    options = parser.parse_args()
    corpora = given_corpora(parser, options, CORPORA)
    speaker_of = {
        corpus: {
            one.name: one.speaker for one in read_from_disk(corpus, getattr(options, corpus), url="").test
        }
        for corpus in corpora
    }
    jobs = [
        (corpus, condition, system, speaker)
        for corpus in corpora
        for condition in CONDITIONS[corpus]
        for system in SYSTEMS
        if system != "Speaker-dependent" or corpus == "fsdd"  # AN4's test speakers are new
        for speaker in (sorted(set(speaker_of[corpus].values())) if system == "Speaker-dependent" else [""])
    ]
    folders = run_jobs(train, jobs, options)
    for corpus, condition in dict.fromkeys(job[:2] for job in jobs):
        runs: dict[str, list[Path]] = {}
        for job in (job for job in jobs if job[:2] == (corpus, condition)):
            runs.setdefault(job[2], []).append(folders[job])
        report(f"{corpus.upper()}, {condition}", speaker_of[corpus], runs)


if __name__ == "__main__":
    main()
