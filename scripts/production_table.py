"""Rebuild the table of first-pass and rescored errors in docs/production.md.

    python scripts/production_table.py --an4 DIR --prompts DIR [--output runs/production-table] [--jobs 2]

AN4 is tested over five folds, and the prompts on their own test set. Finished runs in the output folder are used again.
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

SYSTEMS = {
    "production": "Default",
    "production_context": "Control: context alone",
    "production_means": "Each unit's mean alone",
    "production_paper": "The paper's",
}
CORPORA = {
    "an4": (["data=an4"], range(5), speaker_of),  # speakers are resampled
    "prompts": (["data=folder", "data.language_model=loop"], ["null"], lambda name: name),
}


def train(options: Namespace, corpus: str, fold: object, experiment: str) -> Path:
    data = [*CORPORA[corpus][0], f"data.root={getattr(options, corpus)}", f"fold={fold}"]
    folder = options.output / corpus / str(fold)
    # All systems rescore one first pass, which must not hear the development set.
    start = "final_passes=0" if experiment == "hmm" else f"init={folder / 'hmm'}"
    return run_once(folder / experiment, "train", f"experiment={experiment}", *data, start)


def main() -> None:
    parser = table_parser(__doc__, "production", CORPORA)
    options = parser.parse_args()
    parts = [
        (corpus, fold) for corpus in given_corpora(parser, options, CORPORA) for fold in CORPORA[corpus][1]
    ]
    run_jobs(train, [(*part, "hmm") for part in parts], options)
    folders = run_jobs(train, [(*part, system) for system in SYSTEMS for part in parts], options)

    rows = []
    for corpus, system in itertools.product(dict(parts), SYSTEMS):
        runs, controls = (
            [folders[corpus, fold, one] for fold in CORPORA[corpus][1]]
            for one in (system, "production_context")
        )
        before, after, control = (
            errors_by_group(own, CORPORA[corpus][2], kind)
            for own, kind in ((runs, "first_pass"), (runs, "hyp"), (controls, "hyp"))
        )
        found = list(map(metrics, runs))
        phones = [sum(one["first_pass"]["per"] for one in found), sum(one["per"] for one in found)]
        rows.append(
            [
                corpus,
                SYSTEMS[system],
                f"{error_rate(before)} to {error_rate(after)}",
                relative_cut(after, before),
                "" if system == "production_context" else relative_cut(after, control),
                " to ".join(f"{total / len(runs):.1f}" for total in phones),
            ]
        )
    print_table(
        ["Corpus", "Setting", "Word error", "Errors saved", "Saved against the control", "Phone error"], rows
    )


if __name__ == "__main__":
    main()
