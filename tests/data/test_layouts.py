import functools
import http.server
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
import torch

from artasr import InputError
from artasr.data import feature_cache
from artasr.data.corpus import Utterance, hold_out, hold_out_fold
from artasr.data.feature_store import FeatureStore
from artasr.data.layouts import read_from_disk
from artasr.features import LogMel, Normaliser


def record(path, text=None, suffix=".txt", seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.random.default_rng(seed).uniform(-0.5, 0.5, 4000), 16_000)
    if text is not None:
        path.with_suffix(suffix).write_text(text)


def tiny_an4(root):
    (root / "etc").mkdir(parents=True)
    for part, text in (("train", "<s> YES </s>"), ("test", "NO")):
        record(root / f"wav/{part}/fash/{part}-fash-b.wav")
        (root / f"etc/an4_{part}.fileids").write_text(f"{part}/fash/{part}-fash-b\n")
        (root / f"etc/an4_{part}.transcription").write_text(f"{text} ({part}-fash-b)\n")


def tiny_fsdd(root):
    for name in ("7_theo_4", "3_theo_5"):
        record(root / f"recordings/{name}.wav")


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("ARTASR_CACHE", str(tmp_path / "cache"))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as local:
        threading.Thread(target=local.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{local.server_port}"
        local.shutdown()


@pytest.mark.parametrize("form", ["zip", "gztar"])
@pytest.mark.parametrize(
    ("name", "make", "texts"), [("an4", tiny_an4, ["YES", "NO"]), ("fsdd", tiny_fsdd, ["three", "seven"])]
)
def test_a_corpus_is_downloaded_once(server, tmp_path, form, name, make, texts):
    make(tmp_path / "repository" / f"{name}-master")
    archive = tmp_path / shutil.make_archive(tmp_path / name, form, tmp_path / "repository")
    corpus = read_from_disk(name, None, url=f"{server}/{archive.name}")
    assert [one.text.strip() for one in corpus.train + corpus.test] == texts
    assert corpus.train[0].audio.is_file()
    archive.unlink()
    assert read_from_disk(name, None, url=f"{server}/{archive.name}") == corpus


def test_a_failed_download_says_why_and_can_be_repeated(server, tmp_path):
    url = f"{server}/fsdd.zip"
    with pytest.raises(InputError, match=r"404.*data\.root"):
        read_from_disk("fsdd", None, url=url)
    tiny_fsdd(tmp_path / "repository")
    archive = tmp_path / shutil.make_archive(tmp_path / "fsdd", "zip", tmp_path / "repository")
    whole = archive.read_bytes()
    archive.write_bytes(whole[:1000])
    with pytest.raises(InputError, match="not a whole zip"):
        read_from_disk("fsdd", None, url=url)
    archive.write_bytes(whole)
    with pytest.raises(InputError, match="holds no etc/an4_train"):
        read_from_disk("an4", None, url=url)
    assert len(read_from_disk("fsdd", None, url=url).train) == 1


def test_folder_finds_transcripts_speakers_and_unique_names(tmp_path):
    record(tmp_path / "train/anna/take 1.wav", "yes")
    record(tmp_path / "train/ben/take 1.FLAC", "no", ".lab")
    record(tmp_path / "test/cleo/day2/timed.wav", "0 1600 h#\n1600 4000 s", ".PHN")
    record(tmp_path / "train/ben/untyped.wav")
    corpus = read_from_disk("folder", tmp_path)
    assert [(one.name, one.speaker, one.text) for one in corpus.train + corpus.test] == [
        ("train-anna-take_1", "anna", "yes"),
        ("train-ben-take_1", "ben", "no"),
        ("untyped", "ben", None),
        ("timed", "cleo/day2", None),
    ]
    assert corpus.test[0].phones == ((0, 0.1, "h#"), (0.1, 0.25, "s"))
    assert not corpus.skipped and not corpus.train[2].is_transcribed


@pytest.mark.parametrize(("speakers", "shared"), [(10, False), (2, True)])
def test_whole_speakers_are_held_out_when_there_are_enough(speakers, shared):
    utterances = [Utterance(str(index), None, str(index % speakers), "") for index in range(100)]
    kept, held = hold_out(utterances, 0.2)
    assert len(held) == 20 and {*kept, *held} == set(utterances)
    assert bool({one.speaker for one in kept} & {one.speaker for one in held}) == shared
    assert set(hold_out(utterances[::-1], 0.2)[1]) == set(held)


def test_folds_test_each_speaker_once():
    utterances = [Utterance(str(index), None, str(index % 7), "") for index in range(30)]
    folds = [hold_out_fold(utterances, fold, 3) for fold in range(3)]
    assert sorted(int(one.name) for _, held in folds for one in held) == list(range(30))
    assert not any({one.speaker for one in kept} & {one.speaker for one in held} for kept, held in folds)


def test_features_are_cached_outside_the_corpus_until_something_changes(tmp_path, monkeypatch):
    record(tmp_path / "a.wav", "yes")
    corpus, reads, read_audio = read_from_disk("folder", tmp_path), [], feature_cache.read_audio
    monkeypatch.setattr(feature_cache, "read_audio", lambda *clip: reads.append(clip[0]) or read_audio(*clip))

    def features(**settings):
        return FeatureStore(corpus, corpus.train, LogMel(**settings)).raw(corpus.train[0])

    first = features()
    assert torch.equal(features(), first) and len(reads) == 1
    assert not torch.equal(features(preemphasis=0), first)
    record(tmp_path / "a.wav", seed=1)
    assert not torch.equal(features(), first)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.txt", "a.wav"]


def test_jobs_share_the_cache_by_recording_and_mend_it(tmp_path, monkeypatch):
    for number in range(9):
        record(tmp_path / f"corpus/{number}.wav", "yes", seed=number)
    corpus, reads, read_audio = (
        read_from_disk("folder", tmp_path / "corpus", test_share=0),
        [],
        feature_cache.read_audio,
    )
    monkeypatch.setenv("ARTASR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(feature_cache, "_PACK_RECORDINGS", 2)
    monkeypatch.setattr(feature_cache, "_MOST_MAPS", 1)
    monkeypatch.setattr(feature_cache, "read_audio", lambda *clip: reads.append(clip[0]) or read_audio(*clip))
    expected = [LogMel().extract(*read_audio(one.audio)) for one in corpus.train]

    def job(chosen=slice(None)):
        store = FeatureStore(corpus, corpus.train[chosen], LogMel())
        torch.testing.assert_close(list(map(store.raw, store.utterances)), expected[chosen])

    with ThreadPoolExecutor(4) as pool:
        for future in [pool.submit(job) for _ in range(4)]:
            future.result()
    job(slice(1, None, 3))
    assert len(reads) == 9
    pack = max((tmp_path / "cache").rglob("*.pack"), key=lambda path: path.stat().st_size)
    pack.write_bytes(pack.read_bytes()[:-20])
    job()
    assert len(reads) == 11


def test_speaker_normalisation_pools_a_speakers_recordings(tmp_path):
    for seed, name in enumerate(["anna/1.wav", "anna/2.wav", "ben/3.wav"]):
        record(tmp_path / name, "yes", seed=seed)
    corpus = read_from_disk("folder", tmp_path, test_share=0)
    store = FeatureStore(corpus, corpus.train, LogMel())
    store.normalise_with(Normaliser(24, "speaker", prior_frames=0))
    first, second, third = (store[one].mean(0) for one in corpus.train)
    assert first.abs().max() > 0.05 and (first + second).abs().max() < 1e-4 and third.abs().max() < 1e-4
