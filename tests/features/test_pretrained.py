import json
import pickle
import shutil
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import torch
import transformers
from safetensors.torch import load_file, save_file
from torch.testing import assert_close

from artasr.data.feature_cache import FeatureCache
from artasr.errors import InputError
from artasr.features import FrontEnd, HuggingFaceFeatures, TorchaudioFeatures
from artasr.features.pretrained.backbone import windows
from artasr.features.pretrained.steps import StepTiming
from artasr.formats.audio import Clip, read_audio
from artasr.models import NeuralModel, PretrainedEncoder
from tests.small_encoders import DEPTH, MODELS, PIPELINES, WIDTH, install_pipeline, saved_model
from tests.stand_in_gpu import DEVICE, stand_in_gpu

EVERY_LAYER = list(range(DEPTH + 1))
SPEECH = Path(__file__).parents[1] / "released/speech.flac"


def noise(samples):
    return 0.1 * torch.randn(samples) * torch.linspace(0, 1, samples) + 0.02


def copy_of(name, tmp_path, **changes):
    folder = shutil.copytree(saved_model(name), tmp_path / "model")
    config = folder / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | changes))
    return folder


@torch.no_grad()
def by_transformers(folder, waveform):
    """Every layer, as (steps, layers, width), from the library's own preprocessing and forward pass."""
    inputs = transformers.AutoFeatureExtractor.from_pretrained(folder)(
        waveform.numpy(), sampling_rate=16_000, return_tensors="pt"
    )
    model = transformers.AutoModel.from_pretrained(folder).eval()
    found = (model.encoder if "input_features" in inputs else model)(**inputs, output_hidden_states=True)
    return torch.stack([*found.hidden_states[:-1], found.last_hidden_state], 2)[0]


def assert_is_rebuilt(front_end, waveform):
    rebuilt = FrontEnd.build(**json.loads(json.dumps(front_end.describe())))
    with pytest.raises(InputError, match="holds no weights"):
        rebuilt(waveform)
    rebuilt.load_state_dict(front_end.state_dict())
    assert torch.equal(pickle.loads(pickle.dumps(rebuilt)).train()(waveform), front_end(waveform))


@pytest.mark.parametrize("name", MODELS)
def test_every_layer_is_that_of_transformers(name):
    # With its second of silence, this fills the small Whisper's window, as the library's padding does.
    folder, waveform = saved_model(name), noise(19_200)
    expected = by_transformers(folder, waveform)[:60]
    front_end = HuggingFaceFeatures(folder, EVERY_LAYER)
    assert_close(front_end.backbone(waveform), expected, atol=2e-4, rtol=1e-4)
    assert_is_rebuilt(front_end, waveform)
    for layers in ([-2, 1], [0]):
        lower = HuggingFaceFeatures(folder, layers)
        assert_close(lower.backbone(waveform), expected[:, layers], atol=2e-4, rtol=1e-4)
        assert len(lower.backbone.blocks) == max(lower.backbone.layers) < DEPTH
        assert_is_rebuilt(lower, waveform)


@pytest.mark.parametrize("name", PIPELINES)
def test_every_layer_is_that_of_torchaudio(name, tmp_path, monkeypatch):
    model, waveform = install_pipeline(name, tmp_path, monkeypatch).get_model(), noise(19_200)
    with torch.no_grad():
        expected = torch.stack(
            [*model.extract_features(waveform[None])[0][:-1], model(waveform[None])[0]], 2
        )[0]
    for layers in ([1, 2, 3], [1, 2]):
        front_end = TorchaudioFeatures(name, layers)
        assert_close(front_end.backbone(waveform), expected[:, : len(layers)], atol=1e-4, rtol=1e-4)
        assert_is_rebuilt(front_end, waveform)


@pytest.mark.parametrize("name", ["whisper", "wavlm"])
def test_any_length_gives_the_front_ends_frames_and_a_gradient(name):
    front_end = HuggingFaceFeatures(saved_model(name), [1, 3])
    for samples in (1, 239, 240, 400, 721, 32_000, 32_001, 100_003):
        features = front_end(noise(samples))
        assert features.shape == (front_end.count_frames(samples), 2 * WIDTH) and features.isfinite().all()
    batch = torch.stack([noise(4000), noise(4000)]).requires_grad_()
    features = front_end.extract(batch, 8000)
    # A batch may take other matrix kernels, which round in another order.
    assert_close(features[1], front_end.extract(batch[1], 8000), atol=1e-3, rtol=0)
    (1e-9 * features.square().sum()).backward()  # far below the least float16
    assert batch.grad.isfinite().all() and (batch.grad != 0).float().mean() > 0.95


def test_steps_are_interpolated_to_the_frames_centres():
    timing = StepTiming(320, 200)
    centres = 200 + 320 * torch.arange(10.0)[:, None]
    expected = (80 + 160 * torch.arange(21.0)).clamp(200, centres.max())
    assert_close(timing.at_frames(centres, 21, 160)[:, 0], expected)


