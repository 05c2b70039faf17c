"""Rebuild the table of context-independent, context-dependent and gender-dependent tiers in docs/tiers.md.

    python scripts/tiers_table.py [--output runs/tiers-table] data=an4 data.root=DIR [other overrides]

Finished runs in the output folder are used again.
"""

import argparse
import json
from pathlib import Path
from statistics import mean

from experiments import print_table, run_once

SYSTEMS = {"tiers_independent": "No context", "tiers_context": "Context", "tiers": "Context and gender"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--output", type=Path, default=Path("runs/tiers-table"))
    parser.add_argument("overrides", nargs="*")
    options = parser.parse_args()

    # One HMM chooses the phones for all, so that they are scored against the same references.
    hmm = run_once(
        options.output / "hmm", "train", *(one for one in options.overrides if not one.startswith("tiers."))
    )
    rows = []
    for experiment, system in SYSTEMS.items():
        run = run_once(
            options.output / experiment,
            "train",
            f"experiment={experiment}",
            f"init={hmm}",
            *options.overrides,
        )
        metrics = json.loads((run / "metrics.json").read_text())
        for key, figure, name in (
            ("tiers", "correct", "% correct"),
            ("tiers", "accuracy", "% accuracy"),
            ("consistent_tiers", "accuracy", "% accuracy, consistent"),
        ):
            values = [tier[figure] for tier in metrics[key].values()]
            rows.append([system, name, *(f"{value:.1f}" for value in [*values, mean(values)])])
        rows.append([system, "Models", *(str(tier["models"]) for tier in metrics["tiers"].values()), ""])
    print_table(["Units", "Figure", *metrics["tiers"], "Mean"], rows)


if __name__ == "__main__":
    main()
