import json
import shutil

import numpy as np
import pytest

import artasr
from artasr.formats.paths import write_path
from tests.conftest import pictures

SMALL = ["experiment=continuity", "em.iterations=1", "model.codes=32", "model.map_dimensions=16"]


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def test_a_map_with_phones_recognises_and_follows_the_true_articulators(artasr_command, demo, tmp_path):
    status, printed, _ = artasr_command("train", "experiment=continuity", f"output={tmp_path / 'run'}")
    found, analyses = metrics(tmp_path / "run"), json.loads((tmp_path / "run/analyses.json").read_text())
    assert status == 0 and found["wer"] < 20 and "smoothed cepstra" in printed
    assert all(one["paths"] > one["smoothed_cepstra"] for one in found["articulators"].values())
    assert 100 > analyses["phone_overlaps"][0]["overlap"] > analyses["phone_overlaps"][-1]["overlap"] >= 0
    assert pictures(tmp_path / "run") == ["Training curves", "The continuity map", "Paths"]

    path = min((demo / "test").rglob("*.wav"))
    assert artasr_command("articulate", tmp_path / "run", path, "--output", tmp_path)[0] == 0
    ours, true = (
        np.genfromtxt(folder / f"{path.stem}.csv", delimiter=",", names=True)
        for folder in (tmp_path, path.parent)
    )
    assert ours.dtype.names == true.dtype.names and ours["time"][:2] == pytest.approx([0.005, 0.015])
    pairs = [(ours[name], np.interp(ours["time"], true["time"], true[name])) for name in ours.dtype.names[1:]]
    assert np.mean([np.corrcoef(*pair)[0, 1] for pair in pairs]) > 0.6
    assert np.median([abs(a.mean() - b.mean()) for a, b in pairs]) < 4
    assert artasr_command("articulate", tmp_path / "run", path, "--output", tmp_path, "--raw")[0] == 1
    assert artasr.load(tmp_path / "run").articulate(path, raw=True).names[:2] == ("x1", "x2")


def test_audio_alone_gives_paths_and_a_little_parallel_data_names_them(
    train, artasr_command, small_corpus, demo, run, tmp_path
):
    for path in small_corpus.rglob("*.txt"):
        path.unlink()
    assert train(*SMALL)[0] == 0 and "wer" not in metrics(tmp_path / "out")
    recording = min(small_corpus.rglob("*.wav"))
    before = artasr.load(tmp_path / "out").articulate(recording)
    assert before.values.shape[1] == 16 and artasr_command("evaluate", tmp_path / "out")[0] == 0
    status, _, messages = artasr_command("transcribe", tmp_path / "out", recording)
    assert status == 2 and "without transcripts" in messages
    status, _, messages = artasr_command("articulate", run, recording, "--output", tmp_path)
    assert status == 2 and "experiment=continuity" in messages

    for path in (demo / "train/f1").glob("*.csv"):
        shutil.copy(path, small_corpus / "f1")
    recording.with_suffix(".csv").write_bytes(b"\0\1")
    status, _, messages = train(*SMALL, f"init={tmp_path / 'out'}", output="named")
    named = artasr.load(tmp_path / "named")
    assert status == 0 and "tracks of 1 recording(s) are not used" in messages
    assert len(named.articulate(recording).names) == 9 and named.articulate(recording, raw=True).values.equal(
        before.values
    )


@pytest.mark.parametrize(
    "overrides", [["model.spring_hz=10", "model.covariance=diagonal"], ["model.path_prior=1"]]
)
@pytest.mark.slow
def test_options_learn_from_an_hmms_alignments(train, run, tmp_path, overrides):
    assert train(*SMALL, f"init={run}", "model.solver_iterations=8", *overrides)[0] == 0
    assert metrics(tmp_path / "out")["wer"] < 60


@pytest.mark.slow
def test_the_sweep_chooses_by_leave_out_likelihood(train, tmp_path):
    sweep = ["sweep=map", "transcripts=ignored", "model.map_dimensions=2,8", "model.cutoff_hz=1,6"]
    status, printed, _ = train(*SMALL[:3], *sweep)
    best = max((tmp_path / "out").glob("?"), key=lambda run: metrics(run)["development"]["leave_out"])
    assert status == 0 and "highest leave-out" in printed and f"{best} " in printed.splitlines()[-1]
    assert artasr.load(best).model.cutoff_hz == 6


def test_a_channels_name_stays_text(tmp_path):
    write_path(tmp_path / "a.csv", ["=1+1", 'a,"b"'], np.zeros(1), np.ones((1, 2)))
    assert (tmp_path / "a.csv").read_text() == 'time,\'=1+1,"a,""b"""\n0.0000,1.0000,1.0000\n'
