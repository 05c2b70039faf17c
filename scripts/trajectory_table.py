"""Rebuild the table of speaker-dependent, multi-speaker and environment models in docs/trajectory.md.

    python scripts/trajectory_table.py --fsdd DIR --an4 DIR [--output runs/trajectory-table] [--jobs 2]

As in the paper, the test speakers were heard in training, there is noise throughout, and no recording is normalised by
itself. The multi-speaker control is sized to have about as many Gaussians as the model with environments. Finished runs
in the output folder are used again.
"""

from argparse import Namespace
from pathlib import Path

from an4_splits import speaker_of, with_seen_speakers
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
from omegaconf import OmegaConf

from artasr.data import read_corpus

SNR_DB = {"an4": 15, "fsdd": 0}  # at 15 dB, FSDD has too few errors to tell systems apart
SETTINGS = {"The paper's": "trajectory_paper", "Default": "trajectory"}
ENVIRONMENTS = 4


def train(options: Namespace, corpus: str, experiment: str, name: str, *overrides: str) -> Path:
    return run_once(
        options.output / corpus / experiment / name,
        *("train", f"experiment={experiment}", *options.data[corpus], *overrides),
        *("normalisation.scope=corpus", f"noise.snr_db={SNR_DB[corpus]}"),
    )


def train_own(options: Namespace, corpus: str, experiment: str, speaker: str) -> Path:
    return train(options, corpus, experiment, speaker, "model.environments=1", f"speaker={speaker}")


def train_pair(options: Namespace, corpus: str, experiment: str) -> tuple[Path, Path]:
    """Give the runs of the control and of the model with environments.

    Environments end with more Gaussians than one model of the same settings, so the control is trained again, larger.
    """
    plain, clustered = (
        train(options, corpus, experiment, f"environments-{count}", f"model.environments={count}")
        for count in (1, ENVIRONMENTS)
    )
    segments = OmegaConf.load(plain / "config.yaml").model.segments_per_trajectory
    segments *= metrics(plain)["densities"] / metrics(clustered)["densities"]
    sized = ["model.environments=1", f"model.segments_per_trajectory={segments:.1f}"]
    return train(options, corpus, experiment, "matched", *sized), clustered


def main() -> None:
    parser = table_parser(__doc__, "trajectory", SNR_DB)
    options = parser.parse_args()
    corpora, options.data, speakers = given_corpora(parser, options, SNR_DB), {}, {}
    if options.an4:  # whose speakers each say too little for a model of their own
        options.data["an4"] = with_seen_speakers(options.an4, options.output / "an4/corpus")
    if options.fsdd:
        options.data["fsdd"] = ["data=fsdd", f"data.root={options.fsdd}"]
        speakers["fsdd"] = sorted({one.speaker for one in read_corpus("fsdd", options.fsdd).test})
    jobs = [(corpus, experiment) for corpus in corpora for experiment in SETTINGS.values()]
    pairs, rows = run_jobs(train_pair, jobs, options), []
    runs = run_jobs(train_own, [(*job, one) for job in jobs for one in speakers.get(job[0], ())], options)
    for corpus in corpora:
        for setting, experiment in SETTINGS.items():
            group_of = speaker_of if corpus == "an4" else str  # six speakers are too few to resample
            pair = pairs[corpus, experiment]
            plain, clustered = (errors_by_group([run], group_of) for run in pair)
            own = [runs[corpus, experiment, speaker] for speaker in speakers.get(corpus, ())]
            rows.append(
                [
                    *(f"{corpus.upper()}, {SNR_DB[corpus]} dB", setting),
                    error_rate(errors_by_group(own, group_of)) if own else "",
                    *(error_rate(plain), error_rate(clustered), relative_cut(clustered, plain)),
                    " / ".join(str(metrics(run)["densities"]) for run in pair),
                ]
            )
    systems = ["Speaker-dependent", "Multi-speaker", "Four environments"]
    print_table(["Corpus", "Setting", *systems, "Errors saved", "Gaussians"], rows)


if __name__ == "__main__":
    main()
