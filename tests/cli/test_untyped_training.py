"""Training on recordings that hold more than their transcripts."""

import json
import re
import shutil

import numpy as np
import pytest
import soundfile
import torch

import artasr
from artasr.data.corpus import Utterance
from artasr.data.excess_sound import Spoken, excess_sound
from artasr.data.splicing import spliced
from artasr.formats.labels import Interval
from tests.conftest import music, times
from tests.released import FOLDER

QUICK = ["em.iterations=16", "model.components=2", "development_share=0", "final_passes=0", "report=false"]


def test_an_excess_is_told_from_a_slow_speaker_and_a_long_word():
    rng, spoken = np.random.default_rng(0), []
    lengths = dict(zip("abcdefgh", [0.3, 0.3, 0.4, 0.4, 0.5, 0.5, 0.6, 1.2], strict=True))
    extra = (np.arange(300) % 5 == 0) * rng.uniform(1, 3, 300)
    for number, seconds in enumerate(extra):
        words, rate = list(rng.choice(list(lengths), rng.integers(2, 9))), [0.8, 1, 1.3][number % 3]
        seconds += sum(rate * lengths[word] + rng.normal(0, 0.04) for word in words)
        spoken.append(Spoken(str(rate), words, 3 * len(words), seconds))
    found = excess_sound(spoken)
    is_suspect = (found.deviations > 2.5) & (found.seconds > 0.4)
    assert is_suspect[extra > 0].all() and is_suspect[extra == 0].mean() < 0.05
    assert np.abs(found.seconds - extra).mean() < 0.15


def test_splicing_moves_the_samples_and_the_phones_alike(tmp_path):
    phones, omitted = (Interval(0, 1, "A"), Interval(1, 2, "SPN"), Interval(2, 4, "B")), ((1, 2), (3.5, 4))
    utterance = Utterance("a", tmp_path / "a.wav", "", "a b", phones).without(omitted)
    assert utterance.phones == (Interval(0, 1, "A"), Interval(1, 2.5, "B"))
    assert spliced(torch.arange(8), 2, omitted).tolist() == [0, 1, 4, 5, 6]


@pytest.mark.parametrize("trainer", ["cpu", "cpu_ranks"])
def test_untyped_speech_and_music_are_not_trained_on(artasr_command, demo, model, tmp_path, trainer):
    shutil.copytree(demo / "train", tmp_path / "in", ignore=shutil.ignore_patterns("*.csv", "*.TextGrid"))
    paths, expected, added = sorted((tmp_path / "in").rglob("*.wav")), {}, 0
    for number, (path, other) in enumerate(zip(paths[::5], paths[-2::-5], strict=True)):
        samples, rate = soundfile.read(path)
        extra = soundfile.read(other)[0] if number % 4 else music(2)
        expected[path] = (
            times(model.align(path, path.with_suffix(".txt").read_text()).words) + len(extra) / rate
        )
        soundfile.write(path, np.r_[extra, samples], rate)
        added += len(extra) / rate
    data = [
        "data=folder",
        f"data.root={tmp_path / 'in'}",
        f"data.lexicon={demo / 'lexicon.txt'}",
        "data.test_share=0",
    ]
    status, _, messages = artasr_command(
        "train", *data, *QUICK, f"trainer={trainer}", f"output={tmp_path / 'run'}"
    )
    count, seconds = map(int, re.search(r"(\d+) utterance\(s\) hold speech .* so (\d+) s", messages).groups())
    assert status == 0 and "training on 200 utterances" in messages
    assert count == pytest.approx(len(expected), abs=4) and seconds == pytest.approx(added, rel=0.2)
    trained = artasr.load(tmp_path / "run")
    errors = [
        times(trained.align(path, path.with_suffix(".txt").read_text()).words) - own
        for path, own in expected.items()
    ]
    assert np.mean(np.abs(np.concatenate(errors)) < 0.0501) > 0.85


def test_a_clean_corpus_loses_nothing(run):
    assert "not trained on" not in (run / "logs/train.log").read_text()


@pytest.mark.parametrize("name", [None, "adapted", "production"])
def test_init_alone_says_that_it_changes_nothing_and_keeps_the_accuracy(
    artasr_command, run, corpus, tmp_path, name
):
    given, data = FOLDER / f"format-1/{name}.ckpt" if name else run, ["data=folder", f"data.root={corpus}"]
    assert artasr_command("evaluate", given, *data, f"output={tmp_path / 'given'}", "report=false")[0] == 0
    status, _, messages = artasr_command(
        "train", *data, f"init={given}", f"output={tmp_path / 'run'}", "report=false"
    )
    assert status == 0 and "no weight was changed" in messages and "training on" not in messages
    before, after = (
        json.loads((tmp_path / folder / "metrics.json").read_text()) for folder in ("given", "run")
    )
    assert after["wer"] == before["wer"]
    assert (tmp_path / "run/test.hyp.trn").read_text() == (tmp_path / "given/test.hyp.trn").read_text()
