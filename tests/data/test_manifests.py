"""Kaldi's and Lhotse's lists, as Lhotse itself writes and reads them."""

import json

import numpy as np
import pytest
import soundfile

from artasr import InputError
from artasr.data.layouts import read_from_disk
from artasr.data.layouts.commands import file_of_command
from artasr.formats.audio import read_audio
from tests.formats.test_damaged_input import survives


@pytest.fixture
def cuts(tmp_path):
    import lhotse

    soundfile.write(tmp_path / "call.wav", np.random.default_rng(0).uniform(-1, 1, (40_000, 2)), 8000)
    recordings = lhotse.RecordingSet([lhotse.Recording.from_file(tmp_path / "call.wav")])
    supervisions = lhotse.SupervisionSet.from_segments(
        lhotse.SupervisionSegment(
            f"u{at}", "call", at + 0.25, 0.5, at % 2, f"wörd {at}", speaker="ab"[at % 2], gender="fm"[at % 2]
        )
        for at in range(4)
    )
    return (
        recordings,
        supervisions,
        lhotse.CutSet.from_manifests(recordings, supervisions).trim_to_supervisions(keep_overlapping=False),
    )


@pytest.mark.parametrize("form", ["supervisions", "cuts"])
def test_lhotse_manifests_give_lhotses_own_audio(cuts, tmp_path, form):
    recordings, supervisions, own = cuts
    for part in ("train", "test"):
        if form == "cuts":
            own.to_file(tmp_path / f"calls_cuts_{part}.jsonl.gz")
        else:
            recordings.to_file(tmp_path / f"calls_recordings_{part}.jsonl.gz")
            supervisions.to_file(tmp_path / f"calls_supervisions_{part}.json")
    corpus = read_from_disk("lhotse", tmp_path)
    assert (
        len(corpus.train) == len(corpus.test) == 4
        and corpus.genders == {"a": "f", "b": "m"}
        and not corpus.skipped
    )
    for ours, cut in zip(corpus.train, own, strict=True):
        assert (ours.name, ours.text, ours.speaker) == (
            cut.id,
            cut.supervisions[0].text,
            cut.supervisions[0].speaker,
        )
        assert np.array_equal(read_audio(*ours.clip)[0], cut.load_audio()[0])


def test_kaldi_folders_with_segments_and_no_command_run(tmp_path):
    (tmp_path / "audio").mkdir()
    (tmp_path / "audio/a b.sph").touch()
    files = {
        "wav.scp": f"A /k/sph2pipe -f wav -p -c 2 'audio/a b.sph' |\nB audio/a b.sph\nC touch {tmp_path}/ran |\n",
        "segments": "u1 A 0.5 1.5\nu2 B 2 -1\nu3 C 0 1\nu4 D 0 1\nu5 A 3 2\n",
        "text": "u1 YES please\nu2\nu3 a\nu5 a\nu6 no\n",
        "utt2spk": "u1 ann\n",
        "spk2gender": "ann f\n",
    }
    for part in ("train_100", "train_360", "eval"):
        (tmp_path / "data" / part).mkdir(parents=True)
        for name, text in files.items():
            (tmp_path / "data" / part / name).write_text(text)
    with pytest.raises(InputError, match=r"choose data\.train from eval, train_100, train_360"):
        read_from_disk("kaldi", tmp_path)
    corpus, audio = read_from_disk("kaldi", tmp_path / "data", train="train_100"), tmp_path / "audio/a b.sph"
    assert corpus.train == corpus.test and corpus.genders == {"ann": "f"}
    assert [(one.clip, one.speaker, one.text) for one in corpus.train] == [
        ((audio, 0.5, 1.5, 2), "ann", "YES please"),
        ((audio, 2, None, None), "B", ""),
    ]
    for line, expected in zip(
        corpus.skipped, ("never run", "not in wav.scp", "from 3 to 2", "has no audio"), strict=False
    ):
        assert expected in line
    assert len(corpus.skipped) == 8 and not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("command", "channel"),
    [
        ("flac -c -d -s x.flac", None),
        ("sox x.flac -r 16000 -b 16 -t wav - remix 2", 2),
        ("/usr/bin/sox -t flac x.flac -c 1 -t wav -", None),
        ("ffmpeg -threads 1 -i x.flac -ar 16000 -f wav -threads 1 pipe:1", None),
    ],
)
def test_plain_conversions_are_understood(command, channel):
    assert file_of_command(command) == ("x.flac", channel)


@pytest.mark.parametrize(
    "command", ["sox x.wav -t wav - speed 0.9", "cat x.wav | sox - -t wav - vol 2", "cat 'x", ""]
)
def test_any_other_command_is_refused(command):
    with pytest.raises(InputError, match="never run"):
        file_of_command(command)


