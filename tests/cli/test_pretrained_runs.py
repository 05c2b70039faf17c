import shutil
import sys

import pytest
import torch

import artasr
from artasr.data.batching import padded
from artasr.errors import InputError
from artasr.experiments.composing import compose_config
from artasr.features import HuggingFaceFeatures
from artasr.formats import read_audio
from artasr.models import PretrainedEncoder
from artasr.models.neural.distillation import unexplained
from artasr.recipes.neural.encoder_groups import encoder_groups
from tests.small_encoders import PIPELINES, WIDTH, install_pipeline, saved_model
from tests.tiny_runs import tiny

FROZEN = ["experiment=neural", "encoder=huggingface", "model.encoder.name=some/where"]


@pytest.fixture
def trained(artasr_command, corpus, tmp_path):
    """Train, delete the pretrained model, and check that the checkpoint alone repeats the run's words."""

    def call(experiment, *overrides):
        sizes = [one for one in tiny(experiment, corpus) if not one.startswith("model.encoder.channels")]
        status, _, messages = artasr_command(*sizes, *overrides, f"output={tmp_path / 'run'}")
        assert status == 0, messages
        shutil.rmtree(tmp_path / "pretrained")
        status, output, messages = artasr_command("transcribe", tmp_path / "run/model.ckpt", corpus / "test")
        lines = ["{1} ({0})".format(*line.split("\t")).strip() for line in output.splitlines()]
        assert status == 0 and lines == (tmp_path / "run/test.hyp.trn").read_text().splitlines(), messages
        return artasr.load(tmp_path / "run")

    return call


def own_copy(name, tmp_path):
    return shutil.copytree(saved_model(name), tmp_path / "pretrained")


def changed_weights(backbone, name, layers):
    before = HuggingFaceFeatures(saved_model(name), layers).backbone.state_dict()
    return {key: (weights - before[key]).abs().max() for key, weights in backbone.state_dict().items()}


def test_a_head_and_a_mix_are_trained_on_a_frozen_encoder(trained, tmp_path):
    name = f"model.encoder.name={own_copy('whisper', tmp_path)}"
    recogniser = trained(
        "best", "encoder=huggingface", name, "model.encoder.layers=[1,2]", "neural.encoder_learning_rate=0"
    )
    assert not any(changed_weights(recogniser.front_end.backbone, "whisper", [1, 2]).values())
    assert recogniser.front_end.dimensions == 2 * WIDTH and recogniser.model.encoder.layer_logits.all()
    assert recogniser.normaliser.scope == "corpus" and recogniser.second_pass is not None


def test_one_switch_fine_tunes_the_encoder_at_its_own_rate(trained, tmp_path):
    name = f"model.encoder.name={own_copy('wav2vec2', tmp_path)}"
    tuning = ["model.encoder.fine_tune=true", "neural.encoder_learning_rate=1e-5", "neural.epochs=1"]
    recogniser = trained("neural", "encoder=huggingface", name, *tuning, "neural.tiers.enabled=true")
    for key, change in changed_weights(recogniser.model.encoder.backbone, "wav2vec2", -1).items():
        assert change == 0 if key.startswith("convolutions") else change < 1e-3
        assert change > 0 or not key.endswith("dense.weight")


def test_a_pipeline_needs_no_transformers(trained, tmp_path, monkeypatch):
    install_pipeline(PIPELINES[-1], tmp_path / "pretrained", monkeypatch)
    monkeypatch.setitem(sys.modules, "transformers", None)
    overrides = ["encoder=torchaudio", f"model.encoder.name={PIPELINES[-1]}", "neural.speeds=[1]"]
    assert trained("neural", *overrides).front_end.kind == "torchaudio"


def test_a_gmm_hmm_reads_an_encoders_principal_components(trained, tmp_path):
    name = f"features.name={own_copy('whisper', tmp_path)}"
    assert trained("hmm", "features=huggingface", name, "features.components=6").front_end.dimensions == 6


def test_muon_and_the_usual_rate_are_for_the_head_alone():
    encoder = PretrainedEncoder(160, "huggingface", saved_model("whisper"), fine_tune=True)
    head, pretrained = encoder_groups(encoder, None, orthogonal=True)
    assert set(head["params"]) == {encoder.layer_logits, *encoder.head.parameters()}
    assert head["orthogonal"] and "lr" not in head
    assert pretrained["lr"] == 3e-5 and not pretrained.get("orthogonal")
    assert len(encoder_groups(torch.nn.Linear(2, 2), 0.1, orthogonal=True)) == 1


def test_the_encoder_sets_defaults_that_the_user_may_change():
    config = compose_config("train", FROZEN)
    assert (
        config["neural"]["masking"]["band_masks"] == 0 and config["aligner"]["features"]["kind"] == "cepstra"
    )
    assert (
        compose_config("train", [*FROZEN, "normalisation.scope=speaker"])["normalisation"]["scope"]
        == "speaker"
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["model.encoder.name=null"], "model.encoder.name must be a model's name, like openai/whisper-tiny"),
        (["model.encoder.layers=all"], "model.encoder.layers must be a layer's number"),
        (["model.encoder.fine_tune=maybe"], "model.encoder.fine_tune must be true or false"),
        (["neural.encoder_learning_rate=1e-5"], "add model.encoder.fine_tune=true"),
        (["normalisation.keep_mean=2"], "set normalisation.keep_mean=0"),
        (["features=cepstra"], "makes its own features"),
        (["model.encoder.fine_tune=true", "normalisation.scope=speaker"], "leave normalisation.scope out"),
    ],
)
def test_settings_that_would_be_ignored_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        compose_config("train", [*FROZEN, *overrides])


def test_a_network_learns_a_teachers_features_and_then_needs_no_teacher(artasr_command, corpus, tmp_path):
    paths, errors = sorted(corpus.glob("train/*/*.wav")), []
    teacher = HuggingFaceFeatures(saved_model("whisper"), shift_seconds=0.03)
    targets = padded(teacher.extract(*read_audio(path)) for path in paths)
    for overrides in ([], [f"neural.teacher.name={saved_model('whisper')}", "neural.teacher.weight=10"]):
        output = tmp_path / str(len(errors))
        status, _, messages = artasr_command(
            *tiny("neural", corpus), "neural.epochs=10", *overrides, f"output={output}"
        )
        assert status == 0, messages
        recogniser = artasr.load(output)
        features, lengths = recogniser.features(paths)
        errors.append(unexplained(recogniser.model.held_steps(features, lengths), -(-lengths // 3), *targets))
    assert errors[1].sum() < 0.97 * errors[0].sum()
    assert recogniser.state_dict().keys() == artasr.load(tmp_path / "0").state_dict().keys()
