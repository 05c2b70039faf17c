"""Rebuild the figures of docs/built-in-models.md and docs/adapting.md.

    python scripts/built_in_table.py --corpora DIR [--parts PART...]

DIR holds timit-sample, voxangeles, librispeech-slice and prompts. The part `words` needs pocketsphinx.
"""

import csv
import shutil
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr
from io import StringIO
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import torch
from experiments import print_table, run_jobs, table_parser
from reference_boundaries import copy_as_corrected, copy_joined, copy_without_times, labels_of

import artasr
from artasr.cli.main import main as artasr_command
from artasr.data import read_corpus
from artasr.data.degradation import over_telephone
from artasr.evaluation import boundary_errors, count_errors
from artasr.formats.audio import read_audio
from artasr.formats.fit_tables import FIT_TABLE
from artasr.formats.words import split_words

Row = tuple[str, str]


def halves(corpus: Path) -> tuple[list[str], list[str]]:
    """Give the speakers or languages on which a few settings were chosen, and the others."""
    names = sorted(path.name for path in corpus.iterdir() if path.is_dir())
    return names[::2], names[1::2]


def aligned(model: object, folder: Path, *flags: str) -> Path:
    shutil.rmtree(output := folder.with_name(f"{folder.name}-aligned"), ignore_errors=True)
    with redirect_stderr(messages := StringIO()):
        if artasr_command(["align", str(model), str(folder), "--output", str(output), *flags]):
            raise SystemExit(messages.getvalue())
    return output


def errors(corpus: Path, output: Path, speakers: Sequence[str] | None = None) -> str:
    """Word the boundary errors of all the alignments, or of some speakers'."""
    with redirect_stderr(StringIO()):
        found = [artasr.compare(corpus / name, output / name) for name in speakers or chain(*halves(corpus))]

    def mean(tier: str, key: str) -> float:
        return np.average(
            [own[tier][key] for own in found], weights=[own[tier]["boundaries"] for own in found]
        )

    return (
        f"phones {mean('phones', 'mean_ms'):.1f} ms, {mean('phones', 'within_20_ms'):.0f}% within 20 ms; "
        f"words {mean('words', 'mean_ms'):.1f} ms; {sum(own['recordings'] for own in found)} files"
    )


def by_class(title: str, corpus: Path, output: Path) -> Iterator[Row]:
    for name, own in artasr.compare(corpus, output)["classes"].items():
        yield (
            f"{title}, {name}",
            f"{own['mean_ms']:.1f} ms, bias {own['bias_ms']:+.1f} ms, of {own['boundaries']}",
        )


def changed(name: str, path: Path, **arguments: Any) -> Path:
    """Save a built-in model with the same weights and other settings."""
    recogniser = artasr.load(name)
    model = recogniser.model.rebuilt(**arguments)
    model.load_state_dict(recogniser.model.state_dict())
    artasr.save(recogniser.with_model(model), path)
    return path


def measure_timit(options: Namespace) -> Iterator[Row]:
    corpus = options.corpora / "timit-sample"
    folder = copy_without_times(corpus, options.output / "timit")
    output = aligned("english", folder)
    yield "TIMIT", errors(corpus, output)
    yield "TIMIT, the speakers who chose no setting", errors(corpus, output, halves(corpus)[1])
    yield from by_class("TIMIT", corpus, output)
    yield "TIMIT, each file alone", errors(corpus, aligned("english", folder, "--alone"))

    model, paths = (
        artasr.load("english"),
        [path for path in sorted(corpus.glob("*/*.flac")) if path.stem[:2] != "sa"],
    )
    texts, speakers = (
        [[word.label for word in labels_of(path).words] for path in paths],
        [path.parent.name for path in paths],
    )

    def pairs(recordings: Sequence[Any]) -> np.ndarray:
        """Give each boundary's error and uncertainty, in ms."""
        return 1000 * np.array(
            [
                (abs(error.seconds), dict(found.boundary_spreads).get(error.found, np.nan))
                for path, found in zip(
                    paths, model.align_all(recordings, texts, speakers=speakers), strict=True
                )
                for error in boundary_errors(labels_of(path).phones, found.phones)
            ]
        )

    found = pairs(paths)
    found = found[np.isfinite(found[:, 1])]
    for quarter in np.array_split(found[found[:, 1].argsort(kind="stable")], 4):
        yield (
            f"TIMIT, an uncertainty of {quarter[0, 1]:.1f} to {quarter[-1, 1]:.1f} ms",
            f"{quarter[:, 0].mean():.1f} ms",
        )
    yield "TIMIT, errors within twice the uncertainty", f"{np.mean(found[:, 0] <= 2 * found[:, 1]):.0%}"
    yield (
        "TIMIT through a telephone line, phones",
        f"{pairs(list(map(telephoned, paths)))[:, 0].mean():.1f} ms",
    )
    model.fine_times = False
    yield "TIMIT with Viterbi's boundaries, phones", f"{pairs(paths)[:, 0].mean():.1f} ms"