@pytest.mark.parametrize("name", ["whisper", "wav2vec2-large"])
def test_a_step_is_centred_on_the_samples_that_it_hears(name):
    backbone = HuggingFaceFeatures(saved_model(name), 0).backbone
    if name != "whisper":  # these would let every sample reach every step
        backbone.architecture["waveform_epsilon"] = None
        backbone.positions.conv.weight.zero_()
    waveform = torch.randn(16_000).requires_grad_()
    backbone(waveform)[20].square().sum().backward()
    heard = waveform.grad.nonzero()
    assert (heard.min() + heard.max() + 1) / 2 == pytest.approx(
        backbone.timing.first_centre + 20 * 320, abs=1
    )


@pytest.mark.parametrize("longest", [12, 100, 1500])
def test_windows_keep_every_step_once_and_away_from_their_edges(longest):
    for steps in (*range(1, 40), *range(longest - 2, 4 * longest, 7)):
        found = list(windows(steps, longest))
        assert [step for heard, kept in found for step in heard[kept]] == list(range(steps))
        assert max(len(heard) for heard, _ in found) <= longest and (len(found) == 1) == (steps <= longest)
        assert all(heard[kept][0] - heard[0] >= longest // 12 for heard, kept in found[1:])


def test_a_long_recording_is_the_librarys_encoding_of_each_window():
    folder, waveform = saved_model("whisper"), noise(5 * 16_000)
    expected = [
        by_transformers(folder, waveform[320 * heard.start : 320 * heard.stop])[: len(heard)][kept]
        for heard, kept in windows(250, 100)
    ]
    found = HuggingFaceFeatures(folder, EVERY_LAYER).backbone(waveform)
    assert len(expected) == 3
    assert_close(found, torch.cat(expected), atol=2e-4, rtol=1e-4)


def test_windows_of_convolutions_join_without_a_gap():
    backbone, waveform = HuggingFaceFeatures(saved_model("wav2vec2-large"), 0).backbone, noise(80_123)
    backbone.architecture["waveform_epsilon"] = None  # so that layer 0 hears only its neighbourhood
    whole = backbone(waveform)
    backbone.longest_steps = 100
    assert_close(backbone(waveform), whole, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("speed", [1, 0.9])
def test_the_cache_holds_steps_in_float16_and_gives_the_same_features(speed, monkeypatch):
    front_end = HuggingFaceFeatures(saved_model("whisper"), [2, 3])
    monkeypatch.setattr("artasr.features.pretrained.front_ends.make_backbone", None)  # it is not loaded again
    cache = FeatureCache(front_end, None, speed)
    (entry,) = cache.entries([Clip(SPEECH)])
    waveform, rate = read_audio(SPEECH)
    expected = front_end.extract(waveform, round(rate * speed))
    assert entry.pack.stat().st_size < (len(expected) / 2 + 1) * 2 * WIDTH * 2 + 200
    assert len(sent := pickle.dumps(cache)) < 2000
    assert torch.equal(torch.from_numpy(pickle.loads(sent).frames(entry)), expected)


def test_the_cache_key_follows_the_weights_and_not_the_name(tmp_path):
    def key(folder, layers=2):
        return HuggingFaceFeatures(str(folder), layers).cache_form().key

    folder = copy_of("hubert", tmp_path)
    before = key(folder)
    assert before == key(saved_model("hubert")) == key(folder, [-2]) != key(folder, [1, 2])
    weights = {name: value.clone() for name, value in load_file(folder / "model.safetensors").items()}
    weights["encoder.layer_norm.bias"][0] += 0.01
    save_file(weights, folder / "model.safetensors")
    assert key(folder) != before


def test_the_cache_is_filled_on_the_front_ends_device():
    front_end = HuggingFaceFeatures(saved_model("whisper"), 1)
    expected = front_end.extract(*read_audio(SPEECH))
    with stand_in_gpu():
        form = front_end.to(DEVICE).cache_form()
        rows, frames = form.compute(*read_audio(SPEECH))
        assert rows.device == DEVICE
        rows = rows.cpu()
    assert_close(form.at_frames(rows, frames), expected, atol=0.01, rtol=0.01)


def test_principal_components_are_uncorrelated_and_hold_the_most_variance():
    folder, (waveform, rate) = saved_model("whisper"), read_audio(SPEECH)
    full, reduced = HuggingFaceFeatures(folder, [1, 3]), HuggingFaceFeatures(folder, [1, 3], components=5)
    with pytest.raises(InputError, match="have not been estimated"):
        reduced.extract(waveform, rate)
    with pytest.raises(InputError, match="from 0 steps"):
        reduced.fit([])
    reduced.fit([(waveform, rate)])
    waveform = full.at_own_rate(waveform, rate)
    variances = np.linalg.eigvalsh(np.corrcoef(full.steps(waveform).T))[::-1][:5]
    np.testing.assert_allclose(np.cov(reduced.steps(waveform).T, bias=True), np.diag(variances), atol=0.01)
    assert_is_rebuilt(reduced, waveform)


@pytest.mark.parametrize("name", ["whisper", "wav2vec2", "wavlm-large"])
def test_a_fine_tuned_encoder_ignores_padding_and_is_rebuilt_with_its_pretrained_weights(name):
    encoder = {"library": "huggingface", "name": saved_model(name), "layers": [1, 3], "fine_tune": True}
    encoder |= {"_target_": "artasr.models.PretrainedEncoder", "width": 8}
    model = NeuralModel(["SIL", "A"], 160, encoder, takes_waveform=True)
    features, lengths = torch.randn(2, 100, 160), torch.tensor([100, 41])
    with torch.autocast("cpu", torch.bfloat16):
        scores = model(features, lengths)
    scores[:, :41].square().sum().backward()
    assert all(
        one.grad is not None and one.grad.isfinite().all() for one in model.parameters() if one.requires_grad
    )
    assert_close(model.eval()(features, lengths)[1:, :41], model(features[1:, :41]))
    assert model.stride == 3 and model.ignores_padding
    assert_close(model.rebuilt(states=2).encoder.backbone.state_dict(), model.encoder.backbone.state_dict())


def test_the_head_reads_the_softmax_mix_of_the_layers():
    encoder = PretrainedEncoder(3 * WIDTH, "huggingface", "never read", [1, 2, 3], width=8).eval()
    encoder.layer_logits.data = torch.tensor([1.0, 2, 5]).log()
    features, lengths = torch.randn(2, 30, 3 * WIDTH), torch.tensor([30, 20])
    first, second, third = features.chunk(3, 2)
    assert_close(encoder(features, lengths), encoder.head((first + 2 * second + 5 * third) / 8, lengths))


def test_a_models_own_code_is_not_run(tmp_path):
    own = {"AutoConfig": "own.Config", "AutoModel": "own.Model"}
    folder = copy_of("hubert", tmp_path, auto_map=own, attn_implementation="no such kernel")
    (folder / "own.py").write_text("raise SystemExit")
    found, usual = (
        HuggingFaceFeatures(str(place)).cache_form().key for place in (folder, saved_model("hubert"))
    )
    assert found == usual


def test_a_folder_with_no_preprocessor_gets_the_usual_one_and_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("artasr.features.pretrained.huggingface.logger", logger := Mock())
    for name in ("whisper-large", "wavlm"):
        ((folder := copy_of(name, tmp_path / name)) / "preprocessor_config.json").unlink()
        waveform = noise(8000)
        assert_close(*(HuggingFaceFeatures(str(place))(waveform) for place in (folder, saved_model(name))))
    assert logger.warning.call_count == 1


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"model_type": "bert"}, {}, 'its model_type is "bert"; choose .* wav2vec2, hubert, wavlm, whisper'),
        ({"num_hidden_layers": 4}, {}, "are missing or have another shape, such as encoder.layers.3"),
        ({"intermediate_size": 25}, {}, "are missing or have another shape"),
        ({"conv_dim": [8]}, {}, "cannot read its config.json"),
        ({}, {"layers": 4}, "has no layer 4; choose layers from 0 to 3"),
        ({}, {"layers": [1, -5]}, "has no layer -5"),
        ({}, {"layers": [3, -1]}, "twice"),
        ({}, {"components": 17}, "have 16 values"),
        ({}, {"sample_rate": 8000}, "set features.sample_rate=16000"),
    ],
)
def test_a_wrong_model_or_setting_is_named(changes, arguments, message, tmp_path):
    folder = copy_of("hubert", tmp_path, **changes)
    with pytest.raises(InputError, match=f"^{folder}: .*{message}"):
        HuggingFaceFeatures(str(folder), **arguments)


