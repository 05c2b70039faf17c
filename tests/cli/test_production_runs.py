import json

import numpy as np
import pytest
import soundfile

import artasr
from artasr.cli.main import main
from tests.conftest import pictures

WEAK = ["em.iterations=10", "model.components=1"]
QUICK = ["experiment=production", "production.epochs=8", "production.hidden=[4]", "rescoring.depth=10"]


def read(folder, name="metrics"):
    return json.loads((folder / f"{name}.json").read_text())


@pytest.fixture(scope="module")
def production_run(demo, tmp_path_factory):
    output = tmp_path_factory.mktemp("production")
    assert main(["train", "experiment=production", *WEAK, "final_passes=0", f"output={output}"]) == 0
    return output


def test_rescoring_with_true_tracks_lowers_the_error(production_run):
    found, curves = read(production_run), read(production_run, "analyses")["errors_by_depth"]
    assert found["oracle"]["wer"] <= found["wer"] < found["first_pass"]["wer"]
    assert found["trajectory_error"]["coarticulated"] < found["trajectory_error"]["plain"]
    assert found["spectral_error"]["measured"] < found["spectral_error"]["unit_mean"]
    assert pictures(production_run)[1:] == ["Predicted articulators", "Error against list depth"]
    for rate in ("wer", "per"):
        assert (
            curves[rate]["rescored"][-1] == pytest.approx(found[rate]) and len(curves[rate]["oracle"]) == 100
        )
        assert curves[rate]["rescored"][0] == curves[rate]["oracle"][0] == found["first_pass"][rate]


def test_transcribe_runs_both_passes(production_run, artasr_command, demo):
    lines = artasr_command("transcribe", production_run, demo / "test")[1].splitlines()
    found = sorted("{1} ({0})".format(*line.split("\t")).strip() for line in lines)
    rescored, first = (
        sorted((production_run / f"test.{name}.trn").read_text().splitlines())
        for name in ("hyp", "first_pass")
    )
    assert found == rescored != first
    scores = [
        one.score for one in artasr.load(production_run).transcribe(min(demo.rglob("*.wav")), nbest=3).nbest
    ]
    assert len(scores) == 3 and scores == sorted(scores, reverse=True)


def test_audio_alone_gives_paths_and_another_model_may_take_part(train, artasr_command, run, tmp_path):
    status, printed, messages = train(
        *QUICK, "model.components=1", "production.optimiser=Adam", f"rescoring.models=['{run}']"
    )
    weights = dict(read(tmp_path / "out")["rescoring_weights"])
    assert status == 0 and "a continuity map's paths" in messages and weights["hmm"] > 0
    assert artasr_command("evaluate", tmp_path / "out")[1] in printed


def test_the_papers_setting_keeps_its_ratio_and_the_control_has_no_articulators(train, tmp_path):
    assert train(*QUICK, "experiment=production_paper", "production.articulators=none")[0] == 0
    weights = dict(read(tmp_path / "out")["rescoring_weights"])
    assert (
        weights["first_pass"] == 0
        and weights["production.shape"] == weights["production.energy"] > 0 > weights["depth"]
    )
    assert artasr.load(tmp_path / "out").second_pass.scorers[0].model.coarticulation.positions.shape[1] == 0
    status, _, messages = train(*QUICK, "production.articulators=tracks", output="other")
    assert status == 2 and "readable tracks" in messages


def test_a_non_speech_event_gets_a_model_of_its_own(train, small_corpus, tmp_path):
    for path in sorted(small_corpus.rglob("*.wav"))[::2]:
        samples, rate = soundfile.read(path)
        soundfile.write(path, np.r_[0.2 * np.sin(0.4 * np.arange(rate // 4)) + samples[0], samples], rate)
        path.with_suffix(".txt").write_text("[Beep] " + path.with_suffix(".txt").read_text())
    assert train(*QUICK, "production.articulators=none", "events=['[beep]']")[0] == 0
    model = artasr.load(tmp_path / "out")
    first = model.transcribe(min(small_corpus.rglob("*.wav"))).words[0]
    assert first.label == "[beep]" and first.end == pytest.approx(0.25, abs=0.05)
    assert "+1+.1" in model.second_pass.scorers[0].model.inventory.names
