"""Rebuild the figures of docs/alignment.md.

    python scripts/alignment_table.py --corpora DIR [--parts PART...] [--seed 0] [--output runs/alignment-table]

DIR holds an4, prompts, timit-sample and voxangeles. Finished runs in the output folder are used again.
"""

import csv
import random
import shutil
from argparse import Namespace
from collections.abc import Iterator
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import interviews
import numpy as np
import reference_boundaries
import soundfile
from experiments import print_table, run_jobs, run_once, table_parser

import artasr
from artasr.cli.main import main as artasr_command
from artasr.data.corpus import Utterance
from artasr.data.layouts import read_from_disk
from artasr.formats.textgrids import read_textgrid

Row = tuple[str, str]  # what was measured, and its figure
_SHORT_INTERVIEWS = 5
_SHUFFLES = 5


def align(run: Path, folder: Path, output: Path) -> Path:
    shutil.rmtree(output, ignore_errors=True)
    with redirect_stderr(StringIO()):
        artasr_command(["align", str(run), str(folder), "--output", str(output)])
    return output


def an4(options: Namespace) -> tuple[list[Utterance], list[Utterance]]:
    corpus = read_from_disk("an4", options.corpora / "an4", url="")
    return corpus.train, corpus.test


def an4_run(options: Namespace) -> Path:
    return run_once(options.output / "an4", "train", "data=an4", f"data.root={options.corpora / 'an4'}")


def folder_run(folder: Path, *overrides: str) -> Path:
    return run_once(
        folder.with_name(f"{folder.name}-run"), "train", "data=folder", f"data.root={folder}", *overrides
    )


def write_recording(folder: Path, utterance: Utterance, samples: np.ndarray, rate: int, text: str) -> Path:
    (path := folder / utterance.speaker / f"{utterance.name}.flac").parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate)
    path.with_suffix(".txt").write_text(text)
    return path


def measure_interviews(options: Namespace) -> Iterator[Row]:
    """Pairs of AN4's test speakers, with a tenth of their speech overlapping."""
    run, utterances = an4_run(options), an4(options)[1]
    speakers = sorted({one.speaker for one in utterances})
    random.Random(options.seed).shuffle(speakers)
    voices = [[(one.audio, one.text) for one in utterances if one.speaker == name] for name in speakers]
    model, cases = artasr.load(run), [*((form, False) for form in interviews.FORMATS), ("textgrid", True)]
    for length, seconds, count in (("20 s", 20, _SHORT_INTERVIEWS), ("20 minutes", 1200, 1)):
        errors = {case: [] for case in cases}
        for pair in range(count):
            channels, turns = interviews.make_interview(
                model, voices[2 * pair :][:2], seconds, seed=options.seed
            )
            for form, is_stereo in cases:
                shutil.rmtree(folder := options.output / "interview", ignore_errors=True)
                interviews.write_interview(folder, form, channels, turns, is_stereo)
                tiers = read_textgrid(align(run, folder, folder / "aligned") / f"{form}.TextGrid")
                errors[form, is_stereo].append(interviews.boundary_errors(turns, tiers))
        for (form, is_stereo), own in errors.items():
            near, least = np.mean(np.concatenate(own) < 0.0301), min(np.mean(one < 0.0301) for one in own)
            yield (
                f"Interview of {length}, {form}{', a channel each' * is_stereo}: within 30 ms",
                f"{near:.1%}" + f" (the worst has {least:.1%})" * (count > 1),
            )


def measure_doubts(options: Namespace) -> Iterator[Row]:
    """A tenth of the test recordings get another's transcript, several times over."""
    prompts = options.corpora / "prompts"
    runs = {
        "AN4": (an4_run(options), an4(options)[1]),
        "Prompts": (
            run_once(options.output / "prompts", "train", "data=folder", f"data.root={prompts}"),
            read_from_disk("folder", prompts).test,
        ),
    }
    for name, (run, utterances) in runs.items():
        rng, warned = random.Random(options.seed), {True: [], False: []}
        for _ in range(_SHUFFLES):
            shutil.rmtree(folder := options.output / "swapped", ignore_errors=True)
            wrong, is_wrong = set(rng.sample(utterances, round(len(utterances) / 10))), {}
            for one in utterances:
                texts = [other.text for other in utterances if other.text != one.text]
                text = rng.choice(texts) if one in wrong else one.text
                path = write_recording(folder, one, *soundfile.read(one.audio), text)
                is_wrong[str(path.relative_to(folder))] = one in wrong
            with (align(run, folder, folder / "aligned") / "alignment_fit.csv").open(
                encoding="utf-8-sig"
            ) as file:
                for row in csv.DictReader(file):
                    warned[is_wrong[row["recording"]]].append(bool(row["doubts"]))
        for kind, own in (("wrong", warned[True]), ("right", warned[False])):
            yield f"{name}: {kind} transcripts that get a warning", f"{np.mean(own):.1%} of {len(own)}"