def measure_voxangeles(options: Namespace) -> Iterator[Row]:
    corpus, control = options.corpora / "voxangeles", options.output / "control.ckpt"
    folder = copy_without_times(corpus, options.output / "voxangeles")
    output = aligned("ipa", folder)
    yield "VoxAngeles", errors(corpus, output)
    yield "VoxAngeles, the languages that chose no setting", errors(corpus, output, halves(corpus)[1])
    yield from by_class("VoxAngeles", corpus, output)
    with (output / FIT_TABLE).open(encoding="utf-8-sig", newline="") as file:
        yield "VoxAngeles, warnings", f"{np.mean([bool(row['doubts']) for row in csv.DictReader(file)]):.1%}"
    joined, references = copy_joined(corpus, options.output / "joined")
    yield "VoxAngeles, one file for each language", errors(references, aligned("ipa", joined))
    yield "VoxAngeles, each file alone", errors(corpus, aligned("ipa", folder, "--alone"))
    for name, arguments in (
        ("the nearest English phone", {"phone_weight": 1}),
        ("no adaptation", {"adapts": False}),
        ("the nearest English phone, and no adaptation", {"phone_weight": 1, "adapts": False}),
    ):
        yield f"VoxAngeles with {name}", errors(corpus, aligned(changed("ipa", control, **arguments), folder))


def telephoned(path: Path) -> tuple[torch.Tensor, int]:
    waveform, rate = read_audio(path)
    return torch.from_numpy(over_telephone(waveform.numpy(), rate)), rate


def measure_words(options: Namespace) -> Iterator[Row]:
    import pocketsphinx
    from benchmark_search import sphinx_text

    model, sphinx = artasr.load("english"), pocketsphinx.Decoder(samprate=16000, loglevel="FATAL")
    books = read_corpus("librispeech", options.corpora / "librispeech-slice", train=[], test="dev-clean").test
    prompts = read_corpus("folder", options.corpora / "prompts").test
    for name, utterances, read in (
        ("LibriSpeech", books, read_audio),
        ("LibriSpeech through a telephone line", books, telephoned),
        ("Prompts", prompts, read_audio),
    ):
        recordings = [read(one.audio) for one in utterances]
        said = [[word.lower() for word in split_words(str(one.text), model.lexicon)] for one in utterances]
        systems = {
            "english": [
                one.text
                for one in model.transcribe_all(recordings, speakers=[one.speaker for one in utterances])
            ],
            "each file alone": [one.text for one in model.transcribe_all(recordings)],
        }
        if not options.without_peer:
            samples = (
                (32767 * waveform.clamp(-1, 1)).round().short().numpy().tobytes()
                for waveform, _ in recordings
            )
            systems["PocketSphinx"] = [sphinx_text(sphinx, data) for data in samples]
        for system, texts in systems.items():
            yield (
                f"{name}, {system}",
                f"{count_errors(said, [text.lower().split() for text in texts]).rate:.1f}%",
            )


def measure_conventions(options: Namespace) -> Iterator[Row]:
    corpus, work = options.corpora / "timit-sample", options.output / "conventions"
    shutil.rmtree(work, ignore_errors=True)
    women, men = halves(corpus)
    speakers = sorted([*women, *men])
    for number, (title, tested) in enumerate(
        (("men", men), ("women", women), ("regions 5 and 7", speakers[4:]), ("regions 1 and 3", speakers[:4]))
    ):
        taught, models = sorted(set(speakers) - set(tested)), {"before": "english"}
        folder = copy_without_times(corpus, work / f"tested-{number}", tested)
        for name, copy in (("transcripts", copy_without_times), ("boundaries", copy_as_corrected)):
            models[f"with the others' {name}"] = model = str(work / f"{name}-{number}.ckpt")
            artasr.adapt("english", copy(corpus, work / f"{name}-{number}", taught), output=model)
        for name, model in models.items():
            output = aligned(model, folder)
            yield f"TIMIT's {title}, {name}", errors(corpus, output, tested)
            if tested not in (men, women):
                yield f"The men of {title}, {name}", errors(corpus, output, sorted(set(tested) & set(men)))


def measure_adapting(options: Namespace) -> Iterator[Row]:
    prompts, model = options.corpora / "prompts", options.output / "prompts.ckpt"
    test = "data=folder", f"data.root={prompts}"
    yield "Prompts, before", f"{artasr.evaluate('english', *test)['wer']:.1f}%"
    for name, overrides in (("the language model alone", ["adapt.epochs=0"]), ("everything", [])):
        artasr.adapt("english", prompts / "train", *overrides, output=model, overwrite=True)
        yield f"Prompts, with {name} adapted", f"{artasr.evaluate(model, *test)['wer']:.1f}%"


PARTS = {
    "timit": measure_timit,
    "voxangeles": measure_voxangeles,
    "words": measure_words,
    "conventions": measure_conventions,
    "adapting": measure_adapting,
}


def rows_of(options: Namespace, part: str) -> list[Row]:
    return list(PARTS[part](options))


def main() -> None:
    parser = table_parser(__doc__, "built-in", ())
    parser.add_argument("--corpora", type=Path, required=True, metavar="DIR")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--without-peer", action="store_true", help="leave PocketSphinx out")
    options = parser.parse_args()
    rows = run_jobs(rows_of, [(part,) for part in options.parts], options)
    print_table(["Measure", "Result"], (list(row) for own in rows.values() for row in own))


if __name__ == "__main__":
    main()