PIPES = [
    ("ffmpeg -threads 1 -i x.flac -ar 16000 -map_channel 0.0.1  -f wav -threads 1 pipe:1", 2),
    ("sph2pipe x.flac -f wav -c 2 -p | ffmpeg -threads 1 -i pipe:0 -ar 16000 -f wav -threads 1 pipe:1", 2),
    ("flac -s -c -d x.flac | sox - -b 16 -t wav -r 16000 -", None),
    ("cat x.flac | /usr/bin/sox -t flac - -c 1 -b 16 -t wav - rate 8000", None),
    ("sox x.flac -r 8000 -c 1 -b 16 -t wav - downsample", None),
    ("ffmpeg -y -v 8 -i x.flac -af 'pan=mono|c0=c1' -f wav - 2>/dev/null|sox -t wav - -t wav - remix 1", 2),
    ("sox x.flac -t wav -c 1 - | sox - -t wav - remix 1", None),
    ("sox -r 16k -c 2 x.flac -r 8000 -t wav - remix 1 | sox -r 8000 -c 1 -t wav - -t wav -", 1),
    ("flac -cd x.flac | wav-copy - -", None),
]


@pytest.mark.parametrize(("command", "channel"), PIPES)
def test_pipes_of_conversions_are_read_in_both_kinds_of_list(tmp_path, caplog, command, channel):
    soundfile.write(tmp_path / "x.flac", np.zeros((16_000, 2)), 16_000)
    (tmp_path / "wav.scp").write_text(f"u {command} |\n")
    recording = {"id": "r", "sources": [{"type": "command", "channels": [0], "source": command}]}
    supervision = {"id": "u", "start": 0, "duration": 1}
    (tmp_path / "cuts.jsonl").write_text(
        json.dumps({"start": 0, "supervisions": [supervision], "recording": recording})
    )
    for layout in ("kaldi", "lhotse"):
        (one,) = read_from_disk(layout, tmp_path).train
        assert (one.audio, one.channel) == (tmp_path / "x.flac", channel)
    assert not caplog.messages


@pytest.mark.parametrize(
    "command",
    [
        "cat x.flac | sox - -t wav - trim 1",
        "sox x.flac -t wav - rate 8000 tempo 1.1",
        "sox x.flac x.flac -t wav -",
        "sox -r 8000 x.flac -t wav -",
        "sox -c 1 x.flac -t wav -",
        "sox x.flac -t wav - rate 8000 | sox -r 16000 - -t wav -",
        "sox x.flac -t wav - remix 1 | sox - -t wav - remix 2",
        "sox x.flac -t wav - remix 0",
        "sph2pipe -t 1:2 x.flac",
        "flac -cd --skip=100 x.flac",
        "ffmpeg -ss 1 -i x.flac -f wav -",
        "ffmpeg -i x.flac -t 1 -f wav -",
        "ffmpeg -i x.flac -af atempo=2 -f wav -",
        "ffmpeg -i x.flac -map 0:a:1 -f wav -",
        "ffmpeg -f concat -i x.flac -f wav -",
        "ffmpeg -i x.flac -map_channel 0.0.0 -map_channel 0.0.1 -f wav -",
        "cat x.flac | cat x.flac",
        "cat x.flac | head -c 1000",
        "cat x.flac; cat x.flac",
        "cat x.flac || cat",
        "cat x.flac | wav-reverberate - -",
        "sox - -t wav -",
    ],
)
def test_a_pipe_that_changes_times_or_content_is_refused(tmp_path, command):
    soundfile.write(tmp_path / "x.flac", np.zeros((160, 2)), 16_000)
    with pytest.raises(InputError, match="never run"):
        file_of_command(command, tmp_path / "wav.scp")


@pytest.mark.parametrize("name", ["call.flac", "call.sph"])
def test_lhotses_export_to_kaldi_gives_lhotses_own_audio(tmp_path, name):
    import lhotse
    from lhotse.kaldi import make_wavscp_channel_string_map

    samples = np.random.default_rng(0).integers(-9999, 9999, (800, 2), np.int16)
    soundfile.write(tmp_path / name, samples, 8000, format="NIST" if name.endswith("sph") else None)
    lines = make_wavscp_channel_string_map(lhotse.AudioSource("file", [0, 1], str(tmp_path / name)), 8000)
    (tmp_path / "wav.scp").write_text("".join(f"u{channel} {line}\n" for channel, line in lines.items()))
    utterances = read_from_disk("kaldi", tmp_path, test_share=0).train
    assert np.array_equal([read_audio(*one.clip)[0] * 2**15 for one in utterances], samples.T)


def test_damaged_pipes_give_a_result_or_a_clear_error(tmp_path):
    soundfile.write(tmp_path / "x.flac", np.zeros((160, 2)), 16_000)
    lines = "".join(f"u{at} {command} |\n" for at, (command, _) in enumerate(PIPES))
    survives(lambda path: read_from_disk("kaldi", path.parent), tmp_path / "wav.scp", lines.encode())