def measure_untyped(options: Namespace) -> Iterator[Row]:
    """A fifth of AN4's training recordings get another speaker's words in a pause. Both runs learn from letters."""
    utterances, rng = an4(options)[0], random.Random(options.seed)
    clean, noisy = options.output / "clean", options.output / f"untyped-{options.seed}"
    for one in utterances:
        for folder in (clean, noisy):
            write_recording(folder, one, *soundfile.read(one.audio), one.text)
    settings = ["data.lexicon=graphemes", "data.test_share=0"]
    aligned = align(folder_run(clean, *settings), clean, options.output / "clean-aligned")

    def word_times(folder: Path, one: Utterance) -> np.ndarray:
        grid = folder / one.speaker / f"{one.name}.TextGrid"
        return (
            np.array([word[:2] for word in read_textgrid(grid)["words"]])
            if grid.exists()
            else np.zeros((0, 2))
        )

    expected = {}
    for one in rng.sample(utterances, len(utterances) // 5):
        (samples, rate), times = soundfile.read(one.audio), word_times(aligned, one)
        other = rng.choice([other for other in utterances if other.speaker != one.speaker])
        extra = soundfile.read(other.audio)[0]
        pauses = np.r_[0, times.ravel(), len(samples) / rate].reshape(-1, 2)
        middle = rng.choice([*pauses[pauses[:, 1] - pauses[:, 0] >= 0.1], pauses[0]]).mean()
        write_recording(noisy, one, np.insert(samples, round(middle * rate), extra), rate, one.text)
        expected[one] = times + (times[:, :1] >= middle) * len(extra) / rate
    for name, overrides in (("", []), (", with cut_untyped=false", ["cut_untyped=false"])):
        run = run_once(
            noisy.with_name(f"{noisy.name}-run{len(overrides)}"),
            *("train", "data=folder", f"data.root={noisy}", *settings, *overrides),
        )
        found, near = align(run, noisy, options.output / "untyped-aligned"), []
        for one, times in expected.items():
            own = word_times(found, one)
            near += (
                list((np.abs(own - times) < 0.0501).ravel()) if own.shape == times.shape else [0] * times.size
            )
        yield f"Untyped speech in training{name}: within 50 ms of a clean run", f"{np.mean(near):.1%}"


def _reference_errors(options: Namespace, name: str) -> dict[str, dict[str, float]]:
    """Trained on the corpus's audio and words."""
    corpus = options.corpora / name
    folder = reference_boundaries.copy_without_times(corpus, options.output / name)
    return artasr.compare(
        corpus, align(folder_run(folder, "data.test_share=0"), folder, options.output / f"{name}-aligned")
    )


def measure_timit(options: Namespace) -> Iterator[Row]:
    found = _reference_errors(options, "timit-sample")
    yield "TIMIT: mean error of phones", f"{found['phones']['mean_ms']:.2f} ms"
    yield "TIMIT: phones within 20 ms", f"{found['phones']['within_20_ms']:.1f}%"
    yield "TIMIT: mean error of words", f"{found['words']['mean_ms']:.2f} ms"


def measure_voxangeles(options: Namespace) -> Iterator[Row]:
    yield (
        "VoxAngeles: mean error of words",
        f"{_reference_errors(options, 'voxangeles')['words']['mean_ms']:.0f} ms",
    )


PARTS = {
    "interviews": measure_interviews,
    "doubts": measure_doubts,
    "untyped": measure_untyped,
    "timit": measure_timit,
    "voxangeles": measure_voxangeles,
}


def rows_of(options: Namespace, part: str) -> list[Row]:
    return list(PARTS[part](options))


def main() -> None:
    parser = table_parser(__doc__, "alignment", ())
    parser.add_argument("--corpora", type=Path, required=True, metavar="DIR")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seed", type=int, default=0, help="of the choice of speakers and recordings")
    options = parser.parse_args()
    if {"interviews", "doubts"} <= set(options.parts):
        an4_run(options)  # both use it
    rows = run_jobs(rows_of, [(part,) for part in options.parts], options)
    print_table(["Measure", "Result"], (list(row) for own in rows.values() for row in own))


if __name__ == "__main__":
    main()
