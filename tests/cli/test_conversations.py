"""Conversations between the demo's speakers, through every command."""

import csv
import json
import shutil

import numpy as np
import pytest
import soundfile

import artasr
from artasr.data.layouts import read_from_disk
from artasr.formats.textgrids import read_textgrid, write_textgrid
from scripts.interviews import NAMES, RATE, boundary_errors, make_interview, write_interview
from tests.conftest import labels, music, times
from tests.marks import slow
from tests.released import FOLDER, MODELS
from tests.transcript_samples import grid

OURS = [f"{name} - {kind}" for name in NAMES for kind in ("words", "phones")]


@pytest.fixture(scope="module")
def interview(model, voices):
    return make_interview(model, list(voices.values())[::3], 12)


@pytest.fixture
def annotated(interview, tmp_path):
    """A recording beside a TextGrid that also has notes and points."""
    path = write_interview(tmp_path / "in", "textgrid", *interview)
    tiers = {name: [turn[1:4] for turn in interview[1] if turn.speaker == name] for name in NAMES}
    tiers |= {"my notes": [(0.3, 0.8, "creaky")], "peaks": [(0.5, "H*")]}
    path.with_suffix(".TextGrid").write_text(grid(tiers, len(interview[0]) / RATE + 0.001))
    return path


def table(folder):
    with (folder / "alignment_fit.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_output_over_the_transcript_loses_nothing_however_often(artasr_command, run, annotated):
    target, in_place = annotated.with_suffix(".TextGrid"), ["--output", annotated.parent, "--overwrite"]
    own, contents = read_textgrid(target), []
    for _ in range(2):
        assert artasr_command("align", run, annotated, *in_place)[0] == 0
        contents.append(target.read_text())
    aligned = read_textgrid(target)
    assert contents[0] == contents[1] and list(aligned) == [*own, *OURS] and aligned | own == aligned
    assert artasr_command("tiers", FOLDER / "format-1/tiers.ckpt", annotated, *in_place)[0] == 0
    assert artasr_command("transcribe", run, annotated, *in_place)[0] == 0
    tiers = read_textgrid(target)
    assert tiers | aligned == tiers and {"manner", "words"} < set(tiers) and '"H*"' in target.read_text()


def test_a_corrected_boundary_outlives_a_later_run(artasr_command, run, annotated, tmp_path):
    call = ["align", run, annotated, "--output", tmp_path, "--overwrite"]
    assert artasr_command(*call)[0] == 0
    ours = read_textgrid(target := tmp_path / "textgrid.TextGrid")
    first, *rest = ours["Anna - words"]
    corrected = [first._replace(start=first.start + 0.02), *rest]
    write_textgrid(target, ours | {"Anna - words": corrected}, soundfile.info(annotated).duration + 0.001)
    assert "kept under another" in artasr_command(*call)[2]
    assert read_textgrid(target) == ours | {"Anna - words (original)": corrected}


def test_tier_chooses_by_the_whole_name(artasr_command, run, annotated, interview, tmp_path):
    assert artasr_command("align", run, annotated, "--output", tmp_path, "--tier", "ben")[0] == 0
    tiers = read_textgrid(tmp_path / "textgrid.TextGrid")
    assert "Anna" in tiers and labels(tiers["words"]) == labels(tiers["Ben"])
    status, _, messages = artasr_command(
        "align", run, annotated, "--output", tmp_path / "no", "--tier", "Ann"
    )
    assert status == 1 and "Anna" in messages and table(tmp_path / "no")[0]["doubts"].startswith("failed")


def test_speakers_who_talk_at_once_are_heard_on_their_own_channels(
    artasr_command, run, model, voices, tmp_path
):
    said = [own[0] for own in list(voices.values())[:2]]
    channels = np.zeros((5 * RATE, 2))
    for side, (path, _) in enumerate(said):
        channels[: soundfile.info(path).frames, side] = soundfile.read(path)[0]
    soundfile.write(tmp_path / "call.wav", channels, RATE)
    tiers = {
        name: [(0, soundfile.info(path).duration, text.strip())]
        for name, (path, text) in zip(("Host", "Caller"), said, strict=True)
    }
    (tmp_path / "call.TextGrid").write_text(grid(tiers, 5))
    assert artasr_command("align", run, tmp_path / "call.wav", "--output", tmp_path / "out")[0] == 0
    found = read_textgrid(tmp_path / "out/call.TextGrid")
    for name, (path, text) in zip(tiers, said, strict=True):
        assert times(found[f"{name} - words"]) == pytest.approx(
            times(model.align(path, text).words), abs=0.021
        )


def test_the_table_has_a_row_for_each_speaker_and_its_text_stays_text(
    artasr_command, run, interview, tmp_path
):
    channels, turns = interview
    soundfile.write(tmp_path / "=a.wav", channels.sum(1), RATE)
    tiers = {
        "=Anna": [turn[1:4] for turn in turns if turn.speaker == "Anna"],
        "007": [(turn.start, turn.end, "wash these mouths") for turn in turns if turn.speaker == "Ben"],
    }
    (tmp_path / "=a.TextGrid").write_text(grid(tiers, 40))
    status, _, messages = artasr_command("align", run, tmp_path / "=a.wav", "--output", tmp_path / "out")
    wrong, right = table(tmp_path / "out")
    assert status == 0 and 'speaker "007": fits its transcript badly' in messages and "=Anna" not in messages
    assert [wrong["recording"], wrong["speaker"], right["speaker"]] == ["'=a.wav", "'007", "'=Anna"]
    assert (wrong["first_unknown"], int(wrong["unknown_words"])) == ("mouths", len(tiers["007"]))
    assert float(wrong["fit"]) < 0.7 < 0.8 < float(right["fit"]) and right["doubts"] == ""


def test_view_shows_each_speaker(artasr_command, run, annotated, tmp_path):
    assert artasr_command("view", run, annotated, "--output", tmp_path)[0] == 0
    assert all(name in (tmp_path / "textgrid.html").read_text() for name in OURS)


@pytest.mark.parametrize("name", [slow(name) if name == "trajectory" else name for name in MODELS])
def test_every_kind_of_model_aligns_speakers_around_music(name, interview):
    """These models are tiny, so only the shape of the result is certain."""
    channels, turns = interview
    model, audio = artasr.load(FOLDER / f"format-1/{name}.ckpt"), (np.r_[channels.sum(1), music(3)], RATE)
    timed = model.align_speakers(audio, [(turn.speaker, turn.text, turn.start, turn.end) for turn in turns])
    untimed = model.align_speakers(audio, [(turn.speaker, turn.text) for turn in turns])
    for found in (timed, untimed):
        for speaker, one in found.items():
            assert one.text == " ".join(turn.text for turn in turns if turn.speaker == speaker)
            edges = times(one.phones)
            assert edges[0, 0] == 0 and edges[-1, 1] == len(audio[0]) / RATE and (np.diff(edges) > 0).all()
            assert edges[1:, 0] == pytest.approx(edges[:-1, 1])
    for turn in turns:
        inside = [
            word for word in timed[turn.speaker].words if turn.start <= word.start and word.end <= turn.end
        ]
        assert labels(inside) == turn.text


def test_a_speaker_is_pooled_across_recordings(artasr_command, model, voices, tmp_path, monkeypatch):
    pairs = [make_interview(model, list(voices.values())[:2], seconds, overlap=0) for seconds in (4, 8)]
    for number, pair in enumerate(pairs):
        write_interview(tmp_path / "in" / str(number), "srt", *pair)
    pooled, pool = [], artasr.Recogniser.speaker_statistics
    monkeypatch.setattr(
        artasr.Recogniser, "speaker_statistics", lambda self, clips: pooled.append(clips) or pool(self, clips)
    )
    assert (
        artasr_command("align", FOLDER / "format-1/adapted.ckpt", tmp_path / "in", "--output", tmp_path)[0]
        == 0
    )
    expected = [
        [turn.start for _, turns in pairs for turn in turns if turn.speaker == name] for name in NAMES
    ]
    assert sorted([clip.start for clip in clips] for clips in pooled) == sorted(expected)


@pytest.fixture
def conversations(model, demo, tmp_path):
    """Writes a corpus of the same two speakers in several recordings, and gives the first one's turns."""

    def write(form, stereo=False):
        voices = [
            [
                (path, path.with_suffix(".txt").read_text())
                for path in sorted((demo / "train" / name).glob("*.wav"))
            ]
            for name in ("f1", "m1")
        ]
        made = [make_interview(model, [own[first::3] for own in voices], 24, 0.05) for first in range(3)]
        for number, one in enumerate(made):
            write_interview(tmp_path / "talks" / f"day{number}", form, *one, stereo)
        shutil.copy(demo / "lexicon.txt", tmp_path / "talks")
        return made[0][1]

    return write


def test_a_corpus_has_each_turn_under_its_speaker_and_channel(conversations, tmp_path):
    conversations("elan", stereo=True)
    corpus = read_from_disk("folder", tmp_path / "talks", test_share=0)
    assert {(one.speaker, one.channel) for one in corpus.train} == {("Anna", 1), ("Ben", 2)}
    chosen = read_from_disk("folder", tmp_path / "talks", test_share=0, tiers=["Ben"])
    bens = " ".join(one.text for one in corpus.train if one.speaker == "Ben")
    assert " ".join(one.text for one in chosen.train) == bens


@pytest.mark.parametrize(("form", "stereo"), [("textgrid", False), ("vtt", True), ("names", False)])
def test_training_on_conversations(artasr_command, conversations, tmp_path, form, stereo):
    turns, data = conversations(form, stereo), ["data=folder", f"data.root={tmp_path / 'talks'}"]
    problems = artasr_command("check", *data)[1].splitlines()
    assert ["mostly overlapped" in line for line in problems] == [True] * (form == "textgrid")
    quick = [
        "em.iterations=14",
        "model.components=1",
        "development_share=0",
        "final_passes=0",
        "report=false",
    ]
    status, _, messages = artasr_command(
        "train", *data, *quick, "normalisation.scope=speaker", f"output={tmp_path / 'run'}"
    )
    assert status == 0, messages
    assert set(json.loads((tmp_path / "run/analyses.json").read_text())["speakers"].values()) <= set(NAMES)
    assert artasr_command("align", tmp_path / "run", tmp_path / "talks", "--output", tmp_path)[0] == 0
    assert np.mean(boundary_errors(turns, read_textgrid(tmp_path / f"day0/{form}.TextGrid")) < 0.1) > 0.85
