"""The learned forms' experiments, on each kind of encoder, and the settings that recipes refuse."""

import json

import pytest
import torch
from torch.testing import assert_close

import artasr
from artasr.data.noise import Noise
from artasr.formats.audio import read_audio
from artasr.recipes.production import confusions
from artasr.recogniser.own_encoders import NetworkFeatures
from tests.released import FOLDER, RECORDING
from tests.tiny_runs import tiny

FORMS = [f"{name}_neural" for name in ("continuity", "tiers", "production", "trajectory", "asynchronous")]
TEXT = RECORDING.with_suffix(".txt").read_text()
NETWORK = FOLDER / "format-1/production_neural.ckpt"


@pytest.fixture
def train(artasr_command, corpus, tmp_path):
    def run(experiment, *overrides):
        arguments = tiny(experiment, corpus)
        if any(override.startswith("encoder=") for override in overrides):
            arguments = [one for one in arguments if not one.startswith("model.encoder.channels")]
        return artasr_command(*arguments, *overrides, f"output={tmp_path / 'run'}")

    return run


@pytest.mark.parametrize("fine_tune", ["false", "true"])
@pytest.mark.parametrize("experiment", FORMS)
def test_each_form_takes_a_trained_encoder_frozen_or_not(train, tmp_path, experiment, fine_tune):
    encoder = ["encoder=built_in", f"model.encoder.name={NETWORK}", f"model.encoder.fine_tune={fine_tune}"]
    status, _, messages = train(
        experiment, *encoder, "neural.speeds=[1]", "neural.epochs=1", "final_passes=0"
    )
    assert status == 0, messages
    model, first = artasr.load(tmp_path / "run"), artasr.load(NETWORK).model.encoder.first.weight
    copies = [
        part for name, part in model.state_dict().items() if name.endswith("backbone.encoder.first.weight")
    ]
    assert copies and all(torch.equal(part, first) == (fine_tune == "false") for part in copies)
    assert all(part.allclose(first, atol=0.01) for part in copies)
    assert (
        model.align(RECORDING, TEXT).text.split() == TEXT.split()
        and model.loss([RECORDING], [TEXT]).isfinite()
    )


@pytest.mark.parametrize("experiment", FORMS)
def test_each_form_takes_a_users_module_that_has_none_of_our_arguments(
    artasr_command, corpus, tmp_path, experiment
):
    arguments = [one for one in tiny(experiment, corpus) if not one.startswith("model.encoder.")]
    own = ["encoder=custom", "model.encoder._target_=torch.nn.Tanh", "neural.epochs=1", "final_passes=0"]
    status, _, messages = artasr_command(*arguments, *own, f"output={tmp_path}")
    assert status == 0, messages
    assert any(isinstance(part, torch.nn.Tanh) for part in artasr.load(tmp_path).model.encoder.modules())


@torch.no_grad()
def test_the_built_in_encoders_features_are_those_that_it_recognises_with():
    english, front_end, audio = artasr.load("english"), NetworkFeatures("english"), read_audio(RECORDING)
    expected = english.model.searcher.held_steps(*english.features([audio]))[0]
    assert_close(front_end.steps(front_end.at_own_rate(*audio)), expected, atol=0.01, rtol=0.01)
    assert_close(
        front_end.extract(*audio)[1:-2:3],
        expected[: len(front_end.extract(*audio)[1:-2:3])],
        atol=0.01,
        rtol=0.01,
    )
    with pytest.raises(artasr.InputError, match="no convolutional encoder"):
        NetworkFeatures(str(FOLDER / "format-1/hmm.ckpt"))


@pytest.mark.parametrize("first_pass", ["hmm", "trajectory", "asynchronous"])
def test_the_synthesis_model_rescores_any_first_pass_and_leaves_it_as_it_is(train, tmp_path, first_pass):
    status, _, messages = train("production_neural", f"init={FOLDER / f'format-1/{first_pass}.ckpt'}")
    assert status == 0 and " 0 confusions" not in messages, messages
    model = artasr.load(tmp_path / "run")
    assert_close(
        model.model.state_dict(), artasr.load(FOLDER / f"format-1/{first_pass}.ckpt").model.state_dict()
    )
    assert model.second_pass.names[-1] == "production" and model.transcribe(RECORDING).confidences
    misfits = model.misfits(RECORDING, TEXT)
    assert [misfit.word.label for misfit in misfits] == TEXT.split()
    for word, changes in misfits:
        assert {"voicing", "place"} < {change.articulator for change in changes}
        assert all(
            word.start <= change.phone.start < word.end and change.gain <= changes[0].gain
            for change in changes
        )


