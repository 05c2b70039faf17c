import io
import os

import numpy as np
import pytest
import soundfile
import torch
from PIL import Image

from artasr.formats.recordings import find_recordings

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 4000)


def sound(kind):
    soundfile.write(buffer := io.BytesIO(), NOISE, 16_000, format=kind)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *(
            (f"take.{kind}_", sound(kind))
            for kind in ("WAV", "FLAC", "NIST", "AIFF", "OGG", "MP3", "W64", "CAF")
        ),
        ("no suffix", sound("WAV")),
        ("a.wav.bak", sound("WAV")),
        ("a.wav.gz", b"\x1f\x8b"),
        ("a.RAW", (NOISE * 2**15).astype("<i2").tobytes()),
        ("a.ds2", b"\x03ds2\0"),
        ("a.video", b"\0\0\0\x18ftypmp42"),
        ("a.Sound", b'File type = "ooTextFile"\nObject class = "Sound 2"\n'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_could_be_a_recording_is_counted_and_named(tmp_path, caplog, name, content):
    for folder in ("x", "y"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / name).write_bytes(content)
    (tmp_path / "b.WAV").write_bytes(sound("WAV"))
    assert find_recordings(tmp_path) == [tmp_path / "b.WAV"]
    (message,) = caplog.messages
    assert "2 file(s) look like sound" in message and str(tmp_path / "x" / name) in message


def test_nothing_is_said_of_other_files(tmp_path, caplog):
    for name in ("a.txt", "a.srt", "a.dict", "README", "a.TextGrid", "results.raw"):
        (tmp_path / name).write_text("Good morning\n" * 99)
    for name in ("b.srt", "b.dict"):  # their byte-order mark begins like an MP3 frame
        (tmp_path / name).write_text("Good morning\n", "utf-16")
    for suffix in ("png", "jpg", "gif", "webp", "tiff", "pdf"):
        Image.new("RGB", (9, 9)).save(tmp_path / f"a.{suffix}")
    (tmp_path / "a.heic").write_bytes(b"\0\0\0\x18ftypheic")
    torch.save(torch.zeros(3), tmp_path / "a.ckpt")
    np.save(tmp_path / "a.npy", NOISE)
    (tmp_path / "._a.wav").write_bytes(sound("WAV"))
    (tmp_path / "a.lar").write_bytes(sound("NIST"))
    os.mkfifo(tmp_path / "pipe")
    assert find_recordings(tmp_path, ignored=[".lar"]) == [] and not caplog.messages


def test_broken_links_are_named(tmp_path, caplog):
    (tmp_path / "speaker").symlink_to(tmp_path / "unplugged")
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    (tmp_path / "a.wav").symlink_to(tmp_path / "gone.wav")
    assert find_recordings(tmp_path) == [tmp_path / "a.wav"]
    assert (
        f"2 link(s) lead nowhere, so they are passed over (the first is {tmp_path / 'loop'})" in caplog.text
    )


def test_an_unreadable_folder_is_named(tmp_path, caplog, monkeypatch):
    (locked := tmp_path / "locked").mkdir()
    (locked / "a.wav").touch()
    scan = os.scandir

    def refusing(path):  # permissions would not bind a test that runs as root
        if os.fspath(path) == str(locked):
            raise PermissionError(13, "Permission denied", str(locked))
        return scan(path)

    monkeypatch.setattr(os, "scandir", refusing)
    assert find_recordings(tmp_path) == []
    assert "1 folder(s) cannot be read" in caplog.text and str(locked) in caplog.text
