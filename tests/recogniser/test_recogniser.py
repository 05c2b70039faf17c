import copy
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
import torchaudio

import artasr
from artasr.formats.audio import read_audio
from artasr.formats.textgrids import read_textgrid
from artasr.graphs import LanguageModel, alignment_graph


@pytest.fixture
def model(run):
    return artasr.load(run / "model.ckpt")


@pytest.fixture
def recording(demo):
    return min((demo / "train").rglob("*.wav"))


def test_every_form_of_audio_gives_the_transcript(model, recording):
    assert isinstance(model, torch.nn.Module) and not model.training
    samples, rate = soundfile.read(recording)
    forms = [
        [str(recording)],
        [torch.tensor(samples).float(), rate],
        [(torch.tensor(samples)[None], rate)],
        [np.stack([samples, samples], 1), rate],
        [soundfile.read(recording, dtype="int16")],
        [torchaudio.functional.resample(torch.tensor(samples), rate, 44_100), 44_100],
    ]
    assert {model.transcribe(*form).text for form in forms} == {
        recording.with_suffix(".txt").read_text().strip()
    }


@pytest.mark.parametrize(
    "audio", [[torch.zeros(100)], [torch.zeros(0), 8000], [torch.full([900], torch.nan), 8000]]
)
def test_a_bad_waveform_is_refused(model, audio):
    with pytest.raises(artasr.InputError, match="waveform"):
        model.transcribe(*audio)


def test_digital_silence_holds_no_words(model):
    assert model.transcribe(torch.zeros(16_000), 16_000).text == ""


def test_nbest_scores_agree_with_alignment_and_the_language_model(model, recording):
    found = model.transcribe(recording, nbest=20).nbest
    assert len({one.text for one in found}) == 20
    assert [one.score for one in found] == sorted((one.score for one in found), reverse=True)
    for one in found:
        assert one.acoustic_score == pytest.approx(model.align(recording, one.text).acoustic_score, abs=0.05)
        assert one.language_score == pytest.approx(model.language_model.score(one.text.split()), abs=1e-4)


def test_alignment_is_close_to_the_true_boundaries(model, demo):
    errors = []
    for path in sorted((demo / "test").rglob("*.wav")):
        found = model.align(path, path.with_suffix(".txt").read_text().upper()).phones
        truth = read_textgrid(path.with_suffix(".TextGrid"))["phones"]
        assert found[0].start == 0 and found[-1].end == soundfile.info(path).duration
        if [phone.label for phone in found] == [phone.label for phone in truth]:
            errors += [ours.start - true.start for ours, true in zip(found[1:], truth[1:], strict=True)]
    assert len(errors) > 600 and np.abs(errors).mean() < 0.015 and abs(np.mean(errors)) < 0.005


def test_scores_are_differentiable_down_to_the_waveform(model, recording):
    waveform = torch.tensor(soundfile.read(recording)[0], dtype=torch.float32, requires_grad=True)
    model(waveform, 16_000).logsumexp(1).sum().backward()
    assert waveform.grad.isfinite().all() and waveform.grad.abs().sum() > 0


@pytest.mark.parametrize("target", [torch.float64, *(["cuda"] if torch.cuda.is_available() else [])])
def test_a_moved_copy_gives_the_same_result(model, recording, target):
    expected = model.transcribe(recording)
    moved = copy.deepcopy(model).to(target)
    assert moved.transcribe(recording).words == expected.words
    assert moved.align(recording, expected.text).words == model.align(recording, expected.text).words


def test_changes_survive_saving(model, recording, tmp_path):
    model.transcribe(recording)
    model.use_language_model(LanguageModel.isolated(["YES", "xylophone"]))
    artasr.save(model, tmp_path / "new.ckpt")
    assert (
        model.transcribe(recording).text
        == artasr.load(tmp_path / "new.ckpt").transcribe(recording).text
        == "yes"
    )


def test_a_checkpoint_holds_plain_values_and_loads_without_the_training_stack(run):
    assert torch.load(run / "model.ckpt", weights_only=True)["format_version"] == 1
    check = "import artasr, sys; artasr.load(sys.argv[1]); sys.exit(bool({'lightning', 'hydra'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", check, run / "model.ckpt"], check=True)


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-999], lambda data: b"text", flipped]
)
def test_a_damaged_checkpoint_is_named(run, tmp_path, damage):
    (tmp_path / "bad.ckpt").write_bytes(damage((run / "model.ckpt").read_bytes()))
    with pytest.raises(artasr.InputError, match=r"bad\.ckpt: is a damaged checkpoint"):
        artasr.load(tmp_path / "bad.ckpt")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content.pop("format"), "not an artasr checkpoint"),
        (lambda content: content.update(format_version=99), "version 99.*upgrade"),
        (lambda content: content.pop("lexicon"), "damaged.*lexicon"),
        (lambda content: content["state_dict"].popitem(), "damaged.*Missing"),
        (lambda content: content["model"].update(kind="os.system"), "no AcousticModel"),
        (lambda content: content["language_model"]["targets"].add_(10**6), "damaged"),
        (lambda content: content.update(extra=os.getcwd), "damaged"),
    ],
)
def test_a_checkpoint_with_wrong_content_is_named(run, tmp_path, change, message):
    content = torch.load(run / "model.ckpt", weights_only=True)
    change(content)
    torch.save(content, tmp_path / "bad.ckpt")
    with pytest.raises(artasr.InputError, match=message):
        artasr.load(tmp_path / "bad.ckpt")


def test_summed_scores_are_the_likelihood_of_the_words(run, demo):
    model, path = artasr.load(run), min(demo.rglob("*.wav"))
    model.search = replace(model.search, transition_weight=1)
    best = model.transcribe(path)
    model.search = replace(model.search, summed=5)
    found = model.transcribe(path, nbest=3).nbest
    graphs = model.model.graphs([alignment_graph(model.lexicon, one.text.split()) for one in found])
    totals = model.model.log_likelihood(
        model.normaliser(model.front_end.extract(*read_audio(path))).expand(3, -1, -1), graphs
    )
    assert [one.acoustic_score for one in found] == pytest.approx(totals.tolist(), abs=0.05)
    assert found[0].text == best.text and found[0].score > best.score + 0.1
