"""Contexts, adaptation and MMI, for each of the Gaussian models."""

import csv
import json

import pytest
import soundfile

import artasr
from tests.marks import slow


@pytest.mark.parametrize(
    "overrides",
    [
        ["experiment=hmm"],
        slow(["experiment=asynchronous", "product.iterations=1", "model.across_phones=false"]),
        slow(
            [
                "experiment=trajectory",
                "trajectory.rounds=1",
                "trajectory.round_iterations=1",
                "model.longest_frames=25",
                "em.iterations=3",
                "model.trajectories=2",
            ]
        ),
    ],
    ids=lambda overrides: overrides[0],
)
def test_all_three_together(train, artasr_command, small_corpus, tmp_path, overrides):
    options = ["contexts.variants=1.3", "contexts.fewest_frames=10", "mmi.epochs=2", "final_passes=0"]
    options += ["adaptation.enabled=true", "adaptation.rounds=1", "adaptation.components=1"]
    status, printed, messages = train(
        *options, "aligner.em.iterations=6", "aligner.model.components=1", *overrides
    )
    assert status == 0, messages
    assert json.loads((tmp_path / "out/metrics.json").read_text())["wer"] < 35
    assert artasr_command("evaluate", tmp_path / "out")[1] in printed
    with (tmp_path / "out/logs/mmi/metrics.csv").open() as file:
        before, after = (float(row["log_likelihood"]) for row in csv.DictReader(file))
    assert before < after < 0

    model, path = artasr.load(tmp_path / "out"), min(small_corpus.rglob("*.wav"))
    assert model.model.describe()["tying"].max() >= model.model.describe()["tying"].shape[1]
    text = path.with_suffix(".txt").read_text().strip()
    assert {phone.label for phone in model.align(path, text).phones} <= set(model.lexicon.phones)
    samples, rate = soundfile.read(path)
    for short in (samples[: rate // 5], 0 * samples):  # a speaker may have said next to nothing
        assert model.speaker_statistics([(short, rate)])[0].matrix.isfinite().all()


def test_mmi_fine_tunes_a_checkpoint(train, run, tmp_path):
    assert train(f"init={run}", "mmi.epochs=1", "data.test_share=0")[0] == 0
    before, after = (artasr.load(one).model.mixtures.means for one in (run, tmp_path / "out"))
    assert 0 < (after - before).abs().max() < 0.1


def test_a_model_without_contexts_says_so(train):
    status, _, messages = train("experiment=continuity", "contexts.variants=2")
    assert status == 2 and "contexts.variants=1" in messages
