"""The models in the package, on real speech that they were not trained on."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

import artasr
from artasr.data import read_corpus
from artasr.data.degradation import over_telephone
from artasr.evaluation import count_errors
from artasr.formats import read_audio, read_textgrid, write_textgrid
from artasr.recogniser.built_in import FOLDER
from scripts.reference_boundaries import copy_without_times, labels_of
from tests.conftest import labels, times

TEXT = "She had your dark suit in greasy wash water all year."


@pytest.fixture(scope="module")
def english():
    return artasr.load("english")


@pytest.fixture
def sentence(corpora, tmp_path):
    """A folder with one recording and its transcript."""
    (tmp_path / "ana").mkdir()
    shutil.copyfile(corpora / "timit-sample/dr1-fvmh0/sa1.flac", tmp_path / "ana/a.flac")
    (tmp_path / "ana/a.txt").write_text(TEXT)
    return tmp_path / "ana"


@pytest.fixture
def align(artasr_command, sentence):
    def tiers(*arguments, text=TEXT):
        (sentence / "a.txt").write_text(text, "utf-8")
        output = sentence.parent / "out"
        shutil.rmtree(output, ignore_errors=True)
        status, _, messages = artasr_command(
            "align", arguments[0], sentence, *arguments[1:], "--output", output
        )
        assert status == 0, messages
        return read_textgrid(output / "a.TextGrid") | {"messages": messages}

    return tiers


def test_they_are_small_and_a_users_own_run_of_the_same_name_comes_first(run, tmp_path, monkeypatch):
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 40e6
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipa").mkdir()
    assert artasr.load("ipa").lexicon.is_ipa
    shutil.copy(run / "model.ckpt", "ipa")
    assert artasr.load("ipa").model.kind == "hmm"


def test_english_aligns_timit(artasr_command, corpora, tmp_path):
    folder = copy_without_times(corpora / "timit-sample", tmp_path / "timit")
    assert artasr_command("align", "english", folder, "--output", tmp_path / "out")[0] == 0
    found = artasr.compare(corpora / "timit-sample", tmp_path / "out")
    assert found["recordings"] == 64 and found["phones"]["mean_ms"] < 12 and found["words"]["mean_ms"] < 17


@pytest.mark.thorough
def test_ipa_aligns_every_word_of_voxangeles(artasr_command, corpora, tmp_path):
    folder = copy_without_times(corpora / "voxangeles", tmp_path / "words")
    assert artasr_command("align", "ipa", folder, "--output", tmp_path / "out")[0] == 0
    found = artasr.compare(corpora / "voxangeles", tmp_path / "out")
    assert found["recordings"] == 1064 and found["phones"]["mean_ms"] < 20


def test_ipa_loses_no_word_of_a_long_word_list_to_unfamiliar_sounds(corpora):
    """Four of these Angami words in a row begin with an approximant that English lacks."""
    paths = sorted((corpora / "voxangeles/njm").glob("*.flac"))
    parts, words = [soundfile.read(path)[0] for path in paths], [labels_of(path).words[0] for path in paths]
    offsets = np.cumsum([0, *map(len, parts[:-1])]) / 16_000
    found = artasr.load("ipa").align((np.concatenate(parts), 16_000), labels(words))
    assert np.abs(times(found.words) - times(words) - offsets[:, None]).max() < 0.5


@pytest.mark.thorough
@pytest.mark.parametrize(("is_telephone", "most"), [(False, 13), (True, 19)])
def test_english_recognises_librispeech(english, corpora, is_telephone, most):
    utterances = read_corpus("librispeech", corpora / "librispeech-slice", train=[], test="dev-clean").test
    recordings = [read_audio(one.audio) for one in utterances]
    if is_telephone:
        recordings = [(over_telephone(waveform.numpy(), rate), rate) for waveform, rate in recordings]
    found = english.transcribe_all(recordings, speakers=[one.speaker for one in utterances])
    assert count_errors([one.text.lower() for one in utterances], [one.text for one in found]).rate < most


def test_english_gives_tiers_paths_uncertainties_and_gradients(english, sentence):
    found = english.align(sentence / "a.flac", TEXT)
    starts, spreads = np.array([phone.start for phone in found.phones]), np.array(found.uncertainties)
    assert np.mean(np.abs(starts * 100 - np.round(starts * 100)) > 0.01) > 0.8
    assert np.isnan(spreads[[0, -1], [0, 1]]).all() and (spreads[1:, 0] == spreads[:-1, 1]).all()
    manners = english.tiers(sentence / "a.flac").intervals["manner"]
    sibilant = next(phone for phone in found.phones if phone.label == "S")
    assert next(one.label for one in manners if one.end > (sibilant.start + sibilant.end) / 2) == "fricative"
    assert english.articulate(sentence / "a.flac").values.shape == (len(found.states), 8)
    model = artasr.load("english")
    model.loss([sentence / "a.flac"], [TEXT]).backward()
    assert all(weights.grad.any() for weights in model.model.parameters())


def test_english_phones_are_written_in_three_notations(align):
    assert "G R IY1 S IY0" in labels(align("english")["phones"])
    assert "ɡ ɹ i s i" in labels(align("english", "--notation", "ipa")["phones"])
    assert "G R IY S IY" in labels(align("english", "--notation", "plain")["phones"])


def test_ipa_is_read_as_words_as_phones_or_through_a_lexicon(align, sentence):
    said = "ʃiː hæd jɚ ˈdɑɹk sʲuːt ɪ̃n ˈɡɹiːsi wɑʃ ˈwɔɾɚ ɔɫ jiɚ˥˩"
    expected = np.array([word[:2] for word in align("english")["words"]])
    words = align("ipa", text=f"/{said}/")
    assert labels(words["words"]) == said and "sʲ uː t" in labels(words["phones"])
    assert np.median(np.abs([word[:2] for word in words["words"]] - expected)) < 0.015

    spoken = [phone for phone in words["phones"] if phone.label != "SIL"]
    assert labels(align("ipa", "--phones", text=labels(spoken))["words"]) == labels(spoken)
    entries = zip(TEXT.rstrip(".").split(), said.split(), strict=True)
    (sentence.parent / "lexicon").write_text("".join(f"{word}\t{ipa}\n" for word, ipa in entries), "utf-8")
    listed = align("ipa", "--lexicon", sentence.parent / "lexicon")
    assert listed["phones"] == words["phones"] and "put spaces" not in listed["messages"]


def test_a_word_that_is_not_ipa_is_named_and_gets_no_phones(align):
    found = align("ipa", text="ʃi hæd jɚ dɑɹk костюм ɪn ɡɹisi wɑʃ wɔɾɚ ɔl jiɚ")
    assert (
        "костюм" in found["messages"] and "not IPA" in found["messages"] and "SPN" in labels(found["phones"])
    )


def test_ipa_has_a_loss_for_phones_that_it_never_heard(sentence):
    model = artasr.load("ipa")
    right, wrong = model.loss(
        2 * [sentence / "a.flac"], ["ʃi hɛd̪ jə dɒːk sʉt ɪn ɡʁisi wɑʂ wɔɾə ɔl jiə", "q'u ŋa"], reduction="none"
    )
    assert right < wrong


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_measure_gives_praats_own_pitch_and_formants(artasr_command, sentence, tmp_path, program):
    assert artasr_command("measure", "english", sentence, "--output", tmp_path / "phones.csv")[0] == 0
    row = next(row for row in table(tmp_path / "phones.csv") if row["phone"] == "AA1")
    assert [row[key] for key in ("speaker", "word", "previous", "next", "vowel_height")] == [
        "ana",
        "dark",
        "D",
        "R",
        "low",
    ]
    assert 0.003 < float(row["start_uncertainty"]) < float(row["end_uncertainty"]) < 0.05
    start, end = float(row["start"]), float(row["end"])
    (tmp_path / "measure.praat").write_text(
        f'sound = Read from file: "{sentence / "a.flac"}"\nTo Pitch: 0, 75, 600\n'
        f'pitch = Get quantile: {start}, {end}, 0.5, "Hertz"\nselectObject: sound\n'
        f'To Formant (burg): 0, 5, 5500, 0.025, 50\nf2 = Get value at time: 2, {(start + end) / 2}, "hertz", "linear"\n'
        'writeInfo: pitch, " ", f2'
    )
    expected = subprocess.check_output([program("praat"), "--run", tmp_path / "measure.praat"], text=True)
    assert [float(row["pitch"]), float(row["f2_50"])] == pytest.approx(
        list(map(float, expected.split())), 0.02
    )


def test_measure_keeps_corrected_boundaries(artasr_command, align, sentence, tmp_path):
    tiers = align("english")
    first, second, *rest = tiers["phones"][1:]
    moved = [
        first._replace(end=first.end + 0.02, label="=1+1"),
        second._replace(start=first.end + 0.02),
        *rest,
    ]
    duration = soundfile.info(sentence / "a.flac").duration
    write_textgrid(tmp_path / "out/a.TextGrid", {"words": tiers["words"], "phones": moved}, duration)
    arguments = "measure", "english", sentence, "--aligned", tmp_path / "out", "--output", tmp_path
    assert artasr_command(*arguments)[0] == 0
    row = table(tmp_path / "measurements.csv")[0]
    assert (row["phone"], float(row["end"]), row["boundaries"]) == (
        "'=1+1",
        round(first.end + 0.02, 4),
        "file",
    )
    assert row["start_uncertainty"] and not row["end_uncertainty"]
    status, _, messages = artasr_command(*arguments)
    assert status == 2 and "already exists" in messages
