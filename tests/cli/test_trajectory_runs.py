import json

import pytest

import artasr
from artasr.formats.textgrids import read_textgrid
from tests.conftest import pictures
from tests.marks import slow

TRAJECTORY = ["experiment=trajectory", "trajectory.rounds=1", "trajectory.round_iterations=1"]


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def test_environments_find_the_genders_from_given_labels(artasr_command, demo, tmp_path):
    overrides = ["experiment=trajectory", "model.environments=2", "em.iterations=10", "trajectory.rounds=1"]
    status, _, messages = artasr_command("train", *overrides, f"output={tmp_path}")
    found = metrics(tmp_path)
    assert status == 0 and "timed phones" in messages and found["wer"] < 8
    assert "Environments" in pictures(tmp_path)
    women, men = (found["environments"]["by_gender"][gender] for gender in "fm")
    assert abs(women[0] / sum(women) - men[0] / sum(men)) > 0.5

    model, path = artasr.load(tmp_path), min((demo / "test").rglob("*.wav"))
    best, second = model.transcribe(path, nbest=2).nbest
    assert best.text == path.with_suffix(".txt").read_text().strip() != second.text
    assert len(best.environments) == 2 and sum(best.environments) == pytest.approx(1)
    assert model.align(path, second.text).acoustic_score == pytest.approx(second.acoustic_score, abs=0.05)
    true = read_textgrid(path.with_suffix(".TextGrid"))["words"]
    assert [one.start for one in model.align(path, best.text).words] == pytest.approx(
        [one.start for one in true], abs=0.06
    )


@pytest.mark.parametrize(
    "overrides",
    [
        ["model.covariance=full", "features.differences=1", "model.environments=1"],
        slow(["trajectory.tying.unit=gaussians", "trajectory.tying.across=both", "model.environments=2"]),
        slow(
            [
                "experiment=trajectory_paper",
                "gradient.epochs=1",
                "model.environments=1",
                "model.longest_frames=25",
            ]
        ),
    ],
)
def test_options_learn_from_an_hmms_alignments(train, artasr_command, run, tmp_path, overrides):
    status, printed, _ = train(*TRAJECTORY, f"init={run}", *overrides)
    assert status == 0 and metrics(tmp_path / "out")["wer"] < 45
    assert artasr_command("evaluate", tmp_path / "out")[1] in printed


def test_a_speakers_own_model_trains_its_own_aligner(train, tmp_path):
    assert train(*TRAJECTORY, "experiment=trajectory_plain", "speaker=m1")[0] == 0
    assert list(metrics(tmp_path / "out")["environments"]["by_speaker"]) == ["m1"]
    assert (tmp_path / "out/logs/aligner").is_dir()
    status, _, messages = train("speaker=nobody", output="other")
    assert status == 2 and "choose from f1, m1, m2" in messages


def test_environments_around_the_hmm(train, tmp_path):
    assert train("experiment=hmm_environments", "model.environments=2")[0] == 0
    assert metrics(tmp_path / "out")["wer"] < 35 and metrics(tmp_path / "out")["environments"]
