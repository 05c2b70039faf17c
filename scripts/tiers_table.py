"""Rebuild the table in docs/tiers.md: tiers by context and gender, beside recognised phones mapped to features.

    python scripts/tiers_table.py --an4 DIR [--output runs/tiers-table] [--jobs 2]

The control is the same recipe with one tier, whose values are the phones themselves. Finished runs in the output
folder are used again.
"""

import csv
from argparse import Namespace
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from experiments import given_corpora, metrics, print_table, relative_cut, run_jobs, run_once, table_parser

import artasr
from artasr.data import Utterance, read_corpus
from artasr.evaluation.error_rates import count_errors
from artasr.formats.feature_tables import phone_features
from artasr.formats.labels import Interval
from artasr.formats.transcripts import spoken_phones

SYSTEMS = {"tiers_independent": "No context", "tiers_context": "Context", "tiers": "Context and gender"}

Strings = dict[str, list[str]]  # an utterance's values on each tier


def train(options: Namespace, experiment: str, table: str) -> Path:
    data = ["data=an4", f"data.root={options.an4}"]
    if experiment == "hmm":
        return run_once(options.output / "hmm", "train", *data)
    # One HMM chooses the phones for all, so that they are scored against the same references.
    start = [f"experiment={experiment}", f"init={options.output / 'hmm'}"]
    own = [f"tiers.table={options.output / 'phones.csv'}"] * (table == "phones")
    return run_once(options.output / f"{experiment}-{table}", "train", *start, *data, *own)


def mapped(phones: Sequence[Interval], table: Mapping[str, Mapping[str, str]]) -> Strings:
    return {tier: [values[phone] for phone in spoken_phones(phones)] for tier, values in table.items()}


def errors_by_speaker(references: Mapping[Utterance, Strings], found: Sequence[Strings]) -> np.ndarray:
    """Give (speakers, tiers, 2) errors and reference labels."""
    totals: dict[str, np.ndarray] = defaultdict(int)
    for (utterance, reference), own in zip(references.items(), found, strict=True):
        counts = (count_errors([labels], [own[tier]]) for tier, labels in reference.items())
        totals[utterance.speaker] += np.array([(one.errors, one.reference) for one in counts])
    return np.array(list(totals.values()))


def main() -> None:
    parser = table_parser(__doc__, "tiers", ["an4"])
    options = parser.parse_args()
    given_corpora(parser, options, ["an4"])
    hmm, test = artasr.load(train(options, "hmm", "")), read_corpus("an4", options.an4).test
    phones, audio = hmm.lexicon.phones, [utterance.audio for utterance in test]
    with (options.output / "phones.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("phone", "identity"), *zip(phones, phones, strict=True)])
    runs = run_jobs(
        train, [(name, table) for name in reversed(SYSTEMS) for table in ("phones", "features")], options
    )

    table, rows = phone_features(phones), []
    aligned = hmm.align_all(audio, [utterance.words(hmm.lexicon) for utterance in test])
    references = {utterance: mapped(one.phones, table) for utterance, one in zip(test, aligned, strict=True)}

    def add_row(units: str, kind: str, errors: np.ndarray, *rest: str) -> None:
        accuracies = 100 - 100 * np.divide(*errors.sum(0).T)
        rows.append([units, kind, *(f"{value:.1f}" for value in [*accuracies, accuracies.mean()]), *rest])

    def models(run: Path) -> str:
        return str(sum(tier["models"] for tier in metrics(run)["tiers"].values()))

    for experiment, units in SYSTEMS.items():
        by_phones, by_features = (artasr.load(runs[experiment, table]) for table in ("phones", "features"))
        found = [mapped(by_phones.tiers(path).intervals["identity"], table) for path in audio]
        control = errors_by_speaker(references, found)
        add_row(units, "Control: mapped phones", control, models(runs[experiment, "phones"]), "")
        for kind, consistent in (("Independent tiers", False), ("Consistent tiers", True)):
            tiers = (by_features.tiers(path, consistent=consistent).intervals for path in audio)
            errors = errors_by_speaker(
                references, [{name: spoken_phones(own[name]) for name in own} for own in tiers]
            )
            add_row(
                units,
                kind,
                errors,
                models(runs[experiment, "features"]),
                relative_cut(errors.sum(1), control.sum(1)),
            )
    words = [mapped(one.phones, table) for one in hmm.transcribe_all(audio)]
    add_row(
        "No context", "The HMM's words, mapped", errors_by_speaker(references, words), str(len(phones)), ""
    )
    print_table(["Units", "System", *table, "Mean", "Models", "Errors saved"], rows)


if __name__ == "__main__":
    main()
