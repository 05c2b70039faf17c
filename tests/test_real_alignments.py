"""AN4's test speakers, cut and joined as interviews and field recordings are. The truth is each utterance alone."""

import copy
import csv
import random
import subprocess

import numpy as np
import pympi
import pytest
import soundfile

import artasr
from artasr.data.layouts import read_from_disk
from artasr.formats.audio import read_audio
from artasr.formats.textgrids import read_textgrid
from scripts.interviews import FORMATS, NAMES, RATE, boundary_errors, make_interview, write_interview
from tests.conftest import labels, music, times
from tests.formats.media_files import encode


@pytest.fixture(scope="module")
def model(an4_run):
    return artasr.load(an4_run)


@pytest.fixture(scope="module")
def utterances(corpora):
    return read_from_disk("an4", corpora / "an4", url="").test


@pytest.fixture(scope="module")
def said(utterances):
    """The samples of the test utterance with these words."""
    return lambda text: read_audio(next(one.audio for one in utterances if one.text.lower().strip() == text))[
        0
    ].numpy()


@pytest.fixture(scope="module")
def interviews(model, utterances):
    speakers = sorted({one.speaker for one in utterances})
    voices = [[(one.audio, one.text) for one in utterances if one.speaker == name] for name in speakers]
    return [make_interview(model, voices[first::5], 20) for first in range(5)]


@pytest.mark.parametrize(("form", "stereo"), [*((form, False) for form in FORMATS), ("textgrid", True)])
def test_an_interview_aligns_as_its_utterances_do(
    artasr_command, an4_run, interviews, tmp_path, form, stereo
):
    for number, interview in enumerate(interviews):
        write_interview(tmp_path / "in" / str(number), form, *interview, stereo)
    assert artasr_command("align", an4_run, tmp_path / "in", "--output", tmp_path)[0] == 0
    errors = [
        boundary_errors(turns, read_textgrid(tmp_path / str(number) / f"{form}.TextGrid"))
        for number, (_, turns) in enumerate(interviews)
    ]
    assert np.mean(np.concatenate(errors) < 0.0301) >= 0.97


def test_praat_and_pympi_read_an_interviews_tiers(artasr_command, an4_run, interviews, tmp_path, program):
    path = write_interview(tmp_path / "in", "chat", *interviews[0])
    formats = ["--format", "textgrid", "--format", "elan"]
    assert artasr_command("align", an4_run, path, "--output", tmp_path, *formats)[0] == 0
    script = [
        'Read from file: "chat.TextGrid"',
        "tiers = Get number of tiers",
        "for tier to tiers",
        "name$ = Get tier name: tier",
        'count = Count intervals where: tier, "is not equal to", ""',
        "appendInfoLine: name$, tab$, count",
        "endfor",
    ]
    (tmp_path / "script.praat").write_text("\n".join(script))
    printed = subprocess.check_output([program("praat"), "--run", tmp_path / "script.praat"], text=True)
    counts = {name: int(count) for name, count in (line.split("\t") for line in printed.splitlines())}
    document = pympi.Eaf(str(tmp_path / "chat.eaf"))
    assert list(counts) == [*NAMES, *(f"{name} - {kind}" for name in NAMES for kind in ("words", "phones"))]
    assert counts == {name: len(document.get_annotation_data_for_tier(name)) for name in counts}
    for name in NAMES:
        spoken = " ".join(turn.text for turn in interviews[0][1] if turn.speaker == name)
        assert (
            " ".join(one[2] for one in sorted(document.get_annotation_data_for_tier(f"{name} - words")))
            == spoken
        )


