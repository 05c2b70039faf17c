"""Rebuild the tables on AN4 in docs/learned-forms.md.

    python scripts/learned_table.py --an4 DIR [--only TABLE...] [--output runs/learned-table] [--jobs 2]

Every utterance is tested once, over five folds. Finished runs in the output folder are used again.
"""

import itertools
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from an4_splits import speaker_of, with_minutes
from experiments import (
    error_interval,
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

import artasr
from artasr.data import read_corpus
from artasr.data.reading import with_test_fold
from artasr.evaluation.error_rates import count_errors

FOLDS = range(5)  # settings were chosen on the first
FORMS = [f"{name}_neural" for name in ("continuity", "tiers", "production", "trajectory", "asynchronous")]
NO_ENVIRONMENT = ["experiment=trajectory_neural", "model.environment_rank=0"]
SYSTEMS = {
    **{form: [f"experiment={form}"] for form in FORMS},
    "full_band": ["experiment=asynchronous_neural", "model.bands=1", "model.encoder.width=216"],
    "no_environment": NO_ENVIRONMENT,
    "speaker_cmvn": [*NO_ENVIRONMENT, "normalisation.scope=speaker"],
    "tiers_in_minutes": ["experiment=tiers_neural"],
    "phones_in_minutes": [
        "experiment=neural",
        "model.encoder.stride=2",
        "aligner.fine_times=true",
        "neural.cross_entropy_weight=0.3",
        "neural.epochs=34",
    ],
}
UNSEEN_NOISES = ("gaussian", "bursts", "siren")
NOISES = (*UNSEEN_NOISES, "babble")  # which is like the reversed speech that training puts into a band
SNRS_DB = (10, 0, -10)
MINUTES = 5
# Pairs of letters that differ on one tier, in their consonant or their vowel.
MISTYPINGS = {
    "voicing": ("b p", "d t", "c z"),
    "place": ("b d", "p t", "m n", "f s"),
    "manner": ("d z", "t c"),
}


def train(options: Namespace, system: str, fold: int) -> Path:
    data = ["data=an4", f"data.root={options.an4}", f"fold={fold}"]
    if system.endswith("in_minutes"):
        data = with_minutes(options.an4, options.output / system / f"corpus-{fold}", fold, MINUTES)
    return run_once(options.output / system / str(fold), "train", *SYSTEMS[system], *data)


def in_noise(options: Namespace, system: str, fold: int) -> dict[tuple[str, int], Path]:
    """Test with each kind and level of noise, in a band that is drawn anew for each recording."""
    run = train(options, system, fold)
    return {
        (kind, snr): run_once(
            run / f"{kind}-{snr}dB",
            *("evaluate", run, "noise.band_share=0.2", f"noise.kind={kind}", f"noise.snr_db={snr}"),
            "report=false",
        )
        for kind, snr in itertools.product(NOISES, SNRS_DB)
    }


def each_alone(options: Namespace, system: str, fold: int) -> dict[str, np.ndarray]:
    """Give each test speaker's errors and words, with no recording known to share a speaker with another."""
    model, totals = artasr.load(train(options, system, fold)), defaultdict(int)
    test = with_test_fold(read_corpus("an4", options.an4), fold, len(FOLDS)).test
    for utterance, found in zip(test, model.transcribe_all([one.audio for one in test]), strict=True):
        words = [model.lexicon.spelling(word) for word in utterance.words(model.lexicon)]
        totals[utterance.speaker] += np.array(
            [count_errors([words], [found.text.split()]).errors, len(words)]
        )
    return dict(totals)


def blamed_tiers(options: Namespace, system: str, fold: int) -> list[tuple[str, str]]:
    """Mistype one letter in each test transcript that has a fitting one. Give the tier at fault, and the one blamed."""
    model, blamed = artasr.load(train(options, system, fold)), []
    pairs = [
        (tier, *order)
        for tier, own in MISTYPINGS.items()
        for pair in own
        for order in (pair.split(), pair.split()[::-1])
    ]
    for number, utterance in enumerate(
        with_test_fold(read_corpus("an4", options.an4), fold, len(FOLDS)).test
    ):
        words = [word.lower() for word in utterance.words(model.lexicon)]
        if fitting := [pair for pair in pairs if pair[1] in words]:
            tier, said, typed = fitting[number % len(fitting)]
            words[place := words.index(said)] = typed
            blamed.append((tier, model.misfits(utterance.audio, words)[place].changes[0].articulator))
    return blamed


def by_fold(options: Namespace, work: Callable, systems: Sequence[str]) -> dict[str, list]:
    found = run_jobs(work, [(system, fold) for system in systems for fold in FOLDS], options)
    return {system: [found[system, fold] for fold in FOLDS] for system in systems}


def print_forms(options: Namespace) -> None:
    rows = [
        [
            f"`{form}`",
            error_interval(errors_by_group(runs, speaker_of)),
            error_rate(errors_by_group(runs[1:], speaker_of)),
            f"{np.median([metrics(run)['seconds'] for run in runs]) / 60:.0f}",
        ]
        for form, runs in by_fold(options, train, FORMS).items()
    ]
    first, second = (
        errors_by_group((train(options, "production_neural", fold) for fold in FOLDS), speaker_of, kind)
        for kind in ("first_pass", "hyp")
    )
    print_table(["Experiment", "Word error", "Without the first fold", "Minutes a fold"], rows)
    print(
        f"\nThe first pass of production_neural has {error_rate(first)}; it saves {relative_cut(second, first)}."
    )


def print_bands(options: Namespace) -> None:
    def compared(folders: Iterable[Iterable[Path]]) -> str:
        control, bands = (errors_by_group(own, speaker_of) for own in folders)
        return f"{error_rate(control)} to {error_rate(bands)}: {relative_cut(bands, control)}"

    def cell(kinds: Sequence[str], snr: int) -> str:
        return compared([fold[kind, snr] for fold in own for kind in kinds] for own in noisy.values())

    noisy = by_fold(options, in_noise, ["full_band", "asynchronous_neural"])
    kinds = {kind.title(): [kind] for kind in UNSEEN_NOISES}
    kinds |= {"Those three": UNSEEN_NOISES, "Babble": ["babble"]}
    rows = ([name, *(cell(own, snr) for snr in SNRS_DB)] for name, own in kinds.items())
    print_table(["Noise", *(f"{snr} dB" for snr in SNRS_DB)], rows)
    clean = [[train(options, system, fold) for fold in FOLDS] for system in noisy]
    sizes = [sum(part.numel() for part in artasr.load(own[0]).model.parameters()) for own in clean]
    print(f"\nWith no noise, {compared(clean)}. The parameters are {sizes[0]} and {sizes[1]}.")


def print_environments(options: Namespace) -> None:
    (folds,) = by_fold(options, each_alone, ["speaker_cmvn"]).values()
    alone = np.array([counts for _, counts in sorted(pair for fold in folds for pair in fold.items())])
    names = {
        "speaker_cmvn": "No environment; CMVN over all of a speaker's recordings",
        "no_environment": "No environment; the training corpus's CMVN",
        "trajectory_neural": "An environment from each recording; the training corpus's CMVN",
    }
    errors = {
        name: errors_by_group(runs, speaker_of) for name, runs in by_fold(options, train, list(names)).items()
    }
    rows = [[names[name], error_rate(own), relative_cut(own, alone)] for name, own in errors.items()]
    first = ["No environment; CMVN over each recording alone", error_rate(alone), ""]
    print_table(["System", "Word error", "Errors saved"], [first, *rows])
    print(
        f"\nThe environment alone saves {relative_cut(errors['trajectory_neural'], errors['no_environment'])}."
    )


def print_minutes(options: Namespace) -> None:
    runs = by_fold(options, train, ["phones_in_minutes", "tiers_in_minutes"])
    control, tiers = (errors_by_group(own, speaker_of) for own in runs.values())
    row = [str(MINUTES), error_rate(control), error_rate(tiers), relative_cut(tiers, control)]
    print_table(["Minutes", "Phones", "Tiers", "Errors saved"], [row])
    impossible = np.mean(
        [metrics(train(options, "tiers_neural", fold))["impossible_frames"] for fold in FOLDS]
    )
    print(f"\nTrained on all of a fold, the tiers make no phone in {impossible:.1f}% of the frames.")


def print_misfits(options: Namespace) -> None:
    (folds,) = by_fold(options, blamed_tiers, ["production_neural"]).values()
    right = {
        tier: [blamed == tier for fold in folds for true, blamed in fold if true == tier]
        for tier in MISTYPINGS
    }
    rows = ([tier, str(len(own)), f"{100 * np.mean(own):.0f}%"] for tier, own in right.items())
    print_table(["The tier at fault", "Letters", "Named first"], rows)


TABLES = {
    "bands": print_bands,
    "environments": print_environments,
    "forms": print_forms,
    "minutes": print_minutes,
    "misfits": print_misfits,
}


def main() -> None:
    parser = table_parser(__doc__, "learned", ["an4"])
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    options = parser.parse_args()
    given_corpora(parser, options, ["an4"])
    for name in options.only:
        TABLES[name](options)
        print(flush=True)


if __name__ == "__main__":
    main()
