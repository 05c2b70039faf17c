import json

import pytest
import soundfile
import torch

import artasr
from artasr.formats.textgrids import read_textgrid
from tests.conftest import pictures

ASYNCHRONOUS = ["experiment=asynchronous", "product.iterations=2"]


def test_alignments_give_each_bands_states(train, artasr_command, small_corpus, tmp_path):
    assert (
        train(
            *ASYNCHRONOUS, "features.splits_hz=[1000,3000]", "features.coefficients=[5,5,4]", "report=true"
        )[0]
        == 0
    )
    assert "The bands&#39; drift" in pictures(tmp_path / "out")
    path = min(small_corpus.rglob("*.wav"))
    assert artasr_command("align", tmp_path / "out", path, "--output", tmp_path)[0] == 0
    tiers = read_textgrid(tmp_path / f"{path.stem}.TextGrid")
    assert list(tiers) == ["words", "phones", "band 1", "band 2", "band 3"]
    spoken = [
        f"{phone.label}.{state}" for phone in tiers["phones"] if phone.label != "SIL" for state in "123"
    ]
    for band in ("band 1", "band 2", "band 3"):
        assert [state.label for state in tiers[band] if "SIL" not in state.label] == spoken
    assert tiers["band 1"] != tiers["band 3"]

    soundfile.write(path, soundfile.read(path)[0][::4], 4000)
    status, _, messages = artasr_command("transcribe", tmp_path / "out", path)
    assert status == 1 and f"{path}: audio sampled at 4000 Hz has nothing above the split" in messages


@pytest.mark.parametrize(
    ("overrides", "stages"),
    [
        (["product.iterations=0"], "synchronous final-1"),
        (["product.iterations=0", "product.band_iterations=2"], "synchronous band-1 band-2 final-1 final-2"),
        (["model.tied=false", "model.across_phones=false"], "synchronous product final"),
        (["gradient.epochs=1"], "synchronous product gradient final"),
        (["experiment=single_band_paper"], "synchronous product final"),
    ],
)
def test_each_training_scheme_learns(train, tmp_path, overrides, stages):
    assert train(*ASYNCHRONOUS, *overrides)[0] == 0
    assert {path.name for path in (tmp_path / "out/logs").iterdir() if path.is_dir()} == set(stages.split())
    assert json.loads((tmp_path / "out/metrics.json").read_text())["wer"] < 35


def test_a_synchronous_run_can_be_the_start_but_an_hmm_cannot(train, run, tmp_path):
    train("experiment=synchronous", "product.iterations=0", output="start")
    start = f"init={tmp_path / 'start'}"
    assert train("experiment=asynchronous", start, "product.iterations=0", "final_passes=0")[0] == 0
    before, after = (artasr.load(tmp_path / name).model for name in ("start", "out"))
    assert after.max_drift == 1 and torch.equal(before.mixtures[1].means, after.mixtures[1].means)
    status, _, messages = train("experiment=asynchronous", f"init={run}", output="other")
    assert status == 2 and 'kind "hmm" does not suit' in messages


def test_discounting_a_noisy_band_saves_errors(train, artasr_command, tmp_path):
    train(*ASYNCHRONOUS, "fold=1", "folds=2")
    errors = []
    for number, extra in enumerate([[], ["noise.snr_db=0"], ["noise.snr_db=0", "stream_weights=[1,0]"]]):
        artasr_command(
            "evaluate", tmp_path / "out", "noise.low_hz=5000", *extra, f"output={tmp_path / str(number)}"
        )
        errors.append(json.loads((tmp_path / str(number) / "metrics.json").read_text())["wer"])
    assert errors[0] == json.loads((tmp_path / "out/metrics.json").read_text())["wer"]
    assert errors[1] > max(errors[0], errors[2])


@pytest.mark.slow
def test_the_sweep_chooses_the_split_by_development_error(train, tmp_path):
    status, output, _ = train(
        *ASYNCHRONOUS, "sweep=split", "em.iterations=4", "product.iterations=0", "final_passes=0"
    )
    runs = [tmp_path / "out" / str(job) for job in range(5)]
    best = min(runs, key=lambda run: json.loads((run / "metrics.json").read_text())["development"]["wer"])
    assert status == 0 and [artasr.load(run).front_end.splits_hz for run in runs] == [
        [1000],
        [2000],
        [3000],
        [4000],
        [5000],
    ]
    assert f"{best} features.splits_hz=" in output.splitlines()[-1]


def test_telephone_speech_asks_for_a_lower_split(artasr_command, corpora, tmp_path):
    arguments = [
        "experiment=asynchronous",
        "data=fsdd",
        f"data.root={corpora / 'fsdd'}",
        f"output={tmp_path}",
    ]
    status, _, messages = artasr_command("train", *arguments)
    assert status == 2 and "features.splits_hz=[2000]" in messages