def test_wrong_transcripts_get_a_warning_and_lead_the_table(artasr_command, an4_run, utterances, tmp_path):
    rng = random.Random(0)
    wrong = {f"{one.name}.flac" for one in rng.sample(utterances, 13)}
    for one in utterances:
        (path := tmp_path / f"{one.name}.flac").symlink_to(one.audio)
        other = rng.choice([other for other in utterances if other.text != one.text])
        path.with_suffix(".txt").write_text((other if path.name in wrong else one).text)
    messages = artasr_command("align", an4_run, tmp_path, "--output", tmp_path / "out")[2]
    with (tmp_path / "out/alignment_fit.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    warned = {row["recording"] for row in rows if row["recording"] in messages}
    assert len(rows) == 130 and len(warned & wrong) >= 12 and len(warned - wrong) <= 2
    assert warned == {row["recording"] for row in rows[: len(warned)] if row["doubts"]}


@pytest.mark.parametrize("kind", ["speech", "music", "noise"])
def test_untyped_sound_before_and_after_moves_few_words(model, utterances, kind):
    rng, errors = np.random.default_rng(0), []
    for one, other in zip(utterances[::7], utterances[::-7], strict=True):
        samples = read_audio(one.audio)[0].numpy()
        extra = {
            "speech": read_audio(other.audio)[0].numpy(),
            "music": music(3),
            "noise": rng.normal(0, samples.std(), 2 * RATE).astype(np.float32),
        }[kind]
        is_before = rng.random() < 0.5
        found = model.align((np.concatenate([extra, samples][:: 1 if is_before else -1]), RATE), one.text)
        expected = times(model.align(one.audio, one.text).words) + is_before * len(extra) / RATE
        errors += list(np.abs(times(found.words) - expected).ravel())
    assert np.mean(np.array(errors) < 0.0501) > 0.9


def test_a_short_recording_keeps_its_intervals_times(model, said):
    """The same words lie outside the interval too."""
    samples, text = said("one three seven"), "one three seven"
    seconds, alone = len(samples) / RATE, times(model.align((samples, RATE), text).words)
    for place in range(3):
        found = model.align((np.tile(samples, 3), RATE), [(place * seconds, (place + 1) * seconds, text)])
        assert times(found.words) == pytest.approx(alone + place * seconds, abs=0.011)


def test_untyped_speech_is_marked(model, said):
    samples, text = said("one five two three six"), "one five two three six"
    found = model.align((np.concatenate([samples, said("two forty"), said("no")]), RATE), text)
    assert times(found.words) == pytest.approx(times(model.align((samples, RATE), text).words), abs=0.06)
    assert found.phones[-1].label == "SPN" and found.untyped[0].start >= found.words[-1].end


@pytest.mark.parametrize(
    ("typed", "spoken"),
    [
        ("15236", "one five two three six"),
        ("240", "two forty"),
        ("655-8740", "six five five eight seven four zero"),
        ("GFTU1332", "g f t u one three three two"),
    ],
)
def test_the_audio_chooses_a_numbers_reading(model, said, typed, spoken):
    found, expected = (model.align((said(spoken), RATE), text) for text in (typed, spoken))
    assert found.text.lower() == spoken and times(found.words) == pytest.approx(
        times(expected.words), abs=0.011
    )


@pytest.mark.parametrize("fragment", ["f-", "<cutoff-five>"])
def test_a_cut_off_word_has_the_first_phones_of_the_word_meant(model, said, fragment):
    samples = said("one five two three six")
    start = round(model.align((samples, RATE), "one five two three six").words[1].start * RATE)
    stammered = np.concatenate([samples[: start + RATE // 4], samples[: RATE // 5], samples[start:]])
    found = model.align((stammered, RATE), f"one {fragment} five two three six")
    assert found.words[1].label == fragment and "W AH N F AY SIL F AY V" in labels(found.phones)


def test_a_clitic_and_exact_entries(model, said):
    own = copy.copy(model)
    own.lexicon = model.lexicon.with_entries(
        [("ka:", "W AH N"), ("ka", "N OW"), ("mi'", "TH R IY"), ("mi", "N OW"), ("sa:", "S EH V AH N")]
    )
    audio = said("one three seven"), RATE
    expected = model.align(audio, "one three seven")
    for text, words in (("ka: mi' sa:.", "ka: mi' sa:"), ("one mi'seven", "one mi' seven")):
        found = own.align(audio, text)
        assert found.text == words and found.phones == expected.phones


def test_pronunciation_probabilities_settle_what_the_audio_leaves_open(
    artasr_command, an4_run, said, tmp_path
):
    soundfile.write(tmp_path / "a.wav", said("one three seven"), RATE)
    (tmp_path / "a.txt").write_text("one three seven")
    for likely, unlikely in (("AH", "EH"), ("EH", "AH")):
        (tmp_path / "words.dict").write_text(
            f"seven 1.0 S EH V {likely} N\nseven 0.0001 S EH V {unlikely} N\n"
        )
        options = ["--output", tmp_path / likely, "--lexicon", tmp_path / "words.dict"]
        assert artasr_command("align", an4_run, tmp_path / "a.wav", *options)[0] == 0
        assert f"S EH V {likely} N" in labels(read_textgrid(tmp_path / likely / "a.TextGrid")["phones"])


def test_a_transcript_of_phones(artasr_command, an4_run, model, said, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", said("one three seven"), RATE)
    path.with_suffix(".txt").write_text("W AH1 N TH R IY1 S EH1 V AH0 N")
    assert "add --phones" in artasr_command("align", an4_run, path, "--output", tmp_path / "words")[2]
    assert artasr_command("align", an4_run, path, "--output", tmp_path, "--phones")[::2] == (0, "")
    found, expected = (
        read_textgrid(tmp_path / "a.TextGrid")["phones"],
        model.align(path, "one three seven").phones,
    )
    assert labels(found) == labels(expected) and times(found) == pytest.approx(times(expected))


def test_video_and_phone_recordings_align_as_their_sound_does(artasr_command, an4_run, model, said, tmp_path):
    samples, text = said("one three seven"), "one three seven"
    forms = {
        "mp4": ("aac", "mpeg4"),
        "m4a": ("aac", None),
        "webm": ("libopus", None),
        "mp3": ("libmp3lame", None),
    }
    for suffix, (codec, video) in forms.items():
        encode(tmp_path / f"{suffix}.{suffix}", samples, codec, RATE, video=video)
        (tmp_path / f"{suffix}.txt").write_text(text)
    assert artasr_command("align", an4_run, tmp_path, "--output", tmp_path / "out")[0] == 0
    expected = times(model.align((samples, RATE), text).words)
    for suffix in forms:
        found = read_textgrid(tmp_path / f"out/{suffix}.TextGrid")["words"]
        assert times(found) == pytest.approx(expected, abs=0.06)


def test_from_letters_silence_does_not_learn_the_vowels_of_their_names(
    artasr_command, corpora, model, utterances, tmp_path
):
    """Nothing spells the vowel of "T" or "P"."""
    data = ["data=an4", f"data.root={corpora / 'an4'}", "data.lexicon=graphemes", "cut_untyped=false"]
    quick = [
        "em.iterations=20",
        "model.components=8",
        "development_share=0",
        "final_passes=0",
        "report=false",
    ]
    assert artasr_command("train", *data, *quick, f"output={tmp_path}")[0] == 0
    letters, errors = artasr.load(tmp_path), []
    for one in utterances:
        pairs = zip(
            letters.align(one.audio, one.text).words, model.align(one.audio, one.text).words, strict=True
        )
        errors += [abs(found.end - expected.end) for found, expected in pairs if found.label in ("T", "P")]
    assert len(errors) > 20 and np.median(errors) < 0.07
