"""Rebuild the table on LibriSpeech in docs/learned-forms.md.

    python scripts/librispeech_forms_table.py --librispeech DIR --text novels.txt [--encoder NAME] [--jobs 2]

Each learned form and each control is trained and tested by itself. Then `best` is trained on the same frozen encoder,
with all of them to rescore its lists, and its weights are fitted again for each. No model hears the development
speakers. Finished runs in the output folder are used again, and an interrupted one goes on.
"""

from argparse import Namespace
from pathlib import Path

import numpy as np
import torch
from experiments import (
    error_rate,
    errors_by_group,
    metrics,
    print_table,
    relative_cut,
    rescored,
    run_jobs,
    run_once,
    table_parser,
)

import artasr
from artasr.decoding.rescoring import LIST_SCORES

# A smaller head, fewer epochs and a narrower search than the defaults, so that eleven models cost a few hours.
HEAD = {"width": 192, "dilations": "[1,2]"}
SEARCH = [
    "decoding.beam=16",
    "decoding.max_active=1500",
    "decoding.max_word_ends=50",
    "decoding.acoustic_lookahead=0.8",
]
SMALL_BANDS = ["experiment=asynchronous_neural", "model.merger.width=192", "model.merger.dilations=[1,1,2]"]
# Each form, and then its control.
FIRST_PASSES = {
    "tiers": (
        ["experiment=tiers_neural"],
        [
            *(
                "experiment=neural",
                "model.encoder.stride=2",
                "model.subsampling=1",
                "aligner.fine_times=true",
            ),
            *("contexts.variants=1", "mmi.order=2", "neural.cross_entropy_weight=0.3"),
        ],
    ),
    "trajectory": (
        ["experiment=trajectory_neural"],
        ["experiment=trajectory_neural", "model.environment_rank=0"],
    ),
    "asynchronous": (
        SMALL_BANDS,
        [*SMALL_BANDS, "model.bands=1", "model.encoder.width=224", "model.encoder.gated_width=256"],
    ),
    "continuity": (
        ["experiment=continuity_neural"],
        ["experiment=continuity_neural", "model.cutoff_hz=null"],
    ),
}
SIDES = ("form", "control")


def speaker_of(name: str) -> str:
    return name.replace("/", "-").split("-")[-3]


def encoder_settings(options: Namespace) -> list[str]:
    head = [f"model.encoder.{key}={value}" for key, value in HEAD.items()]
    return ["encoder=huggingface", f"model.encoder.name={options.encoder}", "model.encoder.layers=-1", *head]


def train(options: Namespace, name: str, arguments: tuple[str, ...]) -> Path:
    data = ["data=librispeech", f"data.root={options.librispeech}", f"data.language_text={options.text}"]
    parts = [f"data.train={options.train}", f"data.test={options.test}"]
    shared = [
        f"neural.epochs={options.epochs}",
        "final_passes=0",
        "datamodule.validation_seconds=20",
        "report=false",
        *SEARCH,
    ]
    encoder = encoder_settings(options)
    if "asynchronous" in name:  # a pretrained encoder would run once for each band, so these learn their own
        encoder, shared[0] = ["neural.batch_frames=4000"], f"neural.epochs={2 * options.epochs}"
    return run_once(options.output / name, "train", *arguments, *encoder, *data, *parts, *shared)


def production_members(options: Namespace) -> list[str]:
    """Both rescore the first pass of `best`, and learn from its confusions."""
    settings = [
        *("experiment=production_neural", f"synthesis.epochs={options.epochs}", "contexts.variants=1"),
        *encoder_settings(options),
    ]
    return [
        f"+rescoring.members.production_{side}.{setting}"
        for side in SIDES
        for setting in [*settings, f"synthesis.model.articulatory={side == 'form'}"]
    ]


def main() -> None:
    parser = table_parser(__doc__, "librispeech-forms", ["librispeech"])
    parser.add_argument("--text", type=Path, required=True, help="the language model's text")
    parser.add_argument("--encoder", default="openai/whisper-tiny", help="a folder or hub id")
    parser.add_argument("--epochs", type=int, default=3)
    parser.add_argument("--train", default="train-clean-5")
    parser.add_argument("--test", default="dev-clean")
    options = parser.parse_args()
    if not options.librispeech:
        parser.error("give --librispeech")
    jobs = [
        (f"{name}_{side}", tuple(arguments))
        for name, pair in FIRST_PASSES.items()
        for side, arguments in zip(SIDES, pair, strict=True)
    ]
    runs = {job[0]: run for job, run in run_jobs(train, jobs, options).items()}
    stored = f"rescoring.models=[{','.join(map(repr, map(str, runs.values())))}]"
    best = train(
        options, "best", ("experiment=best", "rescoring.depth=50", stored, *production_members(options))
    )

    lists, scorers = torch.load(best / "lists.pt", weights_only=True), artasr.load(best).second_pass.scorers
    names = ["adapted", *(f"production_{side}" for side in SIDES), *runs]
    columns = {name: len(LIST_SCORES) + place for place, name in enumerate(names)}
    sizes = {
        name: sum(part.numel() for part in one.model.parameters())
        for name, one in zip(names, scorers, strict=True)
    }

    def with_scorers(*kept: str) -> np.ndarray:
        return rescored(lists, map(columns.get, kept), speaker_of)

    def alone(name: str) -> np.ndarray:
        return errors_by_group([runs[name]], speaker_of) if name in runs else with_scorers(name)

    def row(title: str, forms: list[str], controls: list[str]) -> list[str]:
        form, control = with_scorers("adapted", *forms), with_scorers("adapted", *controls)
        return [
            title,
            error_rate(form),
            relative_cut(form, plain),
            error_rate(control),
            relative_cut(form, control),
        ]

    pairs = {name: [f"{name}_{side}" for side in SIDES] for name in sorted([*FIRST_PASSES, "production"])}
    plain = with_scorers("adapted")
    print_table(
        ["Learned form", "Word error", "Its control's", "Errors saved", "Thousands of parameters"],
        (
            [
                f"`{name}_neural`",
                *(error_rate(alone(side)) for side in pair),
                relative_cut(*map(alone, pair)),
                " / ".join(f"{sizes[side] / 1000:.0f}" for side in pair),
            ]
            for name, pair in pairs.items()
        ),
    )
    print(f"\nThe reweighted first pass has {error_rate(with_scorers())}, and `best` {error_rate(plain)}.\n")
    rows = [row(f"`{name}_neural`", pair[:1], pair[1:]) for name, pair in pairs.items()]
    rows.append(row("All five", *map(list, zip(*pairs.values(), strict=True))))
    print_table(
        [
            "Added to `best`",
            "Word error",
            "Errors saved",
            "With the control in its place",
            "Saved against that",
        ],
        rows,
    )
    forms = map(columns.get, ["adapted", *(form for form, _ in pairs.values())])
    bound = rescored(lists | {"development": lists["test"]}, forms, speaker_of)
    print(
        f"\nAs bounds: all five with weights fitted on the test set have {error_rate(bound)}, "
        f"and each list's best string {metrics(best)['oracle']['wer']:.1f}."
    )


if __name__ == "__main__":
    main()
