import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from omegaconf import OmegaConf
from scipy.io import savemat

from artasr import InputError
from artasr.data.layouts import read_from_disk
from artasr.data.tracks import tracks_at_frames
from artasr.experiments.composing import CONFIGS
from artasr.formats.audio import read_audio
from artasr.formats.labels import Interval
from artasr.formats.textgrids import write_textgrid
from artasr.graphs import Lexicon


def record(path, text=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.zeros(160), 16_000)
    if text is not None:
        path.with_suffix(".txt").write_text(text)


def at_frames(folder, values, rate_hz, frames=100):
    record(folder / "a.wav")
    np.save(folder / "a.npy", values)
    corpus = read_from_disk("folder", folder, tracks={"rate_hz": rate_hz})
    return tracks_at_frames(corpus, corpus.train[0], frames, 0.01)


def whole_tracks(corpus, utterance):
    waveform, sample_rate = read_audio(utterance.audio)
    return tracks_at_frames(corpus, utterance, len(waveform) * 100 // sample_rate, 0.01)


@pytest.mark.parametrize("rate_hz", [60, 100, 145.6, 250, 1250])
def test_resampling_keeps_slow_movements_in_time(tmp_path, rate_hz):
    tracks = at_frames(tmp_path, np.sin(20 * np.arange(int(rate_hz) + 2) / rate_hz), rate_hz)
    assert tracks.times == pytest.approx(np.arange(100) / 100 + 0.005) and not tracks.missing.any()
    assert tracks.values[:, 0] == pytest.approx(np.sin(20 * tracks.times), abs=0.02)


@pytest.mark.parametrize(("rate_hz", "tone_hz"), [(500, 95), (250, 55), (145.6, 60)])
def test_resampling_does_not_alias(tmp_path, rate_hz, tone_hz):
    tracks = at_frames(tmp_path, np.sin(2 * np.pi * tone_hz * np.arange(int(rate_hz)) / rate_hz), rate_hz)
    assert np.abs(tracks.values[10:-10]).max() < 0.01


def test_short_gaps_are_bridged_and_the_rest_is_masked(tmp_path, caplog):
    values = np.full((160, 3), 5.0)
    values[20:30, 0] = values[60:80, 1] = values[:, 2] = np.nan
    tracks = at_frames(tmp_path, values, 200)
    assert np.flatnonzero(tracks.missing[:, 0]).tolist() == [*range(80, 100)]
    assert np.flatnonzero(tracks.missing[:, 1]).tolist() == [*range(30, 40), *range(80, 100)]
    assert tracks.missing[:, 2].all() and tracks.values == pytest.approx(5.0 * ~tracks.missing)
    assert not caplog.text


@pytest.mark.parametrize("samples", [1, 50, 400])
def test_a_track_of_another_length_is_reported(tmp_path, caplog, samples):
    at_frames(tmp_path, np.ones((samples, 2)), 200)
    assert "a.npy: ends at" in caplog.text


def test_tracks_are_read_only_on_demand(tmp_path):
    record(tmp_path / "a.wav", "yes")
    record(tmp_path / "b.wav", "no")
    (tmp_path / "a.EMA").write_text("nonsense")
    corpus = read_from_disk("folder", tmp_path, test_share=0)
    assert not corpus.skipped
    for utterance, message in zip(corpus.train, ("EST_File", "has no articulator tracks"), strict=True):
        with pytest.raises(InputError, match=message):
            tracks_at_frames(corpus, utterance, 10, 0.01)


@pytest.mark.parametrize(
    "tracks", [250, {"rate": 1}, {"rate_hz": "fast"}, {"columns": 3}, {"columns": [0], "names": ["a", "b"]}]
)
def test_wrong_settings_are_refused(tmp_path, tracks):
    with pytest.raises(InputError, match=r"data\.tracks"):
        read_from_disk("folder", tmp_path, tracks=tracks)


def test_recordings_with_no_transcript_are_kept_for_training(tmp_path):
    for index in range(30):
        record(tmp_path / f"{index}.wav", "yes" if index < 4 else None)
    corpus = read_from_disk("folder", tmp_path, test_share=0.5)
    assert [one.text for one in corpus.test] == ["yes", "yes"] and len(corpus.train) == 28
    with pytest.raises(InputError, match="has no transcript"):
        next(one for one in corpus.train if one.text is None).words(Lexicon.of_phones(["a"]))


def test_demo_tracks(demo):
    corpus = read_from_disk("demo", demo, tracks={"columns": ["lip_gap"]})
    assert whole_tracks(corpus, corpus.test[0]).names == ("lip_gap",)


def test_stem_e2va(corpora):
    settings = {"rate_hz": 250, "columns": [0, 2, 6, 8, 24, 26, 30, 32, 36, 38]}
    corpus = read_from_disk("folder", corpora / "stem-e2va", tracks=settings)
    tracks = whole_tracks(corpus, corpus.test[0])
    assert len(tracks.names) == 10 and tracks.missing.mean() < 0.01


@pytest.mark.parametrize(
    ("name", "channels", "phones", "word"),
    [("mocha", 14, 18, None), ("xrmb", 16, 19, "SA"), ("haskins", 12, 29, "THE")],
)
def test_real_samples_open_with_their_configs(name, channels, phones, word, caplog):
    if "ARTASR_FORMATS" not in os.environ:
        pytest.skip("set ARTASR_FORMATS to the folder of real articulograph files")
    config = OmegaConf.to_container(OmegaConf.load(CONFIGS / f"data/{name}.yaml"))
    del config["_target_"], config["lexicon"], config["language_model"]
    corpus = read_from_disk(**config | {"root": Path(os.environ["ARTASR_FORMATS"], name)})
    (utterance,) = corpus.train
    assert len(utterance.phones) == phones and (utterance.text and utterance.text.split()[0]) == word
    tracks = whole_tracks(corpus, utterance)
    assert len(tracks.names) == channels and tracks.missing.mean() < 0.2 and not caplog.text
    assert 20 < np.abs(tracks.values).max() < 100  # millimetres
    upper_lip, lower_lip = tracks.values[100, [1, 3]]
    assert 10 < upper_lip - lower_lip < 60


def write_mocha(root, speaker, sentence):
    path = root / f"{speaker}_v1.1/{speaker}_{sentence:03}.wav"
    record(path)
    path.with_suffix(".lab").write_text("0 0.1 breath\n0.1 0.2 a\n")
    path.with_suffix(".ema").write_text(
        "EST_File Track\nNumFrames 2\nNumChannels 2\nChannel_0 ****\nChannel_1 ul_x\nEST_Header_End\n"
        "0 0 300\n0.01 0 300\n"
    )
    (root / "mocha-timit.txt").write_text("".join(f"{number:03}. say {number}\n\n" for number in range(10)))


def write_xrmb(root, speaker, sentence):
    stem = f"{speaker}/tp{sentence:03}{'_2' * (speaker == 'm02')}"
    record(root / f"{stem}.wav")
    (root / f"{stem}.txy").write_text("".join(f"{time}" + "\t3000" * 16 + "\n" for time in (0, 6866)))
    tiers = {"word": [Interval(0, 1, f"say {sentence}")], "phone": [Interval(0, 1, "a")]}
    write_textgrid(root / f"annotation/{stem}.TextGrid", tiers, 1)
    (root / "speakers.csv").write_text("speaker,gender\nf01,f\nm02,m\n")


def write_haskins(root, speaker, sentence):
    signals = np.zeros(2, [(field, object) for field in ("NAME", "SRATE", "SIGNAL", "SENTENCE", "PHONES")])
    signals[0] = ("AUDIO", 16_000, np.zeros((160, 1)), f"say {sentence}", {"LABEL": "a", "OFFS": [0, 0.01]})
    signals[1] = ("UL", 100, np.full((2, 6), 3.0), [], [])
    savemat(root / f"{speaker.upper()}_B01_S{sentence:02}_R01_N.mat", {"data": signals})


@pytest.mark.parametrize(
    ("name", "write"), [("mocha", write_mocha), ("xrmb", write_xrmb), ("haskins", write_haskins)]
)
def test_layouts_hold_out_whole_sentences(tmp_path, name, write):
    for root, message in ((None, "data.root=FOLDER"), (tmp_path, "so it is not")):
        with pytest.raises(InputError, match=message):
            read_from_disk(name, root)
    for speaker in ("f01", "m02"):
        for sentence in range(10):
            write(tmp_path, speaker, sentence)
    corpus = read_from_disk(name, tmp_path, test_share=0.2)
    trained, tested = ({one.text for one in part} for part in (corpus.train, corpus.test))
    assert (len(corpus.train), len(corpus.test), len(trained), len(tested)) == (16, 4, 8, 2)
    assert not trained & tested and not corpus.has_own_split
    assert sorted(corpus.genders.values()) == ["f", "m"]
    tracks = tracks_at_frames(corpus, corpus.test[0], 1, 0.01)
    assert tracks.values[0, 0] == pytest.approx(3) and tracks.missing[0, -1] == (name != "xrmb")
    phonetic = read_from_disk(name, tmp_path, task="phones").train[0]
    assert phonetic.text is None and phonetic.words(Lexicon.of_phones(["a"])) == ("a",)
