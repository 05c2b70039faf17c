import subprocess

import numpy as np
import pytest
import soundfile

from artasr.formats.textgrids import read_textgrid, write_textgrid


def said(path):
    return path.with_suffix(".txt").read_text().strip()


def test_transcribe_agrees_with_the_run(artasr_command, run, demo):
    status, output, _ = artasr_command("transcribe", run / "model.ckpt", demo / "test")
    lines = ["{1} ({0})".format(*line.split("\t")).strip() for line in output.splitlines()]
    assert status == 0 and lines == (run / "test.hyp.trn").read_text().splitlines()


def test_nbest_under_another_language_model(artasr_command, run, demo, tmp_path):
    (tmp_path / "two.arpa").write_text("\\data\\\nngram 1=3\n\\1-grams:\n-1 YES\n-1 NO\n-1 </s>\n\\end\\\n")
    path = min(demo.rglob("*.wav"))
    status, output, _ = artasr_command("transcribe", run, "--nbest", 4, path, "--lm", tmp_path / "two.arpa")
    rows = [line.split("\t") for line in output.splitlines()]
    assert status == 0 and len({text for _, text, _, _ in rows}) == 4
    for stem, text, _, language_score in rows:
        assert stem == path.stem and set(text.split()) <= {"yes", "no"}
        assert float(language_score) == pytest.approx(-np.log(10) * (len(text.split()) + 1), abs=0.01)


def test_bad_recordings_lose_only_their_own_results(artasr_command, run, small_corpus, tmp_path):
    broken, binary, short, untyped, *good = sorted(small_corpus.rglob("*.wav"))
    broken.write_text("not audio")
    binary.with_suffix(".txt").write_bytes(b"PK\x03\x04")
    soundfile.write(short, np.zeros(800), 16_000)
    untyped.with_suffix(".txt").unlink()

    status, _, messages = artasr_command(
        "align", run, small_corpus, tmp_path / "gone.wav", "--output", tmp_path / "out"
    )
    assert status == 1 and len(messages.splitlines()) == 5
    for expected in (
        "gone.wav: no such file",
        f"{broken}: cannot be read as audio",
        f"{binary.with_suffix('.txt')}: is not plain text",
        f"{short}: the audio is too short for its transcript",
        f"{untyped}: has no transcript",
    ):
        assert expected in messages
    assert len(list((tmp_path / "out").rglob("*.TextGrid"))) == len(good)
    for path in good:
        tiers = read_textgrid(tmp_path / "out" / path.relative_to(small_corpus).with_suffix(".TextGrid"))
        assert " ".join(word.label for word in tiers["words"]) == said(path)

    status, output, _ = artasr_command("transcribe", run, broken, good[0])
    assert (status, output) == (1, f"{good[0].stem}\t{said(good[0])}\n")


def test_align_overwrites_nothing_unasked(artasr_command, run, small_corpus, tmp_path):
    path = min(small_corpus.rglob("*.wav"))
    target = tmp_path / f"{path.stem}.TextGrid"
    target.write_text("a day's work")
    status, _, messages = artasr_command("align", run, path, "--output", tmp_path)
    assert status == 1 and "--overwrite" in messages and target.read_text() == "a day's work"
    status, _, messages = artasr_command("align", run, path, "--output", tmp_path, "--overwrite")
    assert status == 0 and f"is kept as {target.name}.original" in messages
    assert target.with_suffix(".TextGrid.original").read_text() == "a day's work"
    assert list(read_textgrid(target)) == ["words", "phones"]


def test_inputs_with_one_stem_never_collide(artasr_command, run, demo, tmp_path):
    path = min(demo.rglob("*.wav"))
    given = [tmp_path / name for name in ("x/a.wav", "x/a.flac", "y/a.wav", "y/a.b.wav")]
    for one in given:
        one.parent.mkdir(exist_ok=True)
        soundfile.write(one, *soundfile.read(path))
        one.with_suffix(".txt").write_text(said(path))
    assert artasr_command("align", run, *given, tmp_path / "y", "--output", tmp_path / "out")[0] == 0
    written = {str(one.relative_to(tmp_path / "out")) for one in (tmp_path / "out").rglob("*.*")}
    assert written == {f"{name}.TextGrid" for name in ("x/a.wav", "x/a.flac", "y/a", "a.b")} | {
        "alignment_fit.csv"
    }


def test_praat_reads_our_textgrids_and_we_read_praats(artasr_command, run, demo, tmp_path, program):
    path = min(demo.rglob("*.wav"))
    assert artasr_command("align", run, path, "--output", tmp_path)[0] == 0
    tiers = read_textgrid(tmp_path / f"{path.stem}.TextGrid")
    tiers["words"][0] = tiers["words"][0]._replace(label='say "ʃ"')
    write_textgrid(tmp_path / "quoted.TextGrid", tiers, tiers["phones"][-1].end)
    script = [
        f'Read from file: "{path.stem}.TextGrid"',
        "duration = Get total duration",
        "writeInfoLine: duration",
        'Read from file: "quoted.TextGrid"',
        'Save as short text file: "short.TextGrid"',
        'Save as text file: "long.TextGrid"',
    ]
    (tmp_path / "script.praat").write_text("\n".join(script))
    printed = subprocess.check_output([program("praat"), "--run", tmp_path / "script.praat"])
    assert float(printed) == soundfile.info(path).duration
    assert read_textgrid(tmp_path / "short.TextGrid") == read_textgrid(tmp_path / "long.TextGrid") == tiers
