"""The default config on real corpora."""

import bz2
import json
import re
import subprocess

import pytest

import artasr
from artasr.cli.main import main


def train(corpora, name, output, *overrides):
    arguments = ["train", f"data={name}", f"data.root={corpora / name}", f"output={output}"]
    assert main([*arguments, *overrides]) == 0
    return json.loads((output / "metrics.json").read_text())


def test_an4_and_sclite_agrees(an4_run, program):
    metrics = json.loads((an4_run / "metrics.json").read_text())
    assert metrics["words"] == 773 and metrics["wer"] <= 11.5
    files = ["-r", an4_run / "test.ref.trn", "trn", "-h", an4_run / "test.hyp.trn", "trn"]
    report = subprocess.check_output(
        [program("sctk"), "sclite", *files, "-i", "rm", "-o", "rsum", "stdout"], text=True
    )
    _, words, _, *kinds, errors, _ = map(int, re.findall(r"\d+", re.search(r"\| *Sum .*", report)[0]))
    assert kinds == [metrics[kind] for kind in ("substitutions", "deletions", "insertions")]
    assert 100 * errors / words == pytest.approx(metrics["wer"])


@pytest.mark.thorough
def test_a_network_beats_the_hmm_on_an4(corpora, tmp_path):
    metrics = train(corpora, "an4", tmp_path, "experiment=neural")
    assert metrics["words"] == 773 and metrics["wer"] <= 7.5


@pytest.mark.thorough
def test_fsdd(corpora, tmp_path):
    metrics = train(corpora, "fsdd", tmp_path)
    assert metrics["words"] == 300 and metrics["wer"] <= 2


@pytest.mark.slow
def test_unsupervised_paths_follow_measured_articulators(corpora, artasr_command, tmp_path):
    data = ["data=folder", f"data.root={corpora / 'stem-e2va'}", "speaker=DPM", "transcripts=ignored"]
    tracks = ["data.tracks.rate_hz=250", "data.tracks.columns=[0,2,6,8,24,26,30,32,36,38]"]
    assert artasr_command("train", "experiment=continuity", *data, *tracks, f"output={tmp_path}")[0] == 0
    found = json.loads((tmp_path / "metrics.json").read_text())["articulators"]["DPM"]
    assert found["smoothed_cepstra"] == pytest.approx(0.67, abs=0.02) and found["paths"] > 0.7


@pytest.mark.thorough
def test_open_vocabulary_speech_from_nine_minutes_and_a_few_novels(corpora, tmp_path):
    with bz2.open(corpora.parent / "text/novels.txt.bz2", "rt") as novels:
        (tmp_path / "novels.txt").write_text(novels.read(8_000_000))
    data = ["data=librispeech", f"data.root={corpora / 'librispeech-slice'}", "data.test_share=0.2"]
    text = [f"data.language_text={tmp_path / 'novels.txt'}", "data.language_vocabulary=text"]
    run = artasr.train(
        "experiment=adapted", *data, *text, "datamodule.validation_seconds=5", f"output={tmp_path / 'run'}"
    )
    assert len(run.recogniser.language_model.words) > 15_000
    assert run.metrics["words"] > 250 and run.metrics["wer"] <= 75
