"""What a layout leaves out or joins is counted and shown."""

import json

import numpy as np
import pytest
import soundfile

from artasr.data.layouts import read_from_disk
from tests.formats.test_damaged_input import survives

PROMPTS = "001. This was easy\n001. for us.\n\n002. Is this seesaw safe?\n"


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if text is None:
            soundfile.write(root / name, np.zeros(160), 16_000, format="NIST")
        else:
            (root / name).write_text(text)
    return root


def mocha_texts(root):
    return [one.text for one in read_from_disk("mocha", root, test_share=0).train]


@pytest.mark.parametrize(
    ("prompts", "told"),
    [
        (PROMPTS, None),
        (PROMPTS.replace("\n", "\r\n\r\n"), None),
        (PROMPTS.replace("001. for", "     for"), "1 line(s) have no number, so they are joined"),
        (PROMPTS.replace("easy\n001.", "\neasy\n"), "2 line(s) have no number, so they are joined"),
        (f"The prompts\n{PROMPTS}\nThe end\n", "2 line(s) have no number, so they are left out"),
        (f"{PROMPTS}\n001. Something else.\n", "1 line(s) repeat"),
    ],
)
def test_a_prompt_may_take_several_lines(tmp_path, caplog, prompts, told):
    files = dict.fromkeys(["fsew0_001.wav", "fsew0_001.lar", "fsew0_002.wav"]) | {"mocha-timit.txt": prompts}
    assert mocha_texts(write(tmp_path, files)) == ["This was easy for us.", "Is this seesaw safe?"]
    assert told in caplog.text if told else not caplog.messages


def test_damaged_prompts_give_a_result_or_a_clear_error(tmp_path):
    write(tmp_path, {"fsew0_001.wav": None})
    survives(lambda path: mocha_texts(path.parent), tmp_path / "mocha-timit.txt", PROMPTS.encode())


def test_the_microbeam_databases_own_table_of_speakers(tmp_path):
    write(tmp_path, {"JW11/tp001.wav": None, "speakers.csv": "subject,sex,age\nJW11,M,20\n"})
    assert read_from_disk("xrmb", tmp_path).genders == {"JW11": "m"}


def lines(*entries):
    return "".join(json.dumps(entry) + "\n" for entry in entries)


def recording(name):
    return {"id": name, "sources": [{"type": "file", "channels": [0, 1, 2], "source": "a.wav"}]}


SUPERVISION = {"id": "u", "recording_id": "r", "start": 0, "duration": 1}
CLEAN = {
    "an4": {
        "wav/f/u.sph": None,
        "etc/an4_train.fileids": "f/u",
        "etc/an4_train.transcription": "YES (u)",
        "etc/an4_test.fileids": "",
        "etc/an4_test.transcription": "",
    },
    "fsdd": {"0_ann_0.wav": None},
    "mocha": {"fsew0_001.wav": None},
    "xrmb": {"JW11/tp001.wav": None},
    "timit": {
        "TRAIN/DR1/FANN0/SX1.WAV": None,
        "TRAIN/DR1/FANN0/SX1.WAV.wav": None,
        "TRAIN/DR1/FANN0/SX1.PHN": "0 160 h#",
    },
    "kaldi": {"wav.scp": "r a.wav", "segments": "u r 0 1", "utt2spk": "u ann", "spk2gender": "ann f"},
    "lhotse": {"recordings.jsonl": lines(recording("r")), "supervisions.jsonl": lines(SUPERVISION)},
}


@pytest.mark.parametrize(
    ("layout", "files", "told", "example"),
    [
        (
            "an4",
            {"etc/an4_train.transcription": "NO\nYES (u)"},
            "1 line(s) do not end in an id",
            'line 1, "NO"',
        ),
        ("an4", {"etc/an4_train.transcription": "NO (u)\nYES (u)"}, "1 line(s) repeat an id", "line 2"),
        ("an4", {"etc/an4_test.transcription": "NO (v)"}, "1 line(s) have an id that", "NO (v)"),
        ("an4", {"wav/f/v.sph": None}, "1 recording(s) are in no list", '"v"'),
        ("fsdd", {"zero.wav": None, "one.wav": None}, "2 recording(s) are not named like", "one.wav"),
        ("fsdd", {"1_ann_0.sound": None}, "1 file(s) look like sound", "1_ann_0.sound"),
        ("mocha", {"fsew0_002 copy.wav": None}, "1 recording(s) are not named like", "002 copy"),
        ("xrmb", {"JW11/task2.wav": None}, "1 recording(s) are not named like", "JW11/task2.wav"),
        ("timit", {"TRAIN/FANN0/SX2.WAV": None}, "1 recording(s)", "TRAIN/FANN0/SX2.WAV"),
        ("timit", {"TRAIN/DR1/FANN0/SX2.WAV.wav": None}, "1 recording(s)", "SX2.WAV.wav"),
        ("kaldi", {"wav.scp": "r a.wav\nq b.wav"}, "1 recording(s) in wav.scp have no segment", '"q"'),
        ("kaldi", {"segments": "u r 0 1\nv r 1 2"}, "1 utterance(s) have no speaker", '"v"'),
        ("kaldi", {"utt2spk": "u ann\nv ann"}, "1 line(s) of utt2spk", '"v"'),
        ("kaldi", {"spk2gender": "ann"}, "1 line(s) of spk2gender", '"ann"'),
        (
            "lhotse",
            {"recordings.jsonl": lines(*map(recording, "rq"))},
            "1 recording(s) have no supervision",
            '"q"',
        ),
        (
            "lhotse",
            {"supervisions.jsonl": lines(SUPERVISION | {"channel": [0, 1]})},
            "1 supervision(s)",
            '"u"',
        ),
    ],
)
def test_it_is_told_and_a_clean_corpus_is_silent(tmp_path, caplog, layout, files, told, example):
    options = {"url": ""} if layout in ("an4", "fsdd") else {}
    read_from_disk(layout, write(tmp_path, CLEAN[layout]), **options)
    assert not caplog.messages
    read_from_disk(layout, write(tmp_path, files), **options)
    (message,) = caplog.messages
    assert told in message and example in message


@pytest.mark.parametrize("layout", ["an4", "fsdd"])
def test_real_corpora_get_no_warning(corpora, caplog, layout):
    assert read_from_disk(layout, corpora / layout, url="").train and not caplog.messages