@pytest.mark.parametrize("file", ["config.json", "preprocessor_config.json", "model.safetensors"])
def test_a_damaged_file_is_refused(file, tmp_path):
    folder = copy_of("whisper", tmp_path)
    (folder / file).write_bytes((folder / file).read_bytes()[:50])
    with pytest.raises(InputError, match=f"^{folder}: cannot read its"):
        HuggingFaceFeatures(str(folder))


def test_a_name_that_leads_nowhere_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(
        transformers.PretrainedConfig, "get_config_dict", Mock(side_effect=OSError("offline"))
    )
    bundle = install_pipeline(PIPELINES[0], tmp_path, monkeypatch)
    bundle.get_model = Mock(side_effect=OSError("offline"))
    for kind, name, message in [
        (HuggingFaceFeatures, str(tmp_path / "gone"), "no such folder"),
        (HuggingFaceFeatures, str(tmp_path), "is no folder with a config.json"),
        (HuggingFaceFeatures, "openai/whisper-tiny", r"hub gives no config.json for it \(offline\)"),
        (TorchaudioFeatures, "EMFORMER_RNNT_BASE_LIBRISPEECH", "choose from HUBERT_ASR_LARGE, "),
        (TorchaudioFeatures, PIPELINES[0], r"cannot fetch its weights \(offline\)"),
    ]:
        with pytest.raises(InputError, match=f"^{name}: .*{message}"):
            kind(name)
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(InputError, match="run pip install transformers"):
        HuggingFaceFeatures("openai/whisper-tiny")