def test_an_utterance_that_the_first_pass_cannot_align_is_named(train, monkeypatch):
    find, lost = confusions._plain_confusions, []

    def failing_once(first_pass, most, utterance, decoding):
        lost.append(utterance.name)
        return find(first_pass, most, utterance, decoding) if len(lost) > 1 else []

    monkeypatch.setattr(confusions, "_plain_confusions", failing_once)
    status, _, messages = train(
        "production_neural", f"init={FOLDER / 'format-1/hmm.ckpt'}", "synthesis.epochs=1"
    )
    assert status == 0 and f"cannot align 1 utterance(s), such as {lost[0]}," in messages, messages


def test_measured_tracks_become_articulators(artasr_command, demo, corpus, tmp_path, model):
    arguments = [one for one in tiny("production_neural", corpus) if not one.startswith("data")]
    hmm = FOLDER / "format-1/hmm.ckpt"
    status, _, messages = artasr_command(
        *arguments, f"init={hmm}", "speaker=f1", "synthesis.epochs=1", f"output={tmp_path}"
    )
    assert status == 0, messages
    columns = next(demo.glob("train/f1/*.csv")).read_text().splitlines()[0].split(",")[1:]
    changes = artasr.load(tmp_path).misfits(RECORDING, TEXT)[0].changes
    assert {change.articulator for change in changes if change.value in ("higher", "lower")} == set(columns)
    with pytest.raises(artasr.InputError, match="production_neural"):
        model.misfits(RECORDING, TEXT)


def test_a_path_is_learned_from_audio_alone_and_printed_beside_its_controls(artasr_command, tmp_path):
    sizes = [
        "model.encoder.width=32",
        "model.encoder.dilations=[1]",
        "model.map_dimensions=12",
        "neural.speeds=[1]",
    ]
    arguments = [
        "experiment=continuity_neural",
        "transcripts=ignored",
        "neural.epochs=2",
        "final_passes=1",
        *sizes,
    ]
    status, printed, messages = artasr_command("train", *arguments, f"output={tmp_path}")
    assert status == 0, messages
    found = json.loads((tmp_path / "metrics.json").read_text())
    assert all(
        0.4 < one["paths"] < one["supervised"] > one["principal_components"]
        for one in found["articulators"].values()
    )
    assert "as many principal components" in printed and "wer" not in found
    assert not artasr.load(tmp_path).articulate(RECORDING).names[0].startswith("x1")


@pytest.mark.parametrize(
    ("experiment", "setting"),
    [
        ("continuity", "mmi.epochs=1"),
        ("continuity", "gradient.epochs=1"),
        ("neural", "mmi.epochs=1"),
        ("trajectory_neural", "gradient.epochs=2"),
        ("trajectory", "em.variance_prior_frames=50"),
        ("asynchronous", "adaptation.refine=True"),
        ("adapt", "neural.epochs=3"),
        ("best_with_papers", "+rescoring.members.continuity.mmi.epochs=1"),
    ],
)
def test_a_setting_that_a_recipe_would_ignore_is_refused(artasr_command, tmp_path, experiment, setting):
    status, _, messages = artasr_command(
        "train", f"experiment={experiment}", setting, f"output={tmp_path / 'run'}"
    )
    assert status != 0 and f"{setting.lstrip('+')} would be ignored" in messages
    assert not (tmp_path / "run").exists()


def test_a_network_with_no_transcripts_refuses_tiers_and_says_that_it_runs_no_em(train):
    status, _, messages = train("continuity_neural", "transcripts=ignored", "neural.tiers.enabled=true")
    assert status != 0 and "neural.tiers.enabled would be ignored" in messages
    status, _, messages = train("continuity_neural", "transcripts=ignored")
    assert status == 0 and "em.iterations was ignored" in messages


@pytest.mark.parametrize("kind", ["gaussian", "bursts", "siren", "babble"])
def test_noise_keeps_to_a_band_of_its_own_in_each_recording(kind):
    noise, middles = Noise(6, kind=kind, band_share=0.25), []
    for waveform in torch.randn(12, 16_000):
        added = noise.added_to(waveform, 16_000) - waveform
        assert (waveform.norm() / added.norm()).item() == pytest.approx(10 ** (6 / 20), rel=1e-3)
        assert torch.equal(noise.added_to(waveform, 16_000) - waveform, added)
        hertz = torch.nonzero(torch.fft.rfft(added).abs() > 0.01)[[0, -1], 0]
        low, high = ((hertz / 700).log1p() / torch.tensor(8000 / 700).log1p()).tolist()
        assert high - low == pytest.approx(0.25, abs=0.01)
        middles.append((low + high) / 2)
    assert max(middles) - min(middles) > 0.4
