"""Rebuild the table of single-band, synchronous and asynchronous models in docs/asynchronous.md.

    python scripts/asynchronous_table.py --an4 DIR --prompts DIR [--output runs/asynchronous-table] [--jobs 2]

Every utterance is tested once, over five folds. Finished runs in the output folder are used again.
"""

import itertools
from argparse import Namespace
from pathlib import Path

from an4_splits import speaker_of
from experiments import (
    error_rate,
    errors_by_group,
    given_corpora,
    metrics,
    print_table,
    relative_cut,
    run_jobs,
    run_once,
    table_parser,
)

FOLDS = 5
# One band, two in step, those with as many Gaussians as the last, and two that drift. Tied states add no Gaussians.
SETTINGS = {
    "default": ("single_band", "synchronous", "synchronous", "asynchronous"),
    "paper": ("single_band_paper", "synchronous_paper", "synchronous_matched", "asynchronous_paper"),
}
NOISE = ["noise.snr_db=10", "noise.low_hz=4500"]
WEIGHTS = "stream_weights=[1,0.25]"
CORPORA = {
    "an4": (["data=an4"], speaker_of),  # speakers are resampled
    "prompts": (
        ["data=folder", "data.language_model=loop", "data.unknown_words=skip"],
        lambda name: name,
    ),  # it has only one
}


def train_and_test(options: Namespace, corpus: str, experiment: str, fold: int) -> dict[str, Path]:
    data = [*CORPORA[corpus][0], f"data.root={getattr(options, corpus)}", f"fold={fold}"]
    run = run_once(
        options.output / corpus / experiment / str(fold), "train", f"experiment={experiment}", *data
    )
    noisy = weighted = run_once(run / "noisy", "evaluate", run, *NOISE)
    if not experiment.startswith("single_band"):  # which has no band to discount
        weighted = run_once(run / "weighted", "evaluate", run, *NOISE, WEIGHTS)
    return {"clean": run, "noisy": noisy, "weighted": weighted}


def main() -> None:
    parser = table_parser(__doc__, "asynchronous", CORPORA)
    options = parser.parse_args()
    corpora = given_corpora(parser, options, CORPORA)
    experiments = dict.fromkeys(itertools.chain(*SETTINGS.values()))
    folders = run_jobs(train_and_test, list(itertools.product(corpora, experiments, range(FOLDS))), options)

    rows = []
    for corpus, setting, condition in itertools.product(corpora, SETTINGS, ("clean", "noisy", "weighted")):
        single, together, matched, apart = (
            errors_by_group(
                (folders[corpus, experiment, fold][condition] for fold in range(FOLDS)),
                CORPORA[corpus][1],
            )
            for experiment in SETTINGS[setting]
        )
        rates = map(error_rate, (single, together, matched, apart))
        rows.append(
            [
                corpus,
                setting,
                condition,
                *rates,
                relative_cut(together, single),
                relative_cut(apart, matched),
            ]
        )
    header = [
        "Single band",
        "Synchronous",
        "With equal Gaussians",
        "Asynchronous",
        "Errors saved by two bands",
        "Errors saved by asynchrony",
    ]
    print_table(["Corpus", "Setting", "Test audio", *header], rows)
    for corpus, experiment in itertools.product(corpora, experiments):
        print(
            f"{corpus}, {experiment}: {metrics(folders[corpus, experiment, 0]['clean'])['densities']} Gaussians"
        )


if __name__ == "__main__":
    main()
