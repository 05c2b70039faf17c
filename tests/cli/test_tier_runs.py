import json
import subprocess

import numpy as np
import pytest
import soundfile
import torch

import artasr
from artasr.cli.main import main
from artasr.formats.textgrids import read_textgrid
from tests.conftest import pictures

NAMES = ["manner", "place", "voicing", "vowel_type", "vowel_height", "rounding"]


@pytest.fixture(scope="module")
def tier_run(run, tmp_path_factory):
    output = tmp_path_factory.mktemp("tiers")
    assert (
        main(
            [
                "train",
                "experiment=tiers",
                f"init={run}",
                "tiers.components=2",
                "tiers.most_passes=5",
                f"output={output}",
            ]
        )
        == 0
    )
    return output


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def frames_of(intervals):
    return np.array(
        [label for start, end, label in intervals for _ in range(round(100 * start), round(100 * end))]
    )


def test_the_run_reports_each_tier_and_evaluate_repeats_it(tier_run, artasr_command, tmp_path):
    found = metrics(tier_run)
    assert list(found["tiers"]) == NAMES and found["gender_accuracy"] > 90
    assert all(
        tier["correct"] >= tier["accuracy"] > 75 and tier["models"] > 20 for tier in found["tiers"].values()
    )
    assert "Feature tiers" in pictures(tier_run)
    artasr_command("evaluate", tier_run, f"output={tmp_path}", "report=false")
    assert metrics(tmp_path)["tiers"] == found["tiers"]


def test_intervals_and_posteriors_follow_the_true_phones(tier_run, demo):
    model, agreements = artasr.load(tier_run), []
    for path in sorted((demo / "test").rglob("*.wav"))[::6]:
        with torch.inference_mode():
            result = model.tiers(path)
        phones = frames_of(read_textgrid(path.with_suffix(".TextGrid"))["phones"])
        for name, values in model.tier_model.table.items():
            posteriors = result.posteriors[name]
            torch.testing.assert_close(posteriors.sum(1), torch.ones(len(posteriors)))
            for found in (
                frames_of(result.intervals[name]),
                np.array(result.labels[name])[posteriors.argmax(1)],
            ):
                agreements.append(np.mean([values[a] == b for a, b in zip(phones, found, strict=False)]))
    assert np.mean(agreements) > 0.8


def test_only_the_consistent_pass_rules_out_impossible_combinations(tier_run, artasr_command, demo, tmp_path):
    table = artasr.load(tier_run).tier_model.table
    possible = {tuple(values[phone] for values in table.values()) for phone in table["manner"]}
    assert not any(row[0] == "vowel" and row[2] == "unvoiced" for row in possible)
    for flags in ([], ["--consistent"]):
        assert (
            artasr_command("tiers", tier_run, demo / "test/f6", "--output", tmp_path, "--overwrite", *flags)[
                0
            ]
            == 0
        )
        grids = [read_textgrid(path) for path in tmp_path.glob("*.TextGrid")]
        rows = {row for grid in grids for row in zip(*map(frames_of, grid.values()), strict=True)}
        assert list(grids[0]) == NAMES and (rows <= possible) == bool(flags)


def test_praat_opens_the_tiers_of_audio_alone(tier_run, artasr_command, demo, tmp_path, program):
    soundfile.write(tmp_path / "alone.flac", *soundfile.read(min(demo.rglob("*.wav"))))
    soundfile.write(tmp_path / "click.wav", np.zeros(200), 16_000)
    status, _, messages = artasr_command("tiers", tier_run, tmp_path, "--output", tmp_path)
    assert status == 1 and "click.wav: at 0.01 s it is too short" in messages
    (tmp_path / "script.praat").write_text(
        'Read from file: "alone.TextGrid"\nname$ = Get tier name: 6\nwriteInfo: name$'
    )
    assert (
        subprocess.check_output([program("praat"), "--run", tmp_path / "script.praat"], text=True).strip()
        == "rounding"
    )


def test_a_model_without_tiers_says_so(run, artasr_command, demo, tmp_path):
    status, _, messages = artasr_command("tiers", run, demo, "--output", tmp_path)
    assert status == 2 and "experiment=tiers" in messages


@pytest.mark.parametrize(
    ("speakers", "warning", "genders"),
    [
        (None, "no speaker's gender is known", [None]),
        ("Speaker;Gender\nF1;female\nM1;male\n", "the gender of m2 is unknown", [None, "f", "m"]),
    ],
)
def test_a_table_of_ones_own_with_genders_known_in_part(
    train, run, small_corpus, tmp_path, speakers, warning, genders
):
    rows = [
        f"{phone},{'yes' if phone[0] in 'AEIOU' else 'no'}\n" for phone in artasr.load(run).lexicon.phones[1:]
    ]
    (tmp_path / "table.csv").write_text("phone,open/vocalic\n" + "".join(rows))
    if speakers:
        (small_corpus / "speakers.csv").write_text(speakers)
    status, _, messages = train(
        "experiment=tiers",
        f"tiers.table={tmp_path / 'table.csv'}",
        "tiers.merge=true",
        f"tiers.flat_start={not speakers}",
    )
    model = artasr.load(tmp_path / "out")
    assert status == 0 and warning in messages and model.tier_model.genders == genders
    for consistent in (False, True):
        result = model.tiers(min(small_corpus.rglob("*.wav")), consistent=consistent)
        labels = [interval.label for interval in result.intervals["open/vocalic"]]
        assert set(labels) == {"SIL", "yes", "no"} and all(map(str.__ne__, labels, labels[1:]))
    assert result.gender == ("f" if speakers else None)
