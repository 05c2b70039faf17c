"""Rebuild the table of single-band, synchronous and asynchronous models in docs/asynchronous.md.

    python scripts/asynchronous_table.py --an4 DIR --prompts DIR [--output runs/asynchronous-table] [--jobs 2]

Every utterance is tested once, over five folds. Finished runs in the output folder are used again.
"""

import itertools
from argparse import Namespace
from pathlib import Path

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

FOLDS = 5
SYSTEMS = ("single_band", "synchronous", "asynchronous")
SETTINGS = {"default": "", "paper": "_paper"}
NOISE = ["noise.snr_db=10", "noise.low_hz=4500"]
WEIGHTS = "stream_weights=[1,0.25]"
CORPORA = {
    "an4": (["data=an4"], lambda name: name.split("-")[1]),  # speakers are resampled
    "prompts": (
        ["data=folder", "data.language_model=loop", "data.unknown_words=skip"],
        lambda name: name,
    ),  # it has only one
}


def train_and_test(options: Namespace, corpus: str, setting: str, system: str, fold: int) -> dict[str, Path]:
    experiment = system + SETTINGS[setting]
    data = [*CORPORA[corpus][0], f"data.root={getattr(options, corpus)}", f"fold={fold}"]
    run = run_once(
        options.output / corpus / experiment / str(fold), "train", f"experiment={experiment}", *data
    )
    noisy = weighted = run_once(run / "noisy", "evaluate", run, *NOISE)
    if system != "single_band":  # which has no band to discount
        weighted = run_once(run / "weighted", "evaluate", run, *NOISE, WEIGHTS)
    return {"clean": run, "noisy": noisy, "weighted": weighted}


def main() -> None:
    parser = table_parser(__doc__, "asynchronous", CORPORA)
    options = parser.parse_args()
    corpora = given_corpora(parser, options, CORPORA)
    folders = run_jobs(
        train_and_test, list(itertools.product(corpora, SETTINGS, SYSTEMS, range(FOLDS))), options
    )

    rows = []
    for corpus, setting, condition in itertools.product(corpora, SETTINGS, ("clean", "noisy", "weighted")):
        single, together, apart = (
            errors_by_group(
                (folders[corpus, setting, system, fold][condition] for fold in range(FOLDS)),
                CORPORA[corpus][1],
            )
            for system in SYSTEMS
        )
        rates = map(error_rate, (single, together, apart))
        rows.append(
            [
                corpus,
                setting,
                condition,
                *rates,
                relative_cut(together, single),
                relative_cut(apart, together),
            ]
        )
    header = [
        "Single band",
        "Synchronous",
        "Asynchronous",
        "Errors saved by two bands",
        "Errors saved by asynchrony",
    ]
    print_table(["Corpus", "Setting", "Test audio", *header], rows)


if __name__ == "__main__":
    main()
