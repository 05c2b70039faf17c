"""A researcher's folder, from `check` through `train` to `align`."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
import torch

import artasr
from artasr.features.front_end import resample
from artasr.formats.textgrids import read_textgrid, write_textgrid
from tests.conftest import joined, times


def edges(path):
    return times(read_textgrid(path)["words"])


def test_every_form_of_a_recording_aligns_as_the_clean_one(artasr_command, run, demo, tmp_path):
    source = min(demo.rglob("*.wav"))
    (samples, rate), words = soundfile.read(source), read_textgrid(source.with_suffix(".TextGrid"))["words"]
    text = " ".join(word.label for word in words)
    (folder := tmp_path / "in").mkdir()
    forms = {
        "clean.wav": (samples, rate, ".txt", text.encode()),
        "Zoë 1.MP3": (samples, rate, ".TXT", f"“{text.title()}…” [cough]\r\n".encode("cp1252")),
        "b.ogg": (samples, rate, ".lab", text.upper().encode("utf-16")),
        "c.aiff": (np.stack([samples[::-1], samples], 1), rate, ".txt", text.encode("utf-8-sig")),
        "d.flac": (
            resample(torch.tensor(samples), rate, 44_100),
            44_100,
            ".lab",
            "".join(f"{a * 1e7:.0f} {b * 1e7:.0f} {word}\r" for a, b, word in words).encode(),
        ),
        "e.wav": (
            samples,
            rate,
            ".wrd",
            "".join(f"{a * rate:.0f} {b * rate:.0f} {word}\n" for a, b, word in words).encode(),
        ),
        "narrow.wav": (resample(torch.tensor(samples), rate, 8000), 8000, ".txt", text.encode()),
    }
    for name, (own, own_rate, suffix, content) in forms.items():
        soundfile.write(folder / name, own, own_rate)
        (folder / name).with_suffix(suffix).write_bytes(content)
    (folder / "._clean.wav").write_text("a Mac's")
    status, _, messages = artasr_command("align", run, folder, "--output", tmp_path, "--channel", 2)
    assert status == 0 and len(messages.splitlines()) == 2 and "narrow.wav: its band is narrower" in messages
    for stem in ("Zoë 1", "b", "c", "d", "e"):
        assert edges(tmp_path / f"{stem}.TextGrid") == pytest.approx(
            edges(tmp_path / "clean.TextGrid"), abs=0.021
        )


def test_odd_words_stay_text_in_every_format(artasr_command, run, demo, tmp_path, program):
    path = shutil.copy(min(demo.rglob("*.wav")), tmp_path / ";; a.wav")
    odd = ["<b>&amp;", 'a"b', "=1+1"]
    path.with_suffix(".txt").write_text('<i>=1+1</i> a"b =HYPERLINK')
    (tmp_path / "more.dict").write_text("".join(f"{word} N OW\n" for word in odd))
    formats = [
        "--format",
        "TextGrid",
        "--format",
        "ctm",
        "--format",
        "json",
        "--scores",
        "--lexicon",
        tmp_path / "more.dict",
    ]
    out = tmp_path / "out"
    assert artasr_command("align", run, path, "--output", out, *formats)[0] == 0
    tiers, words = (
        read_textgrid(out / ";; a.TextGrid"),
        json.loads((out / ";; a.json").read_text())["tiers"]["words"],
    )
    rows = [line.split() for line in (out / ";; a.ctm").read_text().splitlines()]
    assert (
        [word.label for word in tiers["words"]]
        == [word["label"] for word in words]
        == [row[4] for row in rows]
        == ["=1+1", 'a"b', "=HYPERLINK"]
    )
    for word, mark, row in zip(words, tiers["scores"], rows, strict=True):
        assert [word["start"], word["end"] - word["start"], word["score"]] == pytest.approx(
            [float(row[at]) for at in (2, 3, 5)], abs=1e-3
        )
        assert float(mark.label) == pytest.approx(word["score"], abs=0.006)
    assert (out / "unknown_words.txt").read_text().splitlines()[1:] == ["'=hyperlink\t1\t"]
    (tmp_path / "ref.stm").write_text(f'{rows[0][0]} 1 ann 0 9 =1+1 a"b no\n')
    call = [
        program("sctk"),
        "sclite",
        "-r",
        tmp_path / "ref.stm",
        "stm",
        "-h",
        out / ";; a.ctm",
        "ctm",
        "-o",
        "pra",
        "stdout",
    ]
    assert "Scores: (#C #S #D #I) 2 1 0 0" in subprocess.check_output(call, text=True)


def test_check_lists_each_problem_on_a_line(artasr_command, small_corpus, demo):
    call = ["check", "data=folder", f"data.root={small_corpus}"]
    lexicon = shutil.copy(demo / "lexicon.txt", small_corpus / "lexicon.txt")
    assert artasr_command(*call)[:2] == (0, "")
    broken, untyped, short, silent, narrow, unknown, legacy, grid, *_ = sorted(small_corpus.rglob("*.wav"))
    broken.write_text("not audio")
    untyped.with_suffix(".txt").rename(stray := small_corpus / "stray.txt")
    soundfile.write(short, soundfile.read(short)[0][:800], 16_000)
    soundfile.write(silent, np.zeros(80_000), 16_000)
    soundfile.write(narrow, soundfile.read(narrow)[0][::2], 8000)
    unknown.with_suffix(".txt").write_text("yes nope")
    legacy.with_suffix(".txt").write_bytes("“yes”".encode("cp1252"))
    grid.with_suffix(".TextGrid").write_text('File type = "ooTextFile"')
    lexicon.write_text(f"lonely\n{lexicon.read_text()}alone\n")
    status, output, _ = artasr_command(*call)
    expected = [
        f"{broken}: cannot be read as audio",
        f"{untyped}: has no transcript",
        f"{stray}: has no recording",
        f"{short}: the audio is too short",
        f"{silent}: is silent",
        f"{narrow}: its band is narrower",
        f'{unknown}: "nope" (1 in all) is not in the lexicon',
        "Windows-1252",
        "not a whole TextGrid",
        '"lonely" has no phones',
        '"alone" has no phones',
    ]
    assert status == 1 and len(output.splitlines()) == len(expected)
    assert all(one in output for one in expected) and all(";" in line for line in output.splitlines())


@pytest.mark.slow
def test_one_long_recording_in_a_language_with_no_lexicon(artasr_command, demo, tmp_path):
    audio, truth = joined(sorted((demo / "train").glob("f[123]/*.wav"))[:52])
    cyrillic = str.maketrans("abcdefghijklmnopqrstuvwxyz", "абцдефгхийклмнопщрстувюжыз")
    (folder := tmp_path / "in").mkdir()
    soundfile.write(folder / "a.flac", *audio)
    (folder / "a.txt").write_bytes(
        " ".join(word.label for word in truth).translate(cyrillic).encode("cp1251")
    )
    quick = ["em.iterations=8", "model.components=2", "development_share=0", "final_passes=0", "report=false"]
    status, _, messages = artasr_command(
        "train",
        "data=folder",
        f"data.root={folder}",
        "data.encoding=cp1251",
        *quick,
        f"output={tmp_path / 'run'}",
    )
    assert status == 0 and "letters serve as phones" in messages and "cut the long recordings" in messages
    assert (
        artasr_command("align", tmp_path / "run", folder, "--output", tmp_path, "--encoding", "cp1251")[0]
        == 0
    )
    assert np.mean(np.abs(edges(tmp_path / "a.TextGrid") - [word[:2] for word in truth]) < 0.1) > 0.85
    assert artasr.load(tmp_path / "run").lexicon["Нос"] == [("н", "о", "с")]


def test_one_short_recording_trains(artasr_command, demo, tmp_path):
    for path in demo.glob("train/f1/f1_01.[wt]*"):
        shutil.copy(path, tmp_path)
    options = [
        f"data.root={tmp_path}",
        "data.lexicon=graphemes",
        "em.iterations=4",
        f"output={tmp_path / 'run'}",
    ]
    assert artasr_command("train", "data=folder", *options)[0] == 0
    assert "no transcribed test recordings" in (tmp_path / "run/report.html").read_text()
    assert artasr_command("align", tmp_path / "run", tmp_path, "--output", tmp_path / "out")[0] == 0
    assert len(edges(tmp_path / "out/f1_01.TextGrid")) == len((tmp_path / "f1_01.txt").read_text().split())


@pytest.mark.parametrize("form", ["textgrid", "text", "kaldi"])
def test_a_long_test_recording_is_scored_on_all_its_words(artasr_command, run, demo, tmp_path, form):
    audio, truth = joined(sorted((demo / "test").rglob("*.wav"))[:20], {3: 60})
    soundfile.write(tmp_path / "a.wav", *audio)
    text = " ".join(word.label for word in truth)
    if form == "textgrid":
        write_textgrid(tmp_path / "a.TextGrid", {"words": truth}, len(audio[0]) / audio[1])
    elif form == "text":
        (tmp_path / "a.txt").write_text(text)
    else:
        for name, line in {"wav.scp": "r a.wav", "segments": "u r 0.05 -1", "text": f"u {text}"}.items():
            (tmp_path / name).write_text(line)
    data = ["data=kaldi" if form == "kaldi" else "data=folder", f"data.root={tmp_path}"]
    assert artasr_command("evaluate", run, *data, f"output={tmp_path / 'out'}", "report=false")[0] == 0
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert metrics["words"] == len(truth) and metrics["utterances"] > 5 and metrics["wer"] < 6
