"""Rebuild the table of correlations with measured articulators in docs/continuity.md.

    python scripts/continuity_table.py --stem DIR [--output runs/continuity-table] [--jobs 2]

DIR holds STEM-E2VA as a folder corpus. Finished runs in the output folder are used again.
"""

import json
from argparse import Namespace

from experiments import given_corpora, print_table, run_jobs, run_once, table_parser

SPEAKERS = ("CXYF", "DPM")
MIDSAGITTAL = ["data.tracks.rate_hz=250", "data.tracks.columns=[0,2,6,8,24,26,30,32,36,38]"]
SYSTEMS = {
    "The paper's method, audio alone": ["experiment=continuity_paper", "transcripts=ignored"],
    "Default, audio alone": ["experiment=continuity", "transcripts=ignored"],
    "Default, with model-labelled phones": ["experiment=continuity"],
}


def train(options: Namespace, system: str, speaker: str) -> dict[str, float]:
    data = ["data=folder", f"data.root={options.stem}", *MIDSAGITTAL, f"speaker={speaker}"]
    run = run_once(
        options.output / str(list(SYSTEMS).index(system)) / speaker, "train", *SYSTEMS[system], *data
    )
    return json.loads((run / "metrics.json").read_text())["articulators"][speaker]


def main() -> None:
    parser = table_parser(__doc__, "continuity", ["stem"])
    options = parser.parse_args()
    given_corpora(parser, options, ["stem"])
    found = run_jobs(train, [(system, speaker) for system in SYSTEMS for speaker in SPEAKERS], options)
    default = "Default, audio alone"
    rows = {
        "Control: smoothed cepstra": (default, "smoothed_cepstra"),
        "Supervised ridge": (default, "supervised"),
        **{system: (system, "paths") for system in SYSTEMS},
    }
    print_table(
        ["Path", *SPEAKERS],
        (
            [name, *(f"{found[system, speaker][key]:.3f}" for speaker in SPEAKERS)]
            for name, (system, key) in rows.items()
        ),
    )


if __name__ == "__main__":
    main()
