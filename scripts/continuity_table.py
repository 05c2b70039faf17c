"""Rebuild the tables of measured articulators in docs/continuity.md and docs/production.md.

    python scripts/continuity_table.py --stem DIR [--encoder NAME] [--output runs/continuity-table] [--jobs 2]

DIR holds STEM-E2VA as a folder corpus. Finished runs in the output folder are used again.
"""

from argparse import Namespace

from experiments import given_corpora, metrics, print_table, run_jobs, run_once, table_parser

SPEAKERS = ("CXYF", "DPM")
MIDSAGITTAL = ["data.tracks.rate_hz=250", "data.tracks.columns=[0,2,6,8,24,26,30,32,36,38]"]
AUDIO_ALONE, LEARNED = "transcripts=ignored", ["experiment=continuity_neural", "encoder=huggingface"]
SYSTEMS = {
    "`continuity_paper`": ["experiment=continuity_paper", AUDIO_ALONE],
    "`continuity`": ["experiment=continuity", AUDIO_ALONE],
    "`continuity`, with phones": ["experiment=continuity"],
    "`continuity_neural`": [*LEARNED, AUDIO_ALONE],
    "`continuity_neural`, 12 dimensions": [*LEARNED, AUDIO_ALONE, "model.map_dimensions=12"],
    "`continuity_neural`, no cut-off": [*LEARNED, AUDIO_ALONE, "model.cutoff_hz=null"],
}
CORRELATIONS = {"paths": "Path", "principal_components": "Principal components", "supervised": "Supervised"}
PRODUCTION = {
    ("trajectory_error", "plain"): "Trajectories: plain",
    ("trajectory_error", "coarticulated"): "Co-articulated",
    ("spectral_error", "unit_mean"): "Spectra: unit's mean",
    ("spectral_error", "measured"): "From measured articulators",
    ("spectral_error", "synthesised"): "From synthesised ones",
}


def train(options: Namespace, system: str, speaker: str) -> dict:
    arguments = SYSTEMS.get(system, [f"experiment={system}"])
    encoder = [f"model.encoder.name={options.encoder}"] * ("encoder=huggingface" in arguments)
    data = ["data=folder", f"data.root={options.stem}", *MIDSAGITTAL, f"speaker={speaker}"]
    folder = options.output / "".join(filter(str.isalnum, system)) / speaker
    return metrics(run_once(folder, "train", *arguments, *encoder, *data))


def main() -> None:
    parser = table_parser(__doc__, "continuity", ["stem"])
    parser.add_argument("--encoder", default="openai/whisper-tiny", help="a folder or hub id")
    options = parser.parse_args()
    given_corpora(parser, options, ["stem"])
    found = run_jobs(
        train, [(system, one) for system in [*SYSTEMS, "production"] for one in SPEAKERS], options
    )

    def correlations(system: str, key: str) -> str:
        return " and ".join(f"{found[system, one]['articulators'][one][key]:.3f}" for one in SPEAKERS)

    rows = ([system, *(correlations(system, key) for key in CORRELATIONS)] for system in SYSTEMS)
    print_table(["Experiment", *CORRELATIONS.values()], rows)
    print()
    rows = (
        [one, *(f"{found['production', one][key][part]:.3f}" for key, part in PRODUCTION)] for one in SPEAKERS
    )
    print_table(["Speaker", *PRODUCTION.values()], rows)


if __name__ == "__main__":
    main()
